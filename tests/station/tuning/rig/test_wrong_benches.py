"""A bench that is miswired, misdescribed or faulty is named as such, and left as it was."""

import socket
from functools import partial

import pytest

import station
from drivers.sim.bench import SimulatedBench
from drivers.sim.scopes import default_wiring
from drivers.sim.scopes.hardware import Probe
from judges.benches import edit_bench, live_bench
from judges.plants import CONVERTERS
from station.tuning.rig import simulation
from tests.runs import command_json

BOOST = CONVERTERS["boost-12v"]


def refusal(command, bench):
    with pytest.raises(station.DeviceError) as raised:
        command(bench)
    assert (station.status(bench).mode, station.status(bench).stored) == ("off", None)
    return raised.value


def test_check_passes_a_sound_bench_and_leaves_it_running(regulating, capsys):
    bench, _ = regulating
    before = station.status(bench)
    status, data = command_json(capsys, "check", bench)
    assert (status, data["passed"]) == (0, True)
    assert {"link", "watchdog", "probes"} <= data["checks"].keys()
    assert station.status(bench).active == before.active


@pytest.mark.parametrize(
    ("plugged", "kind", "words"),
    [
        ({2: Probe("output", 1)}, "wrong-probe", "looks like 1x"),
        ({2: Probe("output", 100)}, "wrong-probe", "looks like 100x"),
        ({1: Probe("output"), 2: Probe("gate")}, "swapped-channels", "gate is on channel 2"),
        ({1: Probe("ground")}, "dead-channel", "Channel 1"),
        ({2: Probe("ground")}, "dead-channel", "Channel 2"),
        ({3: Probe("ground")}, "no-sync", "channel 3"),
    ],
)
def test_check_names_a_miswired_probe(tmp_path, monkeypatch, plugged, kind, words):
    wired = partial(SimulatedBench, scope_wiring=default_wiring("keysight") | plugged)
    monkeypatch.setattr(simulation, "SimulatedBench", wired)
    with live_bench(tmp_path, BOOST) as (bench, _):
        error = refusal(station.check, bench)
    assert (error.kind, words in str(error)) == (kind, True), error


@pytest.mark.parametrize("factor", [0.5, 0.9, 1.1])
def test_a_wrong_divider_stops_the_first_ramp_early(blank, factor):
    bench, simulator = blank
    simulator.faults.scale_divider(factor)
    simulator.run_for(0.1)
    simulator.truth()
    assert refusal(station.tune, bench).kind == "wrong-divider"
    assert simulator.truth().duty_max < 0.15


def test_an_unloaded_boost_is_stopped_before_its_trip_level(blank):
    bench, simulator = blank
    simulator.faults.remove_load()
    assert refusal(station.tune, bench).kind == "runaway"
    assert simulator.truth().output_max < 1.35 * 23.6


def test_a_setpoint_out_of_reach_is_named(blank):
    bench, simulator = blank
    edit_bench(bench, limits={"duty": [0.05, 0.4]})
    assert refusal(station.tune, bench).kind == "setpoint-unreachable"
    assert simulator.truth().duty_max <= 0.4


@pytest.mark.parametrize(
    ("edits", "status", "kind"),
    [
        ({"mcu": {"port": "no-such-port"}}, 4, "port-missing"),
        ({"mcu": {"identity": "another"}}, 4, "wrong-board"),
        ({"converter": {"switching_frequency": 150e3}}, 2, "wrong-control-rate"),
        ({"converter": {"switching_frequency": 200e3}}, 4, "wrong-frequency"),
        ({"limits": {"output_voltage": 400}}, 4, "out-of-range"),
        ({"limits": {"volts": 30}}, 2, "bench-file"),
        ({"design": {"ms": 1}}, 2, "bad-limit"),
        ({"experiment": {"amplitude": 0.2}}, 4, "no-headroom"),
    ],
    ids=str,
)
def test_a_wrong_bench_file_leaves_the_converter_regulating(
    regulating, capsys, edits, status, kind
):
    bench, simulator = regulating
    before, wrong = station.status(bench), bench.with_name("wrong.toml")
    wrong.write_bytes(bench.read_bytes())
    edit_bench(wrong, **edits)
    got, data = command_json(capsys, "tune", wrong, "--yes")
    assert (got, data["error"]["kind"]) == (status, kind), data
    simulator.run_for(0.3)
    after = station.status(bench)
    assert (after.mode, after.active, after.stored) == ("closed-loop", before.active, before.stored)


def test_a_silent_oscilloscope_is_found_before_anything_switches(blank):
    bench, simulator = blank
    with socket.create_server(("127.0.0.1", 0)) as silent:
        edit_bench(
            bench, scope={"resource": f"TCPIP0::127.0.0.1::{silent.getsockname()[1]}::SOCKET"}
        )
        error = refusal(station.tune, bench)
    assert "127.0.0.1" in str(error)
    assert simulator.truth().duty_max <= 0
