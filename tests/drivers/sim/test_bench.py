"""The simulated bench, through the drivers that a real one uses."""

import contextlib
import math
import random
import select
import socket
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from drivers.errors import DeviceError
from drivers.mcu import SerialConverter
from drivers.oscilloscope import Acquisition, Input, Trigger
from drivers.power import open_load, open_supply
from drivers.scopes import open_oscilloscope
from drivers.sim.bench import Circuit, SimulatedBench
from drivers.sim.cable import LineNoise
from drivers.sim.pace import LONGEST_DEBT_S
from firmware_iface import framing
from firmware_iface.protocol import Command, Request, Result
from firmware_iface.values import Gains, Injection, Limits

BOOST = Circuit("boost", 100e3, 12, 100e-6, 0.1, 47e-6, 24)
BUCK = Circuit("buck", 100e3, 24, 100e-6, 0.1, 47e-6, 6)
LIMITS = Limits(0.05, 0.8, 32)
GAINS = Gains(0.0068, 0.0027, 0.5)


@contextlib.contextmanager
def connected(circuit=BOOST, **options):
    options = {"full_scale": 40, "scope": None} | options
    with SimulatedBench(circuit, **options) as bench, SerialConverter(bench.port) as converter:
        yield bench, converter


def hold(converter, duty, limits=LIMITS):
    converter.borrow(limits)
    converter.hold_duty(duty, slew=2)
    return converter.wait(0.6)


def store(converter, setpoint=23.6):
    converter.borrow(LIMITS)
    converter.try_gains(GAINS, setpoint, band=3)
    converter.wait(0.5)
    converter.commit()


def address(bench):
    return "127.0.0.1", int(bench.port.rpartition(":")[2])


@pytest.mark.parametrize("fixed_point", [False, True])
def test_each_build_regulates_the_true_output(fixed_point):
    with connected(fixed_point=fixed_point) as (bench, converter):
        assert converter.board.fixed_point == fixed_point
        store(converter)
        assert bench.truth().output == pytest.approx(23.6, abs=0.1)


@pytest.mark.parametrize(
    ("circuit", "duty", "volts"),
    [
        (Circuit("boost", 50e3, 72, 2.15e-3, 0.5, 2.2e-6, 240), 0.76, 289.5),
        (Circuit("sepic", 20e3, 12, 1e-3, 0.1, 470e-6, 12, 0.01, 1e-3, 47e-6), 0.5, 11.8),
        (Circuit("buck", 1e6, 12, 4.7e-6, 0.02, 22e-6, 1), 0.3, 3.53),
        (replace(BUCK, load=1000), 0.1, 12),
    ],
)
def test_unlike_converters_start_without_a_trip(circuit, duty, volts):
    with connected(circuit, full_scale=1.6 * volts) as (bench, converter):
        status = hold(converter, duty, Limits(0.02, 0.9, 1.3 * volts))
        assert bench.truth().output == pytest.approx(volts, rel=0.005)
        assert status.output == pytest.approx(volts, rel=0.015)


def test_the_adc_has_twelve_bits_and_half_a_count_of_noise():
    with connected(control_divider=4) as (_, converter):
        assert converter.board.control_rate == 25e3
        hold(converter, 0.5)
        converter.inject(Injection("duty", 0.0, bits=11))
        counts = converter.record(0, 2047, repeats=1).y / (40 / 4096)
    assert counts == pytest.approx(np.round(counts), abs=1e-3)
    assert counts.std() == pytest.approx(math.sqrt(0.5**2 + 1 / 12), rel=0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_a_pseudo_terminal_serves_one_host_after_another():
    with SimulatedBench(BOOST, full_scale=40, scope=None, pty=True) as bench:
        for _ in range(2):
            with SerialConverter(bench.port) as converter:
                assert converter.status().mode == "off"


def test_a_new_host_replaces_one_that_fell_silent():
    with (
        SimulatedBench(BOOST, full_scale=40, scope=None) as bench,
        socket.create_connection(address(bench), timeout=30) as frozen,
        SerialConverter(bench.port) as converter,
    ):
        assert converter.status().mode == "off"
        assert frozen.recv(1) == b""


def test_the_flash_is_on_disk_as_soon_as_it_is_written(tmp_path):
    with connected(state=tmp_path / "board") as (_, converter):
        store(converter)
        with connected(state=tmp_path / "board") as (reborn, other):
            assert other.wait(0.5).active == converter.status().stored
            assert reborn.truth().output_max == pytest.approx(23.6, rel=0.04)


def test_a_file_that_is_no_flash_image_is_refused_and_kept(tmp_path):
    (tmp_path / "flash.bin").write_bytes(b"notes")
    with pytest.raises(DeviceError, match="has 5 bytes"), connected(state=tmp_path):
        pass
    with pytest.raises(DeviceError, match="cannot keep"), connected(state=tmp_path / "flash.bin"):
        pass
    assert (tmp_path / "flash.bin").read_bytes() == b"notes"


def test_a_bench_leaves_no_thread_behind_even_if_it_fails_to_start():
    before = threading.active_count()
    with pytest.raises(DeviceError, match="no simulated oscilloscope"), connected(scope="crayon"):
        pass
    with connected(scope="keysight") as (bench, _):
        pass
    assert threading.active_count() == before
    with pytest.raises(RuntimeError, match="not running"):
        bench.truth()


def test_idle_time_passes_and_never_outruns_the_wall_clock():
    start = time.monotonic()
    with SimulatedBench(BOOST, full_scale=40, scope=None) as bench:
        while (simulated := bench.truth().time) < 0.2:
            time.sleep(0.05)
    assert simulated <= time.monotonic() - start


def test_the_oscilloscope_catches_a_step_of_the_electronic_load():
    falling = Trigger(source=2, probe=10, level=23.0, rising=False)
    with (
        connected(scope="keysight") as (bench, converter),
        open_oscilloscope(bench.scope_resource) as scope,
        open_load(bench.load_resource, limits=(5, 100)) as load,
    ):
        hold(converter, 0.5)
        scope.configure(Acquisition((Input(2, 10, 20, 25),), 5e-3, 1e6, falling))
        scope.arm()
        bench.truth()
        load.set_resistance(12)
        volts = scope.read(timeout=30)[2].volts
        assert volts.min() == pytest.approx(bench.truth().output_min, abs=0.1)
    assert volts.min() < 21.5
    assert volts[-500:].mean() == pytest.approx(24 / (1 + 0.1 / 3), abs=0.05)


def test_the_supply_moves_the_input():
    with (
        connected() as (bench, converter),
        open_supply(bench.supply_resource, limits=(5, 20)) as supply,
    ):
        supply.set_voltage(16)
        assert converter.wait(0.1).output == pytest.approx(16 * 24 / 24.1, abs=0.02)


@pytest.mark.parametrize(
    ("fault", "trip"),
    [
        (lambda faults: faults.short_output(), "over-current"),
        (lambda faults: faults.remove_load(), "over-voltage"),
        (lambda faults: faults.open_divider(), "lost-feedback"),
        (lambda faults: faults.scale_divider(1.5), "over-voltage"),
    ],
)
def test_a_fault_in_the_circuit_trips_the_firmware_and_can_be_mended(fault, trip):
    with connected() as (bench, converter):
        hold(converter, 0.5, replace(LIMITS, current=8))
        fault(bench.faults)
        bench.run_for(0.1)
        assert converter.status().trip == trip
        assert bench.truth().duty == 0
        bench.faults.mend_all()
        bench.run_for(0.1)
        converter.clear_trip()
        assert hold(converter, 0.5).output == pytest.approx(23.6, abs=0.1)


@pytest.mark.parametrize(("byte", "survivor"), [(0, 23.6), (20, 23.6), (96, 22.0)])
def test_a_power_cut_in_a_flash_write_stops_the_gate_and_leaves_a_whole_set(byte, survivor):
    with connected() as (bench, converter):
        store(converter)
        bench.faults.cut_power(at_flash_byte=byte)

        def restore_once_the_gate_is_low():
            while bench.truth().duty:
                time.sleep(0.01)
            bench.faults.restore_power()

        threading.Thread(target=restore_once_the_gate_is_low, daemon=True).start()
        with contextlib.suppress(DeviceError):
            store(converter, 22.0)
        assert converter.status().stored.setpoint == pytest.approx(survivor, abs=0.01)


@pytest.mark.parametrize("fault", ["fail", "drop"])
def test_a_spoilt_flash_stores_nothing(fault):
    with connected() as (bench, converter):
        bench.faults.spoil_flash(fault)
        with pytest.raises(DeviceError) as refusal:
            store(converter)
        assert (refusal.value.kind, converter.status().stored) == ("store-failed", None)


def test_a_reset_ends_a_loan():
    with connected() as (bench, converter):
        hold(converter, 0.5)
        bench.faults.reset_mcu()
        assert converter.status().mode == "off"


def test_a_pulled_cable_carries_nothing():
    with SimulatedBench(BOOST, full_scale=40, scope=None) as bench:
        with socket.create_connection(address(bench), timeout=30) as host:
            host.sendall(b"\0")
            while not readable(host):
                bench.faults.send_boot_noise(b"a")
            bench.faults.pull_cable()
            bench.faults.send_boot_noise(b"b")
            bench.faults.replug_cable()
            bench.faults.send_boot_noise(b"c")
            bench.faults.pull_cable(hang_up=True)
            assert host.makefile("rb").read().lstrip(b"a") == b"c"
        bench.faults.replug_cable()
        with SerialConverter(bench.port) as converter:
            assert converter.status().mode == "off"


def readable(host):
    return select.select([host], [], [], 0.01)[0]


@pytest.mark.parametrize(
    ("noise", "length", "damaged"),
    [
        (LineNoise(lose=0.1), 0.9, 0),
        (LineNoise(repeat=0.1), 1.1, 0),
        (LineNoise(damage=0.1), 1, 0.1),
    ],
)
def test_line_noise_comes_at_its_rate(noise, length, damaged):
    spoilt = noise.spoil(bytes(10_000), random.Random(0))
    assert len(spoilt) / 10_000 == pytest.approx(length, abs=0.01)
    assert np.count_nonzero(list(spoilt)) / 10_000 == pytest.approx(damaged, abs=0.01)


def test_a_paced_bench_is_never_quicker_than_a_real_one():
    with connected(baudrate=9600) as (bench, converter):
        began, simulated = time.perf_counter(), bench.truth().time
        converter.wait(0.2)
        simulated = bench.truth().time - simulated
        assert time.perf_counter() - began >= simulated - LONGEST_DEBT_S


def test_a_paced_bench_answers_no_sooner_than_the_wire_allows():
    """No driver: on a busy computer it repeats a request, and both directions carry at once."""
    request = Request(Command.STATUS, host=1, sequence=1)
    frame, decoder = framing.encode(request.encode()), framing.Decoder()
    with (
        SimulatedBench(BOOST, full_scale=40, scope=None, baudrate=9600) as bench,
        socket.create_connection(address(bench), timeout=30) as host,
    ):
        began, carried, messages = time.perf_counter(), len(frame), []
        host.sendall(frame)
        while not messages:
            byte = host.recv(1)
            assert byte
            carried += 1
            messages += decoder.feed(byte)
        assert time.perf_counter() - began >= carried * 10 / 9600
    assert request.reply_in(messages[0]).result == Result.OK
