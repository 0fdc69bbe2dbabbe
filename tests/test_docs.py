"""The manual's commands run, its links lead somewhere, and its errors and figures are in step."""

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
MANUAL = sorted(page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md"))
PAGES = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", *MANUAL]
EXIT_STATUS = {"InputError": 2, "DesignError": 3, "DeviceError": 4}


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", read(page), re.DOTALL | re.MULTILINE)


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
    code = "\n".join(blocks("docs/reference/python.md", "python"))
    (tmp_path / "test_page.py").write_text(code, "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "2 passed" in done.stdout, done.stdout


def prose(text):
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def sections(text, level="#+"):
    """The text under each heading, by the heading's anchor."""
    _, *parts = re.split(rf"^{level} (.*)", prose(text), flags=re.MULTILINE)
    anchors = (re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in parts[::2])
    return dict(zip(anchors, parts[1::2], strict=True))


def links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(read(page))):
        yield ((ROOT / page).parent / file if file else ROOT / page).resolve(), anchor


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in sections(read(target)), (target, anchor)


def test_the_index_lists_every_page():
    listed = {target for target, _ in links("docs/README.md")}
    assert [page for page in MANUAL if (ROOT / page).resolve() not in listed] == ["docs/README.md"]


def raised_errors():
    """Each kind, with the exit status of the error that carries it."""
    for path in (*ROOT.glob("station/**/*.py"), *ROOT.glob("drivers/**/*.py")):
        for call in ast.walk(ast.parse(read(path))):
            if isinstance(call, ast.Call) and (status := EXIT_STATUS.get(ast.unparse(call.func))):
                for argument in call.args[1:]:
                    choices = [argument, *(getattr(argument, x, None) for x in ("body", "orelse"))]
                    yield from ((x.value, status) for x in choices if isinstance(x, ast.Constant))
    for kind, *_ in (*explain._LOAN_ENDS.values(), *explain._REFUSALS.values()):
        yield kind, EXIT_STATUS["DeviceError"]
    for trip in explain._TRIPS:
        yield explain.trip_name(trip), EXIT_STATUS["DeviceError"]


def raised_kinds():
    return {kind for kind, _ in raised_errors()}


def test_troubleshooting_lists_every_kind_under_an_exit_status_that_it_has():
    listed = {
        (kind, int(anchor[-1]))
        for anchor, text in sections(read("docs/guides/troubleshooting.md"), "##").items()
        if "exit-status" in anchor
        for first_cell in re.findall(r"^\| (`.*?) \|", text, re.MULTILINE)
        for kind in re.findall(r"`([a-z-]+)`", first_cell)
    }
    assert raised_kinds() - {kind for kind, _ in listed & set(raised_errors())} == set()


# By section of the figures page: each phrase of the README, with its figure's row and column.
HEADLINES = {
    "a-data-sheet-from-one-measurement": {
        "Of {} flawed benches": ("Benches", "Whole circuit"),
        " {} committed": ("Committed", "Whole circuit"),
        "true Ms was at most {},": ("Highest true Ms", "Whole circuit"),
    },
    "a-load-step": {
        "half-load step in {}": ("`sim-boost`", "Recovery"),
        "setpoint step take {}": ("`sim-boost --objective tracking`", "Recovery"),
    },
    "the-default-design": {
        "Of {} random converters": ("Cases", "Records, no topology"),
        "{} was unstable at a corner": ("Unstable at a corner", "Records, no topology"),
        "worst corner's Ms was {},": ("Highest Ms at a corner", "Records, no topology"),
        "In {} designs": ("Cases", "Records, topology given"),
        "highest true Ms was {},": ("Highest true Ms", "Records, topology given"),
    },
    "the-bound-at-its-hardest": {
        "no topology, {} of": ("Fresh cases, not used to choose constants", "Above the limit"),
        " {} were above the limit": ("Fresh cases, not used to choose constants", "Cases"),
    },
    "beside-two-makers-own-loops": {
        "leaves {} and": ("Ours, with `--ms 1.75`", "Load-step IAE"),
        " {} of the maker's error": ("Ours", "Load-step IAE"),
    },
    "faults-during-a-run": {
        "Of {} runs": ("The full library", "Runs"),
        "{} stored unverified gains": ("The full library", "Broke a rule"),
    },
}


def cell(section, row, column):
    table = re.search(r"(^\|.*\n)+", section, re.MULTILINE)[0]
    titles, _, *rows = (
        [each.strip() for each in line.split("|")[1:-1]] for line in table.splitlines()
    )
    (found,) = (cells[titles.index(column)] for cells in rows if cells[0] == row)
    return "none" if found == "0" else found


def disagreements(readme, figures):
    """Phrases that the README lacks, and numbers in it that no table backs."""
    headlines = re.findall(r"^- .*?\(docs/figures.md#(.*?)\)(.*)", readme, re.MULTILINE)
    assert len(headlines) == len(re.findall(r"^- ", readme, re.MULTILINE))
    assert {anchor for anchor, _ in headlines} == set(HEADLINES)
    limits = re.search(r"limit on Ms is ([\d.]+), and ([\d.]+) at the corners", figures).groups()
    for anchor, phrases in HEADLINES.items():
        said = rest = " ".join(text for linked, text in headlines if linked == anchor)
        for template, place in phrases.items():
            phrase = template.format(cell(sections(figures)[anchor], *place))
            rest = rest.replace(phrase, " ", 1)
            if phrase not in said:
                yield phrase
        for limit in limits:
            rest = re.sub(rf"for a limit of {re.escape(limit)}\.(?!\d)", "", rest, count=1)
        yield from re.findall(r"\b\d[\d.,]*\b", rest)


def test_the_headlines_equal_the_figures_page():
    assert not [*disagreements(sections(read("README.md"))["figures"], read("docs/figures.md"))]


def test_a_change_to_any_headline_figure_is_noticed():
    readme, figures = sections(read("README.md"))["figures"], read("docs/figures.md")
    numbers = list(re.finditer(r"\b(\d[\d.,]*|none)\b", readme))
    assert len(numbers) >= sum(map(len, HEADLINES.values()))
    for number in numbers:
        changed = f"{readme[: number.start()]}99{readme[number.end() :]}"
        assert [*disagreements(changed, figures)], number[0]
