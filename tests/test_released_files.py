"""What users stored with release 0.1 opens whole. The fixtures must never be rewritten.

The record and the flash image are opened by the tests of their formats.
"""

import json
import shutil
from pathlib import Path

import pytest

import station
from station.bench.file import read_bench
from station.cli.app import run
from station.runs import RunFolder
from tests.runs import command_json

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "run-0.1", tmp_path / "run")


def without_new_keys(value, released):
    if isinstance(released, dict):
        return {key: without_new_keys(value[key], released[key]) for key in released}
    if isinstance(released, list):
        return [without_new_keys(*pair) for pair in zip(value, released, strict=True)]
    return value


def test_a_bench_file_keeps_its_meaning():
    bench = read_bench(FIXTURES / "bench-0.1.toml")
    assert (bench.converter.topology, bench.converter.switching_frequency) == ("sepic", 200e3)
    assert (bench.limits.duty, bench.limits.current) == ((0.05, 0.8), 4.5)
    assert (bench.design.settling_time, bench.design.effort, bench.design.seed) == (400e-6, 0.5, 3)
    assert (bench.experiment.loop, bench.experiment.load_step) == ("closed", 0.25)
    assert (bench.mcu.baudrate, bench.mcu.identity) == (921600, "rev-b")
    assert (bench.scope.u.kind, bench.scope.y.probe) == ("dac", 10)
    assert (bench.scope.sync.channel, bench.scope.sync.level) == ("external", 1.2)
    assert (bench.supply.voltage, bench.load.resistance) == ((8, 18), (5, 1200))
    assert [(p.label, p.load) for p in bench.points] == [("low line", 6), ("16 V in", None)]


def test_a_run_folder_gives_back_its_result(folder):
    stored = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    loaded = RunFolder.open(folder).load_result().to_dict()
    for key in ("controller", "robustness", "vrft", "verification", "load_steps", "committed"):
        assert without_new_keys(loaded[key], stored[key]) == stored[key]
    performance = without_new_keys(loaded["performance"], stored["performance"])
    assert performance == pytest.approx(stored["performance"], rel=0.01)
    assert read_bench(folder / "bench.toml").simulation.load == 24


def test_a_run_folder_is_redrawn_exported_listed_and_designed_from(folder, capsys):
    gains = RunFolder.open(folder).load_result().controller
    assert command_json(capsys, "export", folder)[1]["controller"]["kd"] == pytest.approx(gains.kd)
    assert command_json(capsys, "history", "--runs", folder)[1]["runs"][0]["outcome"] == "committed"
    assert run(["report", str(folder)]) == 0
    assert "Verified and committed" in (folder / "report.html").read_text(encoding="utf-8")
    assert station.design(folder).controller.kd == pytest.approx(gains.kd, rel=0.1)
