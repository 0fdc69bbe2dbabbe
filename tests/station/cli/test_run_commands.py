"""station report, export and history."""

from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import station
from firmware_iface.values import Gains, GainSet, Limits
from station.cli.app import run
from station.results.result import Result
from station.runs import RunFolder
from tests.runs import boost_design, command_json, stored, tuned


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_export_prints_a_header_of_the_newest_run(capsys):
    stored(None, Result(boost_design(controller="pi")))
    stored(None, Result(boost_design()))
    assert run(["export", "--prefix", "Boost"]) == 0
    kd = np.float32(boost_design().controller.kd)
    assert f"#define BOOST_KD {kd!s}f\n" in capsys.readouterr().out


@pytest.mark.parametrize("form", ["c", "2p2z", "Q15", "q31", "continuous", "poles-zeros", "csv"])
def test_export_replaces_its_own_files_only(capsys, form):
    stored(Path("run"), Result(boost_design()))
    for _ in range(2):
        status, data = command_json(capsys, "export", "run", "--format", form, "--out", "a/out")
        assert (status, data["format"], data["text"]) == (0, 1, Path("a/out").read_text())
    for taken in ("run/result.json", "run"):
        status, data = command_json(capsys, "export", "run", "--format", form, "--out", taken)
        assert (status, data["error"]["kind"]) == (2, "exists")


def test_export_points_at_a_newer_run_of_the_same_out(capsys):
    for _ in range(2):
        stored(Path("run"), Result(boost_design()))
    assert run(["export", "run"]) == 0
    assert "run-2 is newer" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "part"),
    [
        (["export", "absent"], "does not exist"),
        (["export", "run", "--format", "q7"], "Choose from: c, 2p2z"),
        (["export", "run", "--full-scale", "3"], "is for --format q15"),
        (["report", "run/records"], "holds no run"),
        (["report", "run", "--out", "run/run.json"], "exists"),
        (["history", "--runs", "absent"], "not a folder"),
    ],
)
def test_bad_input_says_what_to_do(capsys, arguments, part):
    stored(Path("run"), Result(boost_design()))
    status, data = command_json(capsys, *arguments)
    assert status == 2
    assert part in data["error"]["message"]


def test_report_draws_a_deleted_report_again(capsys):
    report = stored(Path("run"), Result(boost_design())).path / "report.html"
    report.unlink()
    assert command_json(capsys, "report", "run")[1]["report"] == str(report)
    assert b"not yet verified" in report.read_bytes()


def test_history_lists_every_kind_of_run(capsys):
    assert command_json(capsys, "history") == (0, {"format": 1, "runs": []})
    (RunFolder.create(None, "torn").path / "run.json").write_text("{")
    stored(None, Result(boost_design()))
    stored(None, tuned(boost_design(), committed=False))
    stored(None, tuned(boost_design()))
    stored(None, tuned(boost_design(), passed=False))
    RunFolder.create(None, "x").fail("flat-input", "The input is flat. Excite it.")
    RunFolder.create(None, "x")
    outcomes = [entry["outcome"] for entry in command_json(capsys, "history")[1]["runs"]]
    assert " ".join(outcomes) == "unreadable designed verified committed failed failed unfinished"
    assert run(["history"]) == 0
    assert capsys.readouterr().out.splitlines()[-2].endswith("The input is flat")


def test_history_finds_the_run_behind_the_boards_gains(capsys, monkeypatch):
    committed = stored(None, tuned(boost_design())).path
    stored(None, Result(boost_design()))
    terms = list(asdict(boost_design().controller).values())[1:]
    gains = Gains(*(float(np.float32(term)) for term in terms))
    held, at_other_rate = (GainSet(gains, 23.6, Limits(0, 1, 32), hz, 0.01) for hz in (1e5, 5e4))
    board = SimpleNamespace(
        mode="closed-loop", trial=False, active=None, stored=held, previous=at_other_rate
    )
    board.units = "duty", "V"
    monkeypatch.setitem(vars(station), "status", lambda bench, trace: board)
    found = command_json(capsys, "history", "bench.toml")[1]["board"]
    assert (found["active"], found["previous"]["run"]) == (None, None)
    assert found["stored"]["run"] == str(committed)
    assert run(["history", "bench.toml"]) == 0
    assert f"at 23.6 V  from {committed}" in capsys.readouterr().out
    board.units = "duty", "A"
    assert run(["history", "bench.toml"]) == 0
    assert f"at 23.6 A  from {committed}" in capsys.readouterr().out
