"""Gains that come from elsewhere are judged on the converter as it is now."""

from dataclasses import astuple, replace

import pytest

import station
from drivers.mcu import SerialConverter
from judges.benches import sampled_ms
from judges.plants import CONVERTERS, usual_record
from station.engine.design import plants_of
from station.engine.structures.controller import Controller
from station.tuning import run
from tests.runs import command_json

BOOST = CONVERTERS["boost-12v"]


@pytest.mark.parametrize(
    ("gains", "true_ms", "kind"),
    [
        ((0.05, 0.02, 0.35), float("inf"), "unstable"),
        ((-0.003, -0.001, -0.2), float("inf"), "unstable"),
        ((1000, 1000, 1000), float("inf"), "unrepresentable"),
        ((0.013, 0.005, 0.95), 3.0, "ms-above-limit"),
    ],
)
def test_unsafe_gains_never_reach_ram(regulating, capsys, monkeypatch, gains, true_ms, kind):
    bench, simulator = regulating
    assert sampled_ms(BOOST, Controller("pid", *gains)) == pytest.approx(true_ms, rel=0.1)
    before, tried = station.status(bench), []
    monkeypatch.setattr(SerialConverter, "try_gains", lambda *sent: tried.append(sent))
    status, data = command_json(capsys, "flash", bench, "--gains", *gains, "--yes")
    assert (status, data["error"]["kind"], tried) == (3, kind, [])
    simulator.run_for(0.5)
    after = station.status(bench)
    assert (after.mode, after.active, after.stored) == ("closed-loop", before.active, before.stored)
    assert simulator.truth().output == pytest.approx(23.6, rel=0.01)


def test_a_higher_limit_admits_livelier_gains(blank):
    gains = Controller("pid", 0.009, 0.0035, 0.65)
    result = station.flash(blank[0], gains, ms=2.2, commit=True)
    assert result.committed
    assert result.verification.ms == pytest.approx(sampled_ms(BOOST, gains), rel=0.03)


def test_a_record_that_cannot_tell_is_followed_by_a_longer_one(blank, monkeypatch):
    lengths = []

    def unsure_at_first(records, specification):
        (plant,) = plants_of(records, specification)
        lengths.append(len(records[0].u))
        return [replace(plant, sigma=100 * plant.sigma) if len(lengths) == 1 else plant]

    monkeypatch.setattr(run, "plants_of", unsure_at_first)
    assert station.flash(blank[0], (0.006, 0.0023, 0.42), commit=True).committed
    assert len(lengths) == 2
    assert lengths[1] > 2 * lengths[0]


def test_a_capture_is_designed_from_and_flashed(blank):
    bench, _ = blank
    station.capture(bench, "record.csv")
    assert station.status(bench).mode == "off"
    designed = station.design("record.csv", out="run")
    assert station.flash(bench, "run", commit=True).committed
    stored = station.status(bench).stored.gains
    assert astuple(stored) == pytest.approx(astuple(designed.controller)[1:], rel=1e-6)


def test_gains_from_an_old_run_are_refused_on_a_changed_converter(blank):
    bench, simulator = blank
    earlier = station.design(usual_record(BOOST.plant()))
    simulator.faults.step_load(11)
    with pytest.raises(station.DesignError, match="above the limit"):
        station.flash(bench, earlier, commit=True)
    assert station.status(bench).stored is None


def test_gains_for_another_rate_or_board_are_refused(blank):
    slower = station.design(usual_record(CONVERTERS["boost-40v"].plant()))
    other = replace(station.design(usual_record(BOOST.plant())), setup={"board": "another"})
    for result, kind in ((slower, "wrong-control-rate"), (other, "wrong-board")):
        with pytest.raises(station.InputError) as refusal:
            station.flash(blank[0], result, commit=True)
        assert refusal.value.kind == kind


@pytest.mark.parametrize(
    ("gains", "expected"),
    [(("nan", 1e-3, 0), 2), ((0, "inf", 0), 2), ((0, 0, 0), 3), ((0.001, 0, 0), 3)],
)
def test_gains_that_are_no_regulator_are_refused(blank, capsys, gains, expected):
    status, data = command_json(capsys, "flash", blank[0], "--gains", *gains, "--yes")
    assert status == expected, data
    assert station.status(blank[0]).stored is None
