"""Bench files for the reference converters, and an independent judge of the gains."""

from dataclasses import replace

import numpy as np
import tomli_w

ESR = 0.01


def bench_keys(converter, **sections):
    """A simulated bench for a converter of tests/plants.py, with these sections added to."""
    output = round(float(replace(converter, capacitor_resistance=ESR).output_voltage), 2)
    parts = ["input_voltage", "inductance", "inductor_resistance", "capacitance", "load"]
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


def judged_ms(converter, controller):
    """Ms by python-control on the averaged model, with one period of delay; inf if unstable."""
    import control

    plant = replace(converter, capacitor_resistance=ESR).plant(delay=1).system
    z = control.tf([1, 0], [1], plant.dt)
    kp, ki, kd, alpha = controller.kp, controller.ki, controller.kd, controller.alpha
    loop_gain = (kp + ki * z / (z - 1) + kd * (1 - alpha) * (z - 1) / (z - alpha)) * plant
    sensitivity = control.feedback(1, loop_gain)
    if np.abs(sensitivity.poles()).max() >= 1:
        return np.inf
    return np.abs(sensitivity(np.exp(1j * np.geomspace(1e-4, np.pi, 8000)))).max()
