"""Power stages with what real boards add: an ESR, an input filter, a second LC stage."""

from dataclasses import asdict, dataclass, replace
from itertools import product

import numpy as np

from judges.corners import corners
from judges.plants import Converter, random_converter, true_ms

KINDS = "plain", "second-stage", "input-filter", "cuk", "sense-filter"


@dataclass(frozen=True)
class Filtered(Converter):
    """A stage whose topology may be "cuk" too. A filter is (L, C, the inductor's resistance)."""

    input_filter: tuple | None = None
    second_stage: tuple | None = None
    sense_pole: float | None = None
    """Radians a second."""

    def _switched(self, on):
        """Each row is one inductor's voltage or one capacitor's current, as a sum of the states."""
        off, r, esr = 1 - on, self.inductor_resistance, self.capacitor_resistance
        i1, i2, v1, vc, i_in, v_in, i_out, v_out, sensed, one = np.eye(10)
        line = v_in if self.input_filter else self.input_voltage * one
        fed = {"buck": i1, "boost": off * i1, "sepic": off * (i1 + i2), "cuk": i2}[self.topology]
        if self.second_stage:
            node = vc + esr * (fed - i_out)
            taken, output = i_out, v_out
        else:
            node = output = (vc + esr * fed) * self.load / (self.load + esr)
            taken = node / self.load
        across = {
            "buck": on * line - node,
            "boost": line - off * node,
            "sepic": line - off * (v1 + node),
            "cuk": line - off * v1,
        }[self.topology]
        rows = {0: (across - r * i1) / self.inductance, 3: (fed - taken) / self.capacitance}
        if self.coupling_capacitance:
            seen = off if self.topology == "sepic" else 1
            rows[1] = (on * v1 - seen * node - r * i2) / self.second_inductance
            rows[2] = (off * i1 - on * i2) / self.coupling_capacitance
        if self.input_filter:
            henries, farads, ohms = self.input_filter
            rows[4] = (self.input_voltage * one - v_in - ohms * i_in) / henries
            rows[5] = (i_in - (on if self.topology == "buck" else 1) * i1) / farads
        if self.second_stage:
            henries, farads, ohms = self.second_stage
            rows[6] = (node - v_out - ohms * i_out) / henries
            rows[7] = (i_out - v_out / self.load) / farads
        if self.sense_pole:
            rows[8], output = self.sense_pole * (output - sensed), sensed
        states, matrix = list(rows), np.array(list(rows.values()))
        return matrix[:, states], matrix[:, -1], output[states]

    def analog(self, omega):
        """The response as a circuit simulator gives it, at `omega` radians a control period."""
        a, b, c, feedthrough, _ = self._averaged()
        s = 1j * np.asarray(omega)[:, None, None] * self.frequency
        return np.linalg.solve(s * np.eye(len(a)) - a, b[:, None])[..., 0] @ c + feedthrough

    @property
    def lowest_resonance(self):
        """Radians a control period."""
        return np.abs(np.linalg.eigvals(self._averaged()[0])).min() / self.frequency

    def load_step(self, samples=6000):
        """The output's change at a fixed duty, after a thousandth more of the load's current."""
        loaded = replace(self, load=self.load / 1.001)
        a, _, c, _, output = loaded._averaged()
        source = self.duty * self._switched(1)[1] + (1 - self.duty) * self._switched(0)[1]
        start, end = (np.linalg.solve(each, -source) for each in (self._averaged()[0], a))
        rates, modes = np.linalg.eig(a / self.frequency)
        weights = (c @ modes) * np.linalg.solve(modes, start - end)
        ringing = (np.exp(np.outer(np.arange(samples), rates)) @ weights).real
        return output - self.output_voltage + ringing


def worst_filtered_ms(stage, controller, factors=(0.8, 0.9, 1, 1.1, 1.2)):
    """At the eight corners, each with the added filter's L and C at every pair of `factors`."""
    name = "second_stage" if stage.second_stage else "input_filter"
    henries, farads, ohms = getattr(stage, name)
    filters = [(x * henries, y * farads, ohms) for x, y in product(factors, repeat=2)]
    return max(
        true_ms(replace(corner, **{name: parts}).plant(), controller)
        for corner, parts in product(corners(stage), filters)
    )


def stage_of_kind(kind, seed):
    """The first stage of that kind which this seed gives."""
    rng = np.random.default_rng(seed)
    while (drawn := random_stage(rng))[0] != kind:
        pass
    return drawn[1]


def random_stage(rng):
    """One of `KINDS`, and a stage of that kind. Half have an ESR."""

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    kind, stage = str(rng.choice(KINDS)), Filtered(**asdict(random_converter(rng)))
    while kind == "cuk" and stage.topology != "sepic":
        stage = Filtered(**asdict(random_converter(rng)))
    rate = 2 * np.pi * stage.frequency
    if kind == "cuk":  # its output has a Buck's small ripple
        stage = replace(stage, topology="cuk", capacitance=stage.capacitance * between(0.2, 1))
    if rng.random() < 0.5:
        stage = replace(
            stage, capacitor_resistance=1 / (between(0.1, 3) * rate * stage.capacitance)
        )
    if kind == "second-stage":
        farads, corner = stage.capacitance * between(0.1, 1), between(0.08, 0.8) * rate
        in_series = 1 / (1 / farads + 1 / stage.capacitance)
        henries = 1 / (corner**2 * in_series)
        stage = replace(stage, second_stage=(henries, farads, corner * henries / between(1, 15)))
    if kind == "input-filter":  # its peak impedance is a tenth of the stage's own, up to all of it
        own = stage.input_voltage**2 * stage.load / stage.output_voltage**2
        corner, q = between(0.02, 0.2) * rate, between(3, 10)
        ohms = own * between(0.1, 1) / q
        stage = replace(stage, input_filter=(ohms / corner, 1 / (ohms * corner), ohms / q))
    if kind == "sense-filter":
        stage = replace(stage, sense_pole=between(0.1, 1) * rate)
    return kind, stage
