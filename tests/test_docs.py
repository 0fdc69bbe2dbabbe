"""The manual's commands run, its links lead somewhere, and it lists every kind of error."""

import ast
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from drivers.mcu import explain
from station.cli.app import run
from tests.processes import simulator_process

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
ERRORS = ("InputError", "DesignError", "DeviceError")


def blocks(page, language):
    text = PAGES[page].read_text(encoding="utf-8")
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", text, re.DOTALL | re.MULTILINE)


def commands(page):
    lines = (line.strip() for block in blocks(page, "console") for line in block.splitlines())
    return [shlex.split(line, comments=True)[2:] for line in lines if line.startswith("$ station ")]


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_the_commands_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ExitStack() as background:
        for words in commands(page):
            if words[0] == "sim":
                background.enter_context(simulator_process(*words[1:]))
            else:
                assert run(words) == 0, words


def test_the_python_page_runs(tmp_path):
    (tmp_path / "test_page.py").write_text("\n".join(blocks("python.md", "python")), "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "2 passed" in done.stdout, done.stdout


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", PAGES[page].read_text(encoding="utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)


def raised_kinds():
    for path in (*ROOT.glob("station/**/*.py"), *ROOT.glob("drivers/**/*.py")):
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(call, ast.Call) and ast.unparse(call.func) in ERRORS:
                for argument in call.args[1:]:
                    choices = [argument, *(getattr(argument, x, None) for x in ("body", "orelse"))]
                    yield from (x.value for x in choices if isinstance(x, ast.Constant))
    yield from (entry[0] for entry in (*explain._LOAN_ENDS.values(), *explain._REFUSALS.values()))
    yield from map(explain.trip_name, explain._TRIPS)


def test_troubleshooting_lists_every_kind():
    listed = set(re.findall(r"`([a-z-]+)`", PAGES["troubleshooting.md"].read_text("utf-8")))
    assert set(raised_kinds()) - listed == set()
