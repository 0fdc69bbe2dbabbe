"""A 3p3z on the bench: tuned, given, stored and rolled back; and a board that cannot run one."""

from dataclasses import replace

import pytest

import station
from drivers.mcu import SerialConverter
from judges.benches import edit_bench, sampled_ms
from judges.makers import MAKERS, compared
from judges.plants import CONVERTERS
from tests.runs import command_json

BOOST = CONVERTERS["boost-12v"]


@pytest.mark.parametrize(("name", "share"), [("ST", 1), ("Infineon", 0.65)])
def test_the_makers_stages_get_a_better_load_step_at_their_own_effort(tmp_path, name, share):
    maker = MAKERS[name]
    found = compared(maker, tmp_path)
    assert found.ours.iae <= share * found.theirs.iae
    assert found.ours.ms <= maker.limits.get("ms", 1.6)
    assert found.ours.effort <= 1.02 * maker.effort
    assert found.assessed[:4] == pytest.approx(found.theirs[:4], rel=0.05)


def test_a_given_3p3z_is_stored_listed_exported_and_rolled_back(regulating, capsys):
    bench, _ = regulating
    edit_bench(bench, experiment={"capture": "mcu"})
    old = station.status(bench).stored
    given = "--compensator=0.1 -0.1451 -0.0053 0.0506 / 1 -1.2 0.12 0.08"
    status, data = command_json(capsys, "flash", bench, given, "--yes")
    assert (status, data["committed"], data["controller"]["type"]) == (0, True, "3p3z")
    stored = command_json(capsys, "status", bench)[1]["stored"]
    assert (stored["kp"], stored["num"]) == (None, pytest.approx(data["controller"]["num"]))
    assert command_json(capsys, "history", bench)[1]["board"]["stored"]["run"] == data["run"]
    assert command_json(capsys, "export", data["run"], "--format", "factory")[0] == 0
    assert station.verify(bench).ms == pytest.approx(data["robustness"]["ms"], rel=0.03)
    assert station.rollback(bench).active == old


def test_a_released_board_is_refused_a_3p3z_and_gets_the_best_that_it_runs(blank, monkeypatch):
    bench, simulator = blank
    greeting = SerialConverter.board.fget
    released = property(
        lambda self: replace(greeting(self), abilities=("open-loop", "trial", "store"))
    )
    monkeypatch.setattr(SerialConverter, "board", released)
    with pytest.raises(station.InputError, match="pidf or best") as refusal:
        station.tune(bench, commit=True, controller="3p3z")
    assert (refusal.value.kind, simulator.truth().duty_max <= 0) == ("old-firmware", True)
    result = station.tune(bench, commit=True, controller="best")
    assert result.controller.type in ("pid", "pidf")
    assert sampled_ms(BOOST, result.controller) <= 1.6
