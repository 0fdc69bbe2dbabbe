"""Several operating points, and load steps."""

from dataclasses import replace

import pytest

import station
from drivers.power import open_load, open_supply
from judges.benches import edit_bench, sampled_ms
from judges.plants import CONVERTERS
from station.bench.file import read_bench
from station.tuning import run

BOOST = CONVERTERS["boost-12v"]
RANGE = [(9, 12), (12, 24), (16, 48)]
LOADS = [{"load": 16}, {"load": 40}]


def settings(path):
    bench = read_bench(path)
    with (
        open_supply(bench.supply.resource, limits=bench.supply.voltage) as supply,
        open_load(bench.load.resource, limits=bench.load.resistance) as load,
    ):
        return supply.voltage(), load.resistance()


def test_one_command_tunes_and_verifies_the_whole_range():
    result = station.tune("sim-boost-range", commit=True)
    assert result.committed
    true = [
        sampled_ms(replace(BOOST, input_voltage=volts, load=ohms).regulated(24), result.controller)
        for volts, ohms in RANGE
    ]
    assert 1.5 < max(true) <= 1.6 * 1.01
    assert [point.ms for point in result.verification.points] == pytest.approx(true, rel=0.03)
    assert result.limiting_point == "9 V in, 12 ohm"


def test_supply_and_load_go_back_when_nothing_is_committed(regulating):
    bench, simulator = regulating
    edit_bench(bench, points=[{"input_voltage": 14, "load": 30}], experiment={"capture": "mcu"})
    before = station.status(bench)
    assert station.tune(bench).committed is False
    assert settings(bench) == (12, 24)
    simulator.run_for(1.0)
    assert station.status(bench).active == before.active


def test_the_operator_sets_what_no_instrument_can(blank):
    bench, simulator = blank
    edit_bench(bench, points=LOADS, supply=None, load=None, experiment={"capture": "mcu"})
    asked = []

    def operator(instruction):
        asked.append((float(instruction.split()[-2]), simulator.truth().duty))
        simulator.faults.step_load(asked[-1][0])

    assert station.tune(bench, commit=True, operator=operator).committed
    assert asked == [(16, 0), (40, 0), (16, 0)]


def test_without_an_operator_or_instruments_nothing_starts(blank):
    bench, simulator = blank
    edit_bench(bench, points=LOADS, load=None)
    with pytest.raises(station.InputError) as refusal:
        station.tune(bench, commit=True)
    assert (refusal.value.kind, simulator.truth().duty_max <= 0) == ("needs-operator", True)


def test_one_failing_point_commits_nothing(blank, monkeypatch):
    bench, simulator = blank
    monkeypatch.setattr(run, "_REDESIGNS", 0)
    edit_bench(bench, points=LOADS, load=None, experiment={"capture": "mcu"})
    really = iter([16, 40, 11, 40, 8])
    with pytest.raises(station.DeviceError, match="at 16 ohm"):
        station.tune(
            bench, commit=True, operator=lambda _: simulator.faults.step_load(next(really))
        )
    assert station.status(bench).stored is None


def test_the_disturbance_design_recovers_sooner_than_the_tracking_design(blank):
    bench, simulator = blank
    station.tune(bench, commit=True, objective="tracking")
    simulator.truth()
    before, after = station.tune(bench, commit=True, objective="disturbance").load_steps
    assert (before.label, after.label) == ("before", "after")
    assert after.recovery < 0.6 * before.recovery
    assert 0.1 < after.dip < 23.6 - simulator.truth().output_min
    assert settings(bench) == (12, 24)


def test_the_default_recovers_from_half_the_load_in_a_third_of_trackings_time(blank):
    bench, _ = blank
    assert station.tune(bench, commit=True, objective="tracking").load_steps == ()
    edit_bench(bench, experiment={"load_step": 0.5})
    before, after = station.tune(bench, commit=True).load_steps
    assert after.recovery < before.recovery / 3
