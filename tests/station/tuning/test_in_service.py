"""The host's part in a board's service: a flash that stalls, a charged output, a factory set."""

import re

import pytest

import station
from drivers.mcu import SerialConverter
from drivers.sim import bench as simulated
from judges.benches import live_bench
from judges.plants import CONVERTERS, Converter
from tests.runs import command_json

BOOST = CONVERTERS["boost-12v"]
BUCK = Converter("buck", 24, 0.5, 100e-6, 0.05, 47e-6, 6, 100e3)
SLOW, SLOWER = (0.003, 0.001, 0.2), (0.002, 0.0005, 0.1)
ON_MCU = {"experiment": {"capture": "mcu"}}


def test_commit_and_rollback_on_a_stalling_flash_end_in_regulation(tmp_path):
    stalling = {"flash_write_time": "40 ms", "flash_stalls": True}
    with live_bench(tmp_path, BOOST, simulation=stalling, **ON_MCU) as (bench, simulator):
        for gains in (SLOW, SLOWER):
            station.flash(bench, gains, commit=True)
            assert simulator.truth().output == pytest.approx(23.6, rel=0.02)
        assert station.rollback(bench).active.gains.ki == pytest.approx(SLOW[1])
        assert simulator.truth().output == pytest.approx(23.6, rel=0.02)


def test_commit_after_which_the_output_is_down_is_an_error(regulating, capsys, monkeypatch):
    bench, simulator = regulating
    store = SerialConverter._store

    def store_and_break(*arguments):
        store(*arguments)
        simulator.faults.scale_divider(0)

    monkeypatch.setattr(SerialConverter, "_store", store_and_break)
    status, data = command_json(capsys, "flash", bench, "--gains", *SLOWER, "--yes")
    assert (status, data["error"]["kind"]) == (4, "lost-feedback")
    assert data["error"]["message"].startswith("The gains were stored, but")


@pytest.mark.parametrize("volts", [6, 11.8, 13])
def test_tuning_into_a_battery_is_refused_and_draws_nothing_from_it(tmp_path, volts):
    battery = {"synchronous": True, "battery_voltage": volts, "battery_resistance": 0.02}
    with live_bench(tmp_path, BUCK, simulation=battery, **ON_MCU) as (bench, simulator):
        with pytest.raises(station.DeviceError) as refusal:
            station.tune(bench, commit=True)
        assert refusal.value.kind == "output-held"
        assert simulator.truth().current_min > -0.01


def test_exported_factory_set_runs_a_board_with_blank_flash(tmp_path, capsys, monkeypatch):
    with live_bench(tmp_path, BOOST, **ON_MCU) as (bench, _):
        station.flash(bench, SLOW, out="run")
    header = command_json(capsys, "export", "run", "--format", "factory")[1]["text"]
    factory_set = bytes(int(byte, 16) for byte in re.findall(r"0x(\w\w),", header))
    board = simulated.BoardDesign
    with_set = simulated.PortOptions(factory_set=factory_set)
    monkeypatch.setattr(simulated, "BoardDesign", lambda *parts: board(*parts[:-1], with_set))
    with live_bench(tmp_path, BOOST, **ON_MCU) as (bench, simulator):
        simulator.run_for(1.0)
        status = station.status(bench)
        assert simulator.truth().output == pytest.approx(23.6, rel=0.01)
    assert (status.factory, status.active.gains.ki) == (True, pytest.approx(SLOW[1]))
