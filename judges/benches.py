"""Bench files for the reference converters, and an independent judge of the gains."""

import tomllib
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import tomli_w
from scipy import linalg

from station.bench.file import bench_text, read_bench
from station.tuning.rig.simulation import serve

ESR = 0.01
ADC_FILTER_PERIODS = 0.15


def _as_simulated(converter):
    return replace(converter, capacitor_resistance=converter.capacitor_resistance or ESR)


def bench_keys(converter, **sections):
    """A simulated bench for a converter of judges/plants.py, with these sections added to."""
    output = round(float(_as_simulated(converter).output_voltage), 2)
    parts = ["input_voltage", "inductance", "inductor_resistance", "capacitance", "load"]
    parts += ["capacitor_resistance"] * bool(converter.capacitor_resistance)
    if converter.topology == "sepic":
        parts += ["second_inductance", "coupling_capacitance"]
    keys = {
        "converter": {
            "topology": converter.topology,
            "switching_frequency": converter.frequency,
            "output_voltage": output,
        },
        "limits": {"duty": [0.05, 0.88], "output_voltage": 1.35 * output},
        "simulation": {name: getattr(converter, name) for name in parts},
    }
    for name, added in sections.items():
        keys[name] = keys.get(name, {}) | added if isinstance(added, dict) else added
    return {"format": 1, **keys}


def write_bench(folder, converter, **sections):
    path = folder / "bench.toml"
    path.write_text(tomli_w.dumps(bench_keys(converter, **sections)), encoding="utf-8")
    return path


def live_bench(folder, converter, **sections):
    return live(read_bench(write_bench(folder, converter, **sections)), folder)


@contextmanager
def live(described, folder):
    """A running simulator, and the bench file that reaches it as it would reach hardware."""
    with serve(described, folder / "flash") as (served, simulator):
        path = folder / "live.toml"
        path.write_text(bench_text(served), encoding="utf-8")
        yield path, simulator


def edit_bench(path, **sections):
    """Add keys to sections. None removes a section."""
    keys = tomllib.loads(path.read_text(encoding="utf-8"))
    for name, added in sections.items():
        keys[name] = keys.get(name, {}) | added if isinstance(added, dict) else added
    kept = {name: value for name, value in keys.items() if value is not None}
    path.write_text(tomli_w.dumps(kept), encoding="utf-8")


def judged_ms(converter, controller):
    """Ms by python-control on the averaged model, with one period of delay; inf if unstable."""
    return _ms(_as_simulated(converter).plant(delay=1).system, controller)


def sampled_ms(converter, controller, control_divider=1):
    """The same on the exact model of what the MCU samples. Continuous conduction only."""
    return _ms(sampled_plant(converter, control_divider), controller)


def sampled_plant(converter, control_divider=1):
    """The circuit's map from one ADC sample to the next, linearised, and the computation delay.

    Averaging puts the duty's effect in mid-period; it really acts at the gate's falling edge.
    """
    import control

    stage, period = _as_simulated(converter), 1 / converter.frequency

    def flow(on):
        """Of the circuit's state, the ADC's filter and the constant 1."""
        a, b, c = stage._switched(on)
        rates = linalg.block_diag(a, 0, 0)
        rates[:-2, -1] = b
        rates[-2, :-1] = np.append(c, -1) / (ADC_FILTER_PERIODS * period)
        return rates

    on, off = flow(1), flow(0)
    first, second = (
        linalg.expm(rates * share * period)
        for rates, share in ((on, stage.duty), (off, 1 - stage.duty))
    )
    whole = second @ first
    a = whole[:-1, :-1]
    steady = np.append(np.linalg.solve(np.eye(len(a)) - a, whole[:-1, -1]), 1)
    b = (second @ (on - off) @ first @ steady)[:-1] * period
    powers = [np.linalg.matrix_power(a, n) for n in range(control_divider + 1)]
    step = control_divider * period
    held = control.ss(powers[-1], sum(powers[:-1]) @ b, np.eye(len(a))[-1], 0, step)
    return control.tf(held) * control.tf([1], [1, 0], step)


def _ms(plant, controller):
    import control

    z = control.tf([1, 0], [1], plant.dt)
    kp, ki, kd, alpha = controller.kp, controller.ki, controller.kd, controller.alpha
    loop_gain = (kp + ki * z / (z - 1) + kd * (1 - alpha) * (z - 1) / (z - alpha)) * plant
    sensitivity = control.feedback(1, loop_gain)
    if np.abs(sensitivity.poles()).max() >= 1:
        return np.inf
    return np.abs(sensitivity(np.exp(1j * np.geomspace(1e-4, np.pi, 8000)))).max()
