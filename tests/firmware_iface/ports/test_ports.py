import json
import signal
import subprocess
import sys
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.errors import DeviceError
from drivers.mcu import SerialConverter
from drivers.mcu.link import Link
from firmware_iface.protocol import Command, Result, State
from firmware_iface.sequence import prbs
from firmware_iface.values import Injection
from judges import emulators, step_cost
from judges.firmware.rig import response
from judges.plants import Converter, true_ms

CALL_INSTRUCTIONS = 8  # that the measurement counts around a step, at most


@pytest.fixture
def cross_tools(tool):
    return lambda port: [tool(name) for name in emulators.TOOLS[port]]


def tune(folder, url, hertz, volts, *options):
    (folder / "bench.toml").write_text(emulators.BENCH.format(**locals()), encoding="utf-8")
    command = [sys.executable, "-m", "station", "tune", folder / "bench.toml", "--yes", "--json"]
    run = subprocess.run(
        [*command, *options, "--out", folder / "run"],
        cwd=emulators.ROOT,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout
    return json.loads(run.stdout)


def assert_tuned(result, plant):
    assert result["committed"]
    assert result["verification"]["ms"] == pytest.approx(result["robustness"]["ms"], rel=0.05)
    ms = true_ms(plant, SimpleNamespace(**result["controller"]))
    assert ms < 1.6 * 1.02
    assert ms > 1.45 or result["robustness"]["ms_corners"] > 1.95  # at one limit or the other


def assert_computes_its_transfer_function(converter, running):
    """From one window of its own samples: on the AVR, with an int of 16 bits."""
    converter.borrow(None)
    played = converter.inject(Injection("duty", 0.02, bits=6))
    samples = converter.record(0, 63, repeats=1)
    duty = samples.u - played.amplitude * prbs(6)
    # What is left is the integrator's state at the start, and the rounding to PWM steps.
    left = (duty - response(running.gains, running.setpoint - samples.y))[1:]
    assert np.ptp(duty) > 5 / converter.board.pwm_steps > 4.9 * np.ptp(left)


def test_the_cortex_m4f_is_tuned_in_qemu(cross_tools, tmp_path):
    cross_tools("cortex-m4f")
    with emulators.running("cortex-m4f", tmp_path) as qemu:
        result = tune(tmp_path, qemu.url, 100e3, 23.6)
    assert_tuned(result, Converter("boost", 12, 0.5, 100e-6, 0.1, 47e-6, 24, 100e3).plant())


def test_the_stm32_with_a_pi_of_its_own_and_the_probe_is_tuned_in_qemu(cross_tools, tmp_path):
    cross_tools("stm32f4")
    with emulators.running("stm32f4", tmp_path) as qemu:
        result = tune(tmp_path, qemu.url, 100e3, 23.6, "--controller", "pi")
    plant = Converter("boost", 12, 0.5, 100e-6, 0.1, 47e-6, 24, 100e3).plant()
    truth = true_ms(plant, SimpleNamespace(**result["controller"]))
    assert result["committed"]
    assert truth <= 1.6
    assert result["verification"]["ms"] == pytest.approx(truth, rel=0.05)
    own_ki = result["before"]["ki"]
    assert own_ki == pytest.approx(2e-5, rel=0.1)  # The station was not told it.
    assert result["controller"]["ki"] > 2 * own_ki
    assert (tmp_path / "discovery.hex").exists()


def test_the_uno_is_tuned_in_simavr_and_starts_on_its_eeprom(cross_tools, tmp_path):
    cross_tools("atmega328p")
    with emulators.running("atmega328p", tmp_path) as uno:
        result = tune(tmp_path, uno.url, 31250, 22.8)
        with SerialConverter(uno.url) as converter:
            before = converter.status().steps
            uno.process.send_signal(signal.SIGUSR1)
            emulators.await_that(lambda: converter.status().steps < before)
            status = converter.wait(1.5)
            assert_computes_its_transfer_function(converter, status.active)
    assert_tuned(result, Converter("boost", 12, 0.5, 1e-3, 0.3, 1e-3, 24, 31250 / 16).plant())
    assert status.active.gains.ki == pytest.approx(result["controller"]["ki"], rel=1e-4)
    assert status.output == pytest.approx(22.8, abs=0.1)


def test_the_library_fits_its_budget_on_the_cortex_m4f(cross_tools, tmp_path):
    cross_tools("cortex-m4f")
    footprint = emulators.footprint(tmp_path)
    assert 1000 < footprint.code <= 14_000
    assert 100 < footprint.ram <= 704


def test_no_step_takes_over_200_instructions_on_the_cortex_m4f(cross_tools, tmp_path):
    cross_tools("cortex-m4f")
    elf = step_cost.build_for_arm("Cortex-M4F, float", tmp_path)
    bound, seen = step_cost.bound_on_arm(elf), step_cost.measured_on_arm(elf)
    assert 30 < seen.ordinary - CALL_INSTRUCTIONS <= 118
    assert 0.9 * bound < seen.worst - CALL_INSTRUCTIONS <= bound <= 200


def test_probe_takes_40_instructions_and_3_kb_on_the_cortex_m4f(cross_tools, tmp_path):
    cross_tools("cortex-m4f")
    cost = step_cost.probe_cost("Cortex-M4F, float", tmp_path)
    assert 20 < cost.instructions <= 40
    assert 1000 < cost.code <= 3072


@pytest.mark.parametrize(
    ("port", "file", "sound", "stopping"),
    [
        (
            "cortex-m4f",
            "power_stage.c",
            "{ INTERRUPT_PEND",
            "{ static int n; if (n < 5000 && ++n) INTERRUPT_PEND",
        ),
        ("atmega328p", "main.c", "ADCSRA |= ", "if (milliseconds < 300) ADCSRA |= "),
    ],
)
def test_watchdog_resets_a_board_whose_control_interrupt_stops(
    cross_tools, tmp_path, port, file, sound, stopping
):
    cross_tools(port)
    source = emulators.write_sources(tmp_path) / "ports" / port / file
    source.write_text(source.read_text("utf-8").replace(sound, stopping), "utf-8")
    with emulators.running(port, tmp_path) as board, closing(Link(board.url, 115200, None)) as link:

        def borrower():
            with suppress(DeviceError):  # it does not answer between the NMI and the reset
                return State.decode(link.request(Command.STATUS).body).borrower

        link.greet()
        assert link.request(Command.BORROW, 30, 400, 800, 1000).result == Result.OK
        emulators.await_that(lambda: borrower() == 0)
