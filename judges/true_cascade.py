"""The true loops of a simulated bench in average current mode. Nothing here uses the engine."""

import control
import numpy as np

from judges.plants import polynomials
from judges.true_loop import SampledStage
from station.bench.schema import Bench

OUTER_DIVIDER = 2
_OMEGA = np.geomspace(1e-4, np.pi, 2000)


def true_cascade_ms(keys, inner, outer):
    """Ms of the current loop with its reference held, and of the voltage loop around it.

    Both are infinite if the whole is unstable.
    """
    bench = Bench.model_validate(keys)
    sampled = SampledStage(bench)
    linear = sampled.linearised(bench.converter.output_voltage)
    sensed = np.eye(len(linear.a))[sampled.stage.names.index("sensed")]
    stage = control.ss(linear.a, linear.b[:, None], [sensed, linear.c], np.zeros((2, 1)), 1)
    forward = stage * control.ss(control.tf(*polynomials(inner), 1) * control.tf(1, [1, 0], 1))
    held = control.feedback(forward, np.array([[1.0, 0.0]]))[1, 0]
    # The reference stays for a period of the voltage loop.
    powers = [np.linalg.matrix_power(held.A, k) for k in range(OUTER_DIVIDER + 1)]
    around = control.ss(powers[-1], sum(powers[:-1]) @ held.B, held.C, 0, 1)
    voltage_loop = around * control.ss(control.tf(*polynomials(outer), 1))
    if np.abs(control.feedback(voltage_loop).poles()).max() >= 1:
        return np.inf, np.inf
    loops = forward[0, 0], voltage_loop
    return tuple(float(1 / np.abs(1 + loop(np.exp(1j * _OMEGA))).min()) for loop in loops)
