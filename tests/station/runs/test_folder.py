import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import station
from station.engine.errors import DesignError, InputError
from station.results.result import Result
from station.runs import RunFolder
from tests.runs import HOSTILE_NAMES, boost_design, boost_records, stored, tuned


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = stored(tmp_path_factory.mktemp("original"), tuned(boost_design()))
    (folder.path / "report.html").unlink()
    return folder.path


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_no_choice_of_folder_overwrites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert RunFolder.create(None, "../a:b").path.parent == Path("runs")
    assert RunFolder.create(Path("new/deep"), "x").path == Path("new/deep")
    assert RunFolder.create(Path("new/deep"), "x").path == Path("new/deep-2")
    assert RunFolder.create(Path("new/deep"), "x").path == Path("new/deep-3")
    assert RunFolder.open("new/deep").later_sibling().name == "deep-3"
    assert RunFolder.create(Path("new"), "x").path.parent == Path("new")
    Path("empty").mkdir()
    monkeypatch.chdir("empty")
    assert RunFolder.create(Path(), "x").path == Path()
    assert RunFolder.create(Path(), "x").path.name == "empty-2"


def test_runs_that_start_together_get_a_folder_each(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        folders = list(pool.map(lambda n: RunFolder.create(tmp_path / "out", str(n)), range(16)))
    assert [RunFolder.open(folder.path).label for folder in folders] == [*map(str, range(16))]


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_in_the_way_is_named_and_kept(tmp_path, out):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="--out"):
        RunFolder.create(tmp_path / out, "x")
    assert (tmp_path / "file").read_text() == "mine"


def test_a_result_comes_back_whole(tmp_path):
    result = tuned(boost_design(HOSTILE_NAMES, controller="pidf", seed=7, effort=0.4))
    folder = stored(tmp_path, result)
    opened = RunFolder.open(folder.path / "result.json")
    loaded = opened.load_result()
    assert loaded.to_dict() == replace(result, run=tmp_path).to_dict()
    assert loaded.to_dict() == json.loads((tmp_path / "result.json").read_text())
    assert loaded.setup == result.setup
    assert opened.specification() == result.design.specification
    assert [record.name for record in opened.records()] == list(HOSTILE_NAMES)


def test_a_report_drawn_again_is_the_same(tmp_path):
    folder = stored(tmp_path, tuned(boost_design()))
    first = (tmp_path / "report.html").read_bytes()
    assert RunFolder.open(tmp_path).redraw(tmp_path / "again.html").read_bytes() == first
    folder.finish(tuned(boost_design(), committed=False))
    assert b"Verified, but not committed" in (tmp_path / "report.html").read_bytes()


def test_designing_again_gives_the_same_gains(tmp_path):
    first = station.design(*boost_records(), seed=5, optimizer="pso", ms=1.4, out=tmp_path)
    assert station.design(tmp_path).controller == first.controller


def test_a_folder_of_runs_means_its_newest(tmp_path):
    for name in "bca":
        RunFolder.create(tmp_path / name, name)
    assert RunFolder.open(tmp_path).label == "a"


def test_a_failed_run_keeps_its_data_and_says_why(tmp_path):
    with pytest.raises(DesignError), RunFolder.create(tmp_path, "x") as folder:  # noqa: PT012
        folder.save_record(boost_records()[0])
        raise DesignError("The input is flat.", "flat-input")
    opened = RunFolder.open(tmp_path)
    assert opened.failure == ("flat-input", "The input is flat.")
    assert np.array_equal(opened.records()[0].y, boost_records()[0].y)
    assert b"The input is flat." in (tmp_path / "report.html").read_bytes()
    with pytest.raises(InputError, match="failed: The input is flat"):
        opened.load_result()


def test_nothing_captured_is_replaced(tmp_path):
    folder = RunFolder.create(tmp_path, "x")
    for value in (1, 2):
        folder.save_capture("../pilot", {"y": np.array([value])})
        folder.save_record(replace(boost_records()[0], name=str(value)))
        folder.set_records_aside()
    captures = {path.name: np.load(path)["y"][0] for path in (tmp_path / "captures").iterdir()}
    assert captures == {"pilot.npz": 1, "pilot-2.npz": 2}
    assert len(list(tmp_path.glob("records-earlier*/point-1.npz"))) == 2
    assert folder.records() == []


def test_a_write_that_fails_leaves_the_earlier_file(run, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = {path: path.read_bytes() for path in run.glob("*.json")}
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        RunFolder.open(run).finish(Result(boost_design(controller="pi")))
    assert {path: path.read_bytes() for path in run.glob("*.json")} == before


@pytest.mark.parametrize("name", ["run.json", "result.json", "evidence.json"])
@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"", "damaged-run"),
        (b"\xff\x00", "damaged-run"),
        (b"[]", "damaged-run"),
        (b'{"format": 1}', "damaged-run"),
        (b'{"format": 2}', "newer-format"),
    ],
)
def test_a_damaged_or_newer_file_is_named(run, name, content, kind):
    (run / name).write_bytes(content)
    with pytest.raises(InputError, match=name) as caught:
        RunFolder.open(run).load_result()
    assert caught.value.kind == kind


def test_gains_edited_by_hand_are_not_taken(run):
    data = json.loads((run / "result.json").read_text())
    data["controller"]["kd"] *= 3
    (run / "result.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match="its gains are not those"):
        RunFolder.open(run).load_result()


def test_what_is_no_run_says_so(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        RunFolder.open(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        RunFolder.open(tmp_path / "absent")


def test_a_file_that_is_held_open_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    refusals, replace_file = [PermissionError(13, "Access is denied")] * 2, Path.replace

    def as_on_windows(draft, path):
        if refusals:
            raise refusals.pop()
        return replace_file(draft, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    RunFolder.create(tmp_path, "held")
    assert RunFolder.open(tmp_path).label == "held"
