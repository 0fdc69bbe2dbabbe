"""Tuning runs on a bench whose file states its circuit and its requirements."""

import tomllib

import pytest

import station
from judges.hand_model import Truth
from station.bench.file import find_bench
from station.tuning.measure import twin_points
from tests.sheets import sheet, written

MCU = {"capture": "mcu"}


def names(result):
    return [each["name"] for each in result.to_dict()["points"]]


def test_the_demo_measures_its_worst_point_and_meets_its_data_sheet(tmp_path):
    result = station.tune("sim-data-sheet", commit=True, out=tmp_path)
    true = {"inductance": 20e-6, "capacitance": 134e-6, "inductor_resistance": 0.06}
    truth = Truth(sheet(simulation=true | {"capacitor_resistance": 0.012, "diode_drop": 0.45}))
    true_ms, volts, amps = truth.worst_ms(result.controller)
    assert result.committed
    assert names(result)[1:] == [f"{volts:g} V in, {24 / amps:g} ohm"]
    assert true_ms < 1.6
    assert result.verification.ms == pytest.approx(true_ms, rel=0.03)
    assert result.performance.dip == pytest.approx(truth.worst_step(result.controller).dip, rel=0.1)
    assert result.twin.parts["capacitance"] == pytest.approx(134e-6, rel=0.08)
    assert False not in [each["met"] for each in result.to_dict()["requirements"]]
    assert "pass, measured" in (result.run / "report.html").read_text("utf-8")


def test_the_supply_and_the_load_stay_within_what_the_file_allows(tmp_path):
    with station.simulate(written(tmp_path, sheet(experiment=MCU))) as live:
        keys = tomllib.loads(live.read_text("utf-8"))
        keys["supply"]["voltage"] = [10, 13]
        keys["load"]["resistance"] = [11, 100]
        result = station.tune(written(tmp_path, keys), out=tmp_path / "run")
    assert names(result)[1:] == ["10.39 V in, 12 ohm"]


def test_a_worst_point_that_shows_nothing_stays_predicted(tmp_path, monkeypatch):
    monkeypatch.setattr(twin_points, "_TOO_NOISY", 0)
    result = station.tune(written(tmp_path, sheet(experiment=MCU)), out=tmp_path / "run")
    assert len(names(result)) == 1
    assert result.verification.passed
    assert any("could not be measured, so it is predicted" in each for each in result.warnings)


def test_a_bench_at_the_edge_of_conduction_is_measured_elsewhere_and_put_back(tmp_path):
    load = {"load": round(24 / Truth(sheet()).edge(12), 1)}
    keys = sheet(circuit=load, simulation=load, experiment=MCU | {"worst_point": False})
    with station.simulate(written(tmp_path, keys)) as live:
        result = station.tune(live, commit=True, out=tmp_path / "run")
        after = station.capture(live)
        assert station.status(live).mode == "closed-loop"
    (plant,) = result.design.plants
    assert plant.load < load["load"] / 1.4
    assert (after.load, after.input_voltage) == pytest.approx((load["load"], 12))
    assert Truth(keys).worst_ms(result.controller)[0] < 1.6


def test_gains_that_hold_at_the_bench_but_not_over_the_range_are_not_flashed(tmp_path):
    bench = written(tmp_path, sheet(experiment=MCU))
    with pytest.raises(station.DesignError, match=r"with 9 V in and 0\.1 A out"):
        station.flash(bench, (0.01, 0.0003, 0.3), commit=True, out=tmp_path / "run")


@pytest.mark.parametrize(("highest", "points"), [(16, 2), (60, 1)])
def test_a_running_loop_is_moved_only_if_it_holds_over_the_range(tmp_path, highest, points):
    keys = tomllib.loads(find_bench("sim-own-firmware").read_text("utf-8"))
    marked = {"inductance": "25 uH", "capacitance": "200 uF", "capacitor_resistance": 0.018}
    keys["circuit"] = marked | {"input_voltage": 12, "load": 1.65}
    keys["requirements"] = {"input_voltage": [9, highest], "output_current": [1, 3]}
    keys["design"]["controller"] = "pid"
    assert len(names(station.tune(written(tmp_path, keys), out=tmp_path / "run"))) == points
