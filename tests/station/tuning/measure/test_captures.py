"""A capture is on disk before anything is computed from it."""

from dataclasses import replace
from pathlib import Path

import pytest

import station
from station.engine.analysis.assessment import worst_case
from station.engine.design import design
from station.tuning.measure.experiment import run_experiment


@pytest.mark.parametrize(
    ("computation", "files"),
    [
        ("scope.scope_capture._reduce", "captures/*scope-1*.npz"),
        ("run.design", "records/*"),
        ("trial.loop_measurement.measure_sensitivity", "captures/*loop-1*.npz"),
    ],
)
def test_data_is_saved_before_it_is_used(blank, monkeypatch, computation, files):
    def crash(*arguments, **keywords):
        raise MemoryError(len(list(Path("run").glob(files))))

    monkeypatch.setattr(f"station.tuning.{computation}", crash)
    with pytest.raises(MemoryError, match=r"^[1-9]"):
        station.tune(blank[0], out="run")


def test_the_loops_output_is_saved_before_a_second_design(blank, monkeypatch):
    bench, simulator = blank
    saved = []

    def design_and_change_the_load(*arguments):
        saved.append(len(list(Path("run").glob("captures/*loop-output.npz"))))
        simulator.faults.step_load(14)
        return design(*arguments)

    monkeypatch.setattr("station.tuning.run.design", design_and_change_the_load)
    station.tune(bench, out="run")
    assert saved[:2] == [0, 1]  # a back-off may add a third design


def test_a_benchs_own_record_is_never_refused_as_misaligned(blank, monkeypatch):
    def sees_a_lead(record):
        raise station.DesignError("The output moves before u does.", "misaligned")

    monkeypatch.setattr("station.engine.identification.direction._SUSPICIOUS", -1)
    monkeypatch.setattr("station.engine.identification.direction._check_lead", sees_a_lead)
    record = station.capture(blank[0], out="record.csv")
    assert station.design("record.csv", objective="tracking").robustness.ms <= 1.6
    with pytest.raises(station.DesignError, match="before u"):
        station.design(record.u, record.y, sample_time=record.sample_time)


def test_a_longer_capture_that_fails_leaves_the_ceiling_and_the_folder_to_the_next(
    blank, monkeypatch, tmp_path
):
    ceilings = []

    def failing_once(rig, point, save, stretch, earlier):
        ceilings.append(earlier and earlier.rig.ceiling)
        found = run_experiment(rig, point, save, 1, earlier)
        return replace(found, linear_share=0.25, distortion=0.5) if stretch == 3 else found

    def undecided(loops):
        return replace(worst_case(loops), ms=1.0, ms_bound=9.0)

    monkeypatch.setattr("station.tuning.run.run_experiment", failing_once)
    monkeypatch.setattr("station.tuning.run.worst_case", undecided)
    station.flash(blank[0], (0.0, 1e-5, 0.0), out=tmp_path / "run")
    assert [each is not None for each in ceilings] == [False, True, True]
    assert len(list((tmp_path / "run" / "records").iterdir())) == 1
