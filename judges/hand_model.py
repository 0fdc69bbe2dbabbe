"""The truth about a simulated bench over its range of line and load, from hand-written equations.

It shares no code with the product. `volts` is the supply's, and `amps` is what all the loads draw
together at the setpoint. A controller has `num` and `den`, in falling powers of z.
"""

import math
from functools import cached_property

import numpy as np

from judges.hand_plant import linearised, steady_state
from judges.hand_stage import stage_of
from judges.hand_steps import step

LINES, LOADS = 5, 9
BESIDE_THE_EDGE = 0.002
"""Of the amps at the edge of conduction."""
SMALL_STEP = 1e-4
"""Of the load."""


class Truth:
    """Of a bench file's keys. The factors are of every inductor, and of the output's capacitors."""

    def __init__(self, keys, inductance=1.0, capacitance=1.0):
        self.keys, self._plants = keys, {}
        self._stage = stage = stage_of(keys, inductance, capacitance)
        self.setpoint = keys["converter"]["output_voltage"]
        self.volts = stage.supply
        self.amps = self.setpoint * stage.siemens + stage.amps + stage.watts / self.setpoint

    def stage(self, volts, amps):
        loads = {name: getattr(self._stage, name) for name in ("siemens", "amps", "watts")}
        scaled = {name: value * amps / self.amps for name, value in loads.items()}
        return self._stage.but(supply=volts, **scaled)

    def plant(self, volts, amps, output=None):
        """At the setpoint, or at another `output`. None if no command gives that."""
        if (point := (volts, amps, output)) not in self._plants:
            self._plants[point] = linearised(
                self.stage(volts, amps),
                output or self.setpoint,
                self.keys["simulation"].get("control_divider", 1),
                self.keys["converter"]["switching_frequency"],
            )
        return self._plants[point]

    def edge(self, volts):
        """The amps below which the rectifier's current stops, or None if that is out of range."""
        if self._stage.reverses:
            return None

        def valley(amps):
            found = steady_state(self.stage(volts, amps).but(reverses=1), self.setpoint)
            return found[2] if found else math.nan

        low, high = self._range("output_current", self.amps)
        below, above = valley(low), valley(high)
        if not below < 0 < above:
            return None
        for _ in range(8):  # it is nearly straight
            amps = low + (high - low) * below / (below - above)
            if abs(amps - high) < 1e-5 * amps:
                break
            low, below, high, above = high, above, amps, valley(amps)
        return amps

    def _range(self, key, otherwise):
        return self.keys.get("requirements", {}).get(key, (otherwise, otherwise))

    @cached_property
    def points(self):
        """The (volts, amps) of a grid over the requirements, and beside the edge of conduction."""
        low, high = self._range("output_current", self.amps)
        loads = np.linspace(math.sqrt(low), math.sqrt(high), LOADS)[1:-1] ** 2
        found = []
        for volts in np.linspace(*self._range("input_voltage", self.volts), LINES).tolist():
            edge = self.edge(volts)
            beside = [edge * (1 + side * BESIDE_THE_EDGE) for side in (-1, 1)] if edge else []
            every = {low, high, *np.clip([*loads, *beside], low, high).tolist()}
            found += [(volts, amps) for amps in sorted(every)]
        return found

    def ms(self, controller, volts, amps):
        """Infinite if the loop is unstable, or if no command gives the setpoint."""
        plant = self.plant(volts, amps)
        return plant.ms(controller) if plant else math.inf

    def worst_ms(self, controller):
        """The largest Ms of `points`, with its volts and amps."""
        return max((self.ms(controller, *point), *point) for point in self.points)

    def load_step(self, controller, volts, amps_from, amps_to, rounded=True, **options):
        """A `Step`. The options are `seconds`, and a `seed` that gives the ADC its noise."""
        return self._step(controller, [(volts, amps_from), (volts, amps_to)], rounded, **options)

    def line_step(self, controller, amps, volts_from, volts_to, rounded=True, **options):
        """The same for the supply, which moves at once, or at a `slew` in volts a second."""
        return self._step(controller, [(volts_from, amps), (volts_to, amps)], rounded, **options)

    def _step(self, controller, ends, rounded, **options):
        stages, plants = [self.stage(*end) for end in ends], [self.plant(*end) for end in ends]
        return step(self.keys, controller, stages, plants, rounded, **options)

    def steps(self, controller, rounded=True, **options):
        """The required load step both ways at three lines, by (volts, amps_from, amps_to)."""
        ends = self.keys["requirements"]["load_step"]
        return {
            (volts, *way): self.load_step(controller, volts, *way, rounded, **options)
            for volts in np.linspace(*self._range("input_voltage", self.volts), 3).tolist()
            for way in (ends, ends[::-1])
        }

    def worst_step(self, controller, rounded=True, **options):
        """That of `steps` with the largest dip. Another may recover later."""
        return max(self.steps(controller, rounded, **options).values(), key=lambda one: one.dip)

    def load_iae(self, controller, volts, amps):
        """Volt-seconds for each amp of a small step. Infinite where Ms is."""
        if math.isinf(self.ms(controller, volts, amps)):
            return math.inf
        change = SMALL_STEP * (amps or self.amps)
        return self.load_step(controller, volts, amps, amps + change, rounded=False).iae / change
