"""The program as a shell sees it: processes, pipes, prompts, help and exit status."""

import json
import os
import re
import shlex
import subprocess
import sys

import pytest
import typer

import station
from station.cli.app import program, run
from tests.processes import PROGRAM, simulator_process, station_process
from tests.runs import command_json

COMMANDS = typer.main.get_command(program()).commands


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_gains_outlive_a_killed_simulator(capsys):
    arguments = "sim-boost", "--write-bench", "live.toml", "--state", "flash"
    with simulator_process(*arguments):
        done = station_process("tune", "live.toml", "--yes", "--json")
    assert done.returncode == 0, done.stderr
    tuned = json.loads(done.stdout)
    with simulator_process(*arguments):
        _, now = command_json(capsys, "status", "live.toml")
        status, verified = command_json(capsys, "verify", "live.toml")
    assert now["stored"] == now["active"] == tuned["controller"]
    assert (now["mode"], now["trial"], status) == ("closed-loop", False, 0)
    assert verified["verification"]["ms"] == pytest.approx(tuned["robustness"]["ms"], rel=0.05)


def test_a_pipe_gets_plain_text_in_its_code_page_and_commits_nothing():
    done = station_process(
        "tune", "sim-boost", "--out", "Ω run", typed="y\n", PYTHONIOENCODING="cp437"
    )
    assert done.returncode == 0, done.stderr
    assert b"Committed       no" in done.stdout
    assert b"no --yes" in done.stderr
    text = (done.stdout + done.stderr).replace(os.linesep.encode(), b"\n")
    assert not set(text) & set(b"\x1b\r")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGBREAK" if os.name == "nt" else "SIGINT"])
def test_a_signal_in_a_run_is_an_interruption(name):
    script = f"""
import signal, station.__main__, station.tuning.measure.experiment as experiment
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.
experiment.run_pilot = lambda *_: signal.raise_signal(signal.{name})
station.__main__.main()"""
    command = [sys.executable, "-c", script, "tune", "sim-boost", "--yes", "--json"]
    done = subprocess.run(command, capture_output=True, timeout=300)
    assert (done.returncode, json.loads(done.stdout)["error"]["kind"]) == (130, "interrupted")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("answer", "committed"), [(b"y\n", True), (b"\n", False)])
def test_a_terminal_is_asked_before_a_commit(answer, committed):
    keyboard, terminal = os.openpty()
    os.write(keyboard, answer)
    command = [*PROGRAM, "flash", "sim-boost", "--gains", "0.003", "0.001", "0.2", "--json"]
    done = subprocess.run(command, stdin=terminal, capture_output=True, timeout=300)
    os.close(keyboard)
    os.close(terminal)
    assert b"Commit them to flash?" in done.stderr
    assert json.loads(done.stdout)["committed"] is committed


def test_trace_logs_both_links_on_standard_error(capsys):
    assert run(["capture", "sim-boost", "--out", "record.csv", "--trace", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["samples"] > 4000
    assert "*IDN?" in err
    assert "hello" in err.lower()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(capsys, name):
    assert run([name, "--help"]) == 0
    text = capsys.readouterr().out
    assert "--json" in text
    assert not re.search(r"<\w", text)
    words = shlex.split(COMMANDS[name].help.split("Example:")[1].splitlines()[0])
    assert words[:2] == ["station", name]
    COMMANDS[name].make_context(name, words[2:])


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"station {station.__version__}\n"


def test_a_shell_gets_completions():
    done = station_process(
        _STATION_COMPLETE="complete_bash", COMP_WORDS="station ro", COMP_CWORD="1"
    )
    assert done.stdout.split() == [b"rollback"]


@pytest.mark.parametrize(
    ("arguments", "kind"),
    [
        ("tunes sim-boost", "usage"),
        ("tune", "usage"),
        ("tune sim-boost --ms high", "usage"),
        ("tune sim-boost --controller lqr", "bad-option"),
        ("tune sim-boost --reference-model=1/z", "bad-reference-model"),
        ("tune sim-bost", "bench-file"),
        ("tune .", "bench-file"),
        ("flash sim-boost", "usage"),
        ("flash sim-boost nowhere", "not-a-run"),
        ("design nothing.csv", "missing-file"),
        ("capture sim-boost --out taken", "exists"),
        ("tune sim-boost --out taken", "unwritable"),
        ("init taken", "exists"),
        ("sim sim-boost --write-bench taken", "exists"),
        ("sim rigol --write-bench live.toml", "bench-file"),
    ],
)
def test_bad_usage_is_status_2_and_touches_no_file(capsys, tmp_path, arguments, kind):
    (tmp_path / "taken").write_text("mine")
    status, data = command_json(capsys, *arguments.split())
    assert (status, data["error"]["kind"]) == (2, kind)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("taken", "mine")]
