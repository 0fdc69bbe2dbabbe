"""Which circuit a board is: the stated one, or that with a part which its user left out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from station.engine.data_sheet import StatedCircuit
from station.engine.loops import Loop
from station.engine.twin.fit import Fit, Lines, Search
from station.engine.twin.hypothesis import Hypothesis, Setting
from station.engine.twin.unknowns import Parts, output_farads

_AS_LIKELY = 6.0
"""Of χ²: odds of 1 in 20. A part that was not stated must gain twice this."""
_SUSPECT = 25.0
"""Of χ², for each measurement. The right circuit leaves less in nine cases of ten."""
_KICK = 2.0
"""Deviations: across the edge of conduction, or past a neighbouring resonance."""
_PURSUED = 2
"""Added parts. Each is first fitted from one start, and the best so many from others too."""
_QUALITY = 4.0
"""Of a filter that is tried. Damped ones have 1, and undamped ones 15."""


class Evidence(NamedTuple):
    """All that a fit depends on."""

    stated: StatedCircuit
    loop: Loop
    sample_time: float
    settings: tuple[Setting, ...]
    data: tuple[Lines, ...]
    is_delay_known: bool


class Fits(NamedTuple):
    as_stated: Fit
    likely: tuple[Fit, ...]
    """The likeliest first, and then its rivals."""


@lru_cache(maxsize=4)
def fits_of(evidence: Evidence) -> Fits | None:
    """None if the stated circuit cannot hold the measured output."""
    stated, loop, sample_time, settings, data, is_delay_known = evidence
    first = Hypothesis.of(stated, loop, sample_time, settings)
    if (fit := Search(replace(first, is_delay_known=is_delay_known), data).run()) is None:
        return None
    found = _explored([fit])
    best = min(found, key=_score)
    if is_suspect(best):
        added = sorted(filter(None, (Search(x, data).run() for x in _additions(best))), key=_score)
        found += _explored([x for x in added[:_PURSUED] if x.cost < best.cost]) + added[_PURSUED:]
    found.sort(key=_score)
    return Fits(best, tuple(x for x in found if _score(x) < _score(found[0]) + _AS_LIKELY))


def _explored(fits: Sequence[Fit]) -> list[Fit]:
    """With both places of the pulse; and from other starts, while none explains the data."""
    found = [each for fit in fits for each in (fit, *_other_alignment(fit))]
    return [*map(_kicked, found)] if all(map(is_suspect, found)) else found


def _score(fit: Fit) -> float:
    return fit.cost + 2 * _AS_LIKELY * bool(fit.hypothesis.addition)


def is_suspect(fit: Fit) -> bool:
    """Whether it leaves more of the data, or of the markings, than the right circuit would."""
    return fit.cost > _SUSPECT * len(fit.search.data) > 0


def _other_alignment(fit: Fit) -> list[Fit]:
    """The pulse's place in its period decides how the delay and the ripple move with the duty."""
    hypothesis = fit.hypothesis
    stated = hypothesis.stated
    if stated.digital.is_centred is not None or stated.loop.modulates != "duty":
        return []
    other = replace(hypothesis, is_centred=not hypothesis.is_centred)
    search = Search(other, fit.search.data, fit.sample.replica)
    return list(filter(None, [search.run(fit.x)]))


def _kicked(fit: Fit) -> Fit:
    """The best of the fit, and of those from markings with one inductor or capacitor well off."""
    search, unknowns = fit.search, fit.hypothesis.parts.unknowns
    steps = _KICK * np.eye(len(fit.x))[[n for n, x in enumerate(unknowns) if x.unit in ("H", "F")]]
    starts = sorted([*steps, *-steps, *(fit.x + steps), *(fit.x - steps)], key=search.cost)
    return min([fit, *filter(None, map(search.run, starts[:3]))], key=_score)


def _additions(fit: Fit) -> Iterator[Hypothesis]:
    """Each part that boards have and schematics leave out, sized by where the fit misses."""
    hypothesis, circuit = fit.hypothesis, fit.hypothesis.parts.circuit
    rate, point = circuit.switching_frequency / hypothesis.pulses, hypothesis.settings[0].point
    farads, fitted = output_farads(circuit), output_farads(fit.sample.replica.circuit)
    more = max(fitted - farads, farads / 3)
    miss = max(fit.misses, key=lambda each: each.rms)
    worst = float(miss.omega[np.argmax(np.abs(miss.errors) / miss.doubt)])

    def having(addition: str, **parts: Any) -> Hypothesis:
        added = Parts(replace(circuit, **parts), hypothesis.parts.given)
        return replace(hypothesis, parts=added, addition=addition)

    yield replace(hypothesis, sense_pole=min(worst, 1), addition="a filter ahead of the ADC")
    if not circuit.second_capacitance:
        ohms = 1 / (max(worst, 0.1) * rate * more)
        yield having("a second bank", second_capacitance=more, second_capacitor_resistance=ohms)
    linear = fit.sample.as_measured(0)
    if linear and not circuit.saturation_current:
        amps = abs(float(linear.sampled.steady.state[0])) + point.amps / 2
        yield having("an inductor that saturates", saturation_current=amps)
    for omega in rate * np.array(_unexplained_resonances(fit) or [worst]):
        if not circuit.input_inductance:
            ohms = 0.1 * point.volts**2 / (point.amps * hypothesis.stated.setpoint)
            yield having(
                "an input filter",
                input_inductance=ohms / omega,
                input_capacitance=1 / (ohms * omega),
                input_inductor_resistance=ohms / _QUALITY / 2,
                input_capacitor_resistance=ohms / _QUALITY / 2,
            )
        if not circuit.second_stage_inductance:
            henries = (1 / more + 1 / farads) / omega**2
            yield having(
                "a second LC stage",
                second_stage_inductance=henries,
                second_stage_capacitance=more,
                second_stage_inductor_resistance=omega * henries / _QUALITY / 2,
                second_stage_capacitor_resistance=omega * henries / _QUALITY / 2,
            )


def _unexplained_resonances(fit: Fit) -> Sequence[float]:
    """Radians a sample, of the measured resonance at which the fit is furthest off."""
    found = [
        (abs(miss.errors[n] / miss.doubt[n]), float(miss.omega[n]))
        for miss, lines in zip(fit.misses, fit.search.data, strict=True)
        for ring in lines.rings
        if not any(abs(math.log(ring / own)) < 0.05 for own in _own_rings(fit))
        for n in [int(np.abs(miss.omega - ring).argmin())]
    ]
    return [omega for _, omega in sorted(found)[-1:]]


def _own_rings(fit: Fit) -> list[float]:
    linear = fit.sample.as_measured(0)
    poles = linear.poles**linear.sampled.pulses if linear else np.zeros(0)
    return [float(np.angle(pole)) for pole in poles if pole.imag > 0]
