"""Turns a circuit's equations into a power stage that the Cython module can step."""

import numpy as np
from scipy.linalg import expm

from cext.switched import TICKS_PER_PERIOD, Stage
from drivers.sim.circuit import V_FILTERED, ZERO, Circuit, modes, state_at_rest

__all__ = ["build_stage", "rewire"]

ADC_FILTER_PERIODS = 0.15
"""The time constant ahead of the ADC, in switching periods."""
ADC_NOISE_CODES = 0.5
SUPPLY_SWING_S = 0.02
"""How long the supply takes to move by the nominal input voltage."""
LONGEST_STEP_RADIANS = 0.25
"""Short enough that no commutation is stepped over, and a cubic follows the output."""
SHORTEST_STEP_TICKS = 32


def build_stage(circuit: Circuit, control_divider: int = 1, seed: int = 0) -> Stage:
    stage = Stage(state_at_rest(circuit).tolist(), control_divider, seed % 2**64)
    stage.noise = ADC_NOISE_CODES
    stage.supply_slew = circuit.input_voltage / (SUPPLY_SWING_S * circuit.switching_frequency)
    rewire(stage, circuit)
    return stage


def rewire(stage: Stage, circuit: Circuit) -> None:
    """Change the parts of a running stage. Currents and voltages carry over."""
    tick = 1 / (circuit.switching_frequency * TICKS_PER_PERIOD)
    for index, mode in enumerate(modes(circuit)):
        filtering = (mode.output - V_FILTERED) / (ADC_FILTER_PERIODS * TICKS_PER_PERIOD)
        per_tick = np.vstack([mode.rates * tick, filtering, mode.output, ZERO])
        fastest = np.abs(np.linalg.eigvals(per_tick[:4, :4])).max()
        stride = LONGEST_STEP_RADIANS / max(fastest, LONGEST_STEP_RADIANS / TICKS_PER_PERIOD)
        rows = [mode.output, mode.output @ per_tick, mode.switch_margin, mode.diode_margin]
        stage.set_mode(
            index,
            np.ascontiguousarray(expm(per_tick)),
            [row.tolist() for row in rows],
            max(round(stride), SHORTEST_STEP_TICKS),
        )
