"""A commit or a rollback is not called done until the flash and the output show it."""

import signal
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import station
from drivers.mcu import SerialConverter, SerialProbe, session
from drivers.mcu.session import Session
from firmware_iface.protocol import Command
from judges.benches import edit_bench, live
from judges.current_mode_benches import bundled
from judges.store_campaign import QUICK, folder_claims
from station.bench.file import read_bench
from station.bench.schema import Bench
from station.progress import silent
from station.runs import RunFolder
from station.tuning.rig.connection import connect
from station.tuning.trial.confirmation import confirm_regulating, roll_back

SLOWER = 0.002, 0.0005, 0.1


def test_a_closed_loop_at_the_wrong_voltage_is_not_regulating(regulating):
    with SerialConverter(regulating[1].port) as converter:
        board, sound = converter.board, converter.status()

    def holding(share):
        status = replace(sound, output=share * sound.active.setpoint)
        return SimpleNamespace(board=board, trips=True, wait=lambda _: status)

    for share in 0.985, 1.015:
        assert confirm_regulating(holding(share), "Stored").mode == "closed-loop"
    for share in 0.975, 1.025:
        with pytest.raises(station.DeviceError, match=r"Stored, but .* not 23\.6 V") as refusal:
            confirm_regulating(holding(share), "Stored")
        assert refusal.value.kind == "not-regulating"


def test_a_rollback_is_confirmed_on_the_output(regulating, monkeypatch):
    bench, simulator = regulating
    station.flash(bench, SLOWER, commit=True)
    rollback = SerialConverter.rollback

    def roll_back_and_break(converter):
        rollback(converter)
        simulator.faults.open_divider()

    monkeypatch.setattr(SerialConverter, "rollback", roll_back_and_break)
    with pytest.raises(station.DeviceError, match="gains are back, but") as refusal:
        station.rollback(bench)
    assert refusal.value.kind == "lost-feedback"


def test_a_rollback_during_a_soft_start_is_judged_by_the_stated_voltage(tmp_path):
    """The probe's first reading is then no setpoint."""
    with live(Bench.model_validate(bundled("sim-own-firmware")), tmp_path) as (bench, _):
        station.flash(bench, (0.001, 2e-4, 0), commit=True)
        with connect(read_bench(bench), silent, None, instruments=False) as rig:
            rig.converter._first_output = 2.0
            assert roll_back(rig).output == pytest.approx(3.3, rel=0.02)


def test_a_commit_that_the_flash_does_not_hold_is_an_error(regulating, monkeypatch):
    """The board says that it has stored the gains, and goes back to its earlier ones."""
    call = Session.call

    def forgetful(session, command, *arguments):
        request = (Command.RESTORE,) if command == Command.COMMIT else (command, *arguments)
        return call(session, *request)

    monkeypatch.setattr(Session, "call", forgetful)
    with pytest.raises(station.DeviceError) as refusal:
        station.flash(regulating[0], SLOWER, commit=True)
    assert refusal.value.kind == "store-failed"


@pytest.fixture
def twice_stored(regulating):
    bench, _ = regulating
    edit_bench(bench, experiment={"capture": "mcu"})
    station.flash(bench, SLOWER, commit=True)
    return regulating


def after(monkeypatch, command, action):
    """Once the board has run that command, and before the station has its reply."""
    call = Session.call

    def struck(self, asked, *arguments):
        reply = call(self, asked, *arguments)
        if asked == command:
            action()
        return reply

    monkeypatch.setattr(Session, "call", struck)


def lose_the_reply():
    raise station.DeviceError("The board has stopped answering.", "link-lost")


def test_a_rollback_whose_reply_is_lost_is_read_back(twice_stored, monkeypatch):
    after(monkeypatch, Command.ROLLBACK, lose_the_reply)
    station.rollback(twice_stored[0])
    assert station.status(twice_stored[0]).stored.gains.kd == pytest.approx(0.2, rel=0.01)


def test_a_commit_is_read_back_through_an_adapter_that_was_replugged(regulating, monkeypatch):
    bench, simulator = regulating
    edit_bench(bench, experiment={"capture": "mcu"})

    def replug():
        simulator.faults.pull_cable(hang_up=True)
        simulator.run_for(0.01)
        simulator.faults.replug_cable()
        lose_the_reply()

    after(monkeypatch, Command.COMMIT, replug)
    assert station.flash(bench, SLOWER, commit=True).committed


def test_a_rollback_that_cannot_be_read_back_is_unknown(twice_stored, monkeypatch):
    bench, simulator = twice_stored
    monkeypatch.setattr(session, "_RECONNECT_S", 0)
    after(monkeypatch, Command.ROLLBACK, lambda: (simulator.faults.pull_cable(), lose_the_reply()))
    with pytest.raises(station.DeviceError) as failure:
        station.rollback(bench)
    assert failure.value.kind == "commit-unknown"


def test_both_loops_folders_say_unknown_during_a_commit(tmp_path, monkeypatch):
    """And afterwards, if that is how it ends."""
    claims = []

    def in_doubt(_):
        claims.extend(folder_claims(Path("run")))
        raise station.DeviceError("The flash could not be read.", "commit-unknown")

    monkeypatch.setattr(SerialProbe, "commit", in_doubt)
    keys = bundled("sim-cascade") | {"experiment": {"capture": "mcu"}}
    with (
        live(Bench.model_validate(keys), tmp_path) as (bench, _),
        pytest.raises(station.DeviceError, match="could not be read"),
    ):
        station.tune(bench, commit=True, out="run", **QUICK)
    assert claims == list(folder_claims(Path("run"))) == [None, None]


@pytest.mark.parametrize("command", ["commit", "rollback"])
def test_an_interruption_waits_for_the_flash(twice_stored, monkeypatch, command):
    bench, returned = twice_stored[0], []

    def interrupt():
        signal.raise_signal(signal.SIGINT)
        returned.append(True)

    def store():
        if command == "rollback":
            return station.rollback(bench)
        return station.flash(bench, (0.003, 0.001, 0.2), commit=True, out="run")

    after(monkeypatch, Command[command.upper()], interrupt)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            store()
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert returned
    assert command == "rollback" or RunFolder.open(Path("run")).load_result().committed
