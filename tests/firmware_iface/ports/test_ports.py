import json
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.mcu import SerialConverter
from firmware_iface.sequence import prbs
from firmware_iface.values import Injection
from tests import emulators
from tests.firmware_iface.rig import response
from tests.plants import Converter, true_ms

BENCH = """
format = 1
converter = {{ topology = "boost", switching_frequency = {hertz}, output_voltage = {volts} }}
limits = {{ duty = [0.05, 0.8], output_voltage = 32 }}
experiment = {{ capture = "mcu" }}
mcu = {{ port = "{url}" }}
"""


@pytest.fixture
def cross_tools(tool):
    return lambda port: [tool(name) for name in emulators.TOOLS[port]]


def tune(folder, url, hertz, volts):
    (folder / "bench.toml").write_text(BENCH.format(**locals()), encoding="utf-8")
    command = [sys.executable, "-m", "station", "tune", folder / "bench.toml", "--yes", "--json"]
    run = subprocess.run(
        [*command, "--out", folder / "run"], cwd=emulators.ROOT, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout
    return json.loads(run.stdout)


def assert_tuned(result, plant):
    assert result["committed"]
    assert result["verification"]["ms"] == pytest.approx(result["robustness"]["ms"], rel=0.05)
    assert 1.45 < true_ms(plant, SimpleNamespace(**result["controller"])) < 1.6 * 1.02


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
    assert 1000 < footprint.code <= 13_500
    assert 100 < footprint.ram <= 704

    counts = emulators.instructions_per_step(tmp_path)
    assert len(counts) > 500
    assert 30 < min(counts) <= max(counts) <= 100
