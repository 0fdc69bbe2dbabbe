"""From a circuit that ngspice solved, by way of an export, to gains for the averaged model."""

import json

import control
import numpy as np
import pytest

from drivers.sim.circuit import Circuit
from judges.plants import CONVERTERS, OMEGA
from judges.spice import prbs_duties, solve
from station.cli.app import run

CIRCUITS = {
    "boost-12v": Circuit("boost", 100e3, 12, 100e-6, 0.1, 47e-6, 24),
    "sepic-12v": Circuit("sepic", 100e3, 12, 100e-6, 0.1, 100e-6, 12, 0.01, 100e-6, 10e-6),
}


@pytest.fixture(scope="module", params=CIRCUITS)
def solved(request, tool, tmp_path_factory):
    duties = prbs_duties(0.5, 0.01, bits=10, periods=2500)
    folder = tmp_path_factory.mktemp("ngspice")
    return request.param, solve(tool("ngspice"), CIRCUITS[request.param], duties, folder)


def in_8_bits(volts):
    step = 1.25 * np.ptp(volts) / 255
    return step * np.round(volts / step)


def as_an_oscilloscope_would(waves, rate):
    time = np.arange(1.7e-6, waves.time[-1], 1 / rate)
    return [time, *(in_8_bits(np.interp(time, waves.time, x)) for x in (waves.gate, waves.output))]


def ms_on_the_averaged_model(name, gains):
    plant = CONVERTERS[name].plant(delay=1).system
    z = control.tf([1, 0], [1], plant.dt)
    pid = gains["kp"] + gains["ki"] * z / (z - 1) + gains["kd"] * (z - 1) / z
    sensitivity = control.feedback(1, pid * plant)
    assert np.abs(sensitivity.poles()).max() < 1
    return np.abs(sensitivity(np.exp(1j * OMEGA))).max()


@pytest.mark.parametrize(
    ("rate", "least_ms"),
    [(6.1371e6, 1.4), (None, 1.4), (2.4713e6, 1.1), (7.3e6, 1.1)],
    ids=["8 bits", "uneven steps", "coarse", "in step with the gate"],
)
def test_gains_hold_on_the_averaged_model(solved, rate, least_ms, tmp_path, capsys):
    name, waves = solved
    columns = np.column_stack(as_an_oscilloscope_would(waves, rate) if rate else waves[:3])
    path = tmp_path / "scope.csv"
    np.savetxt(path, columns, "%.8e", ",", header="x-axis,1,2\nsecond,Volt,Volt", comments="")
    # Tracking uses the limit on Ms to the full, so a wrong duty shows on either side of it.
    flags = ["--u", "1", "--u-kind", "gate", "--y", "2", "--objective", "tracking", "--json"]
    assert run(["design", str(path), *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["sample_time"] == pytest.approx(1e-5, rel=1e-5)
    assert least_ms < ms_on_the_averaged_model(name, result["controller"]) <= 1.05 * 1.6
