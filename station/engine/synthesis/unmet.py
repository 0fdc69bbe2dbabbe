"""The refusals of a twin: a stage that oscillates by itself, and gains that miss a requirement."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from station.engine.analysis.limits import LimitName, cases_of, in_a_case
from station.engine.analysis.sheet import sheet_of
from station.engine.errors import DesignError
from station.engine.identification.plant import Plant
from station.engine.lti.population import Controllers
from station.engine.specification import LoopLimits
from station.engine.structures.controller import Compensator
from station.engine.twin.steps import Outcome, StepLimit, steps_of
from station.engine.twin.twin import Twin


def require_damped_cases(plants: Sequence[Plant], limits: LoopLimits) -> None:
    """Raises DesignError where the twin oscillates by itself, under any gains."""
    for case in cases_of(limits, plants):
        if case.runaway is None:
            continue
        assert plants[0].twin
        hertz = plants[0].twin.twin.sample.replica.circuit.switching_frequency
        cause = (
            f"at {abs(np.angle(case.runaway)) * hertz / math.tau:.0f} Hz, which no gains can cure. "
            "Damp that resonance, such as an input filter's or a coupling capacitor's"
        )
        if case.runaway.real < 0 and plants[0].twin.twin.fit.hypothesis.stated.loop.has_comparator:
            cause = (
                "at half the switching frequency, which no gains can cure. Raise the slope "
                "compensation to between half and all of the down-slope, and state it in [circuit]"
            )
        verb = "may oscillate" if case.kind == "doubt" else "oscillates"
        raise DesignError(
            f"With {case.where}, the twin {verb} by itself {cause}; or narrow the range.",
            "undamped-corner",
        )


def range_breach(name: LimitName, twin: Twin, controller: Compensator, cure: str) -> DesignError:
    limits, alone = twin.specification.limits, Controllers.of(controller)
    cases = (case for share in twin.in_range for case in share)
    worst = max(cases, key=lambda case: in_a_case(limits, case, alone).get(name, [0])[0])
    found = next(x for x in sheet_of(twin, controller).promises if name.startswith(x.name))
    if math.isinf(found.value) and name == "ms-range":
        return DesignError(f"These gains make the loop unstable {found.where}. {cure}", "unstable")
    if name == "ms-range":
        return DesignError(
            f"These gains give Ms = {found.value:.2f} {found.where}, and the twin's doubt allows "
            f"{'an unstable loop' if math.isinf(found.bound) else f'up to {found.bound:.2f}'} with "
            f"{worst.where}, above the limit of {limits.ms:g}. {cure}",
            "ms-above-limit",
        )
    unit = "°" if name == "phase-margin-range" else " dB"
    return DesignError(
        f"These gains give a {found.name.replace('-', ' ')} of {found.value:.1f}{unit} "
        f"{found.where}, and the twin does not show that it is {found.limit:g}{unit} or more. "
        f"{cure}",
        "margin-below-limit",
    )


def worst_step(twin: Twin, controller: Compensator) -> tuple[float, StepLimit, Outcome] | None:
    """The limit in volts that is missed furthest: its usage, its name and its run."""
    likeliest, others = steps_of(twin).outcomes(controller)
    found = [(x, name, each) for each in likeliest + others for name, x in each.usage.items()]
    return max((each for each in found if each[0] > 1), key=lambda each: each[0], default=None)


def step_breach(twin: Twin, controller: Compensator, whose: str) -> DesignError | None:
    """`whose` names the gains."""
    if (found := worst_step(twin, controller)) is None:
        return None
    (_, name, outcome), wanted = found, twin.requirements
    stated, band = outcome.run.firmware.stated, outcome.run.firmware.band
    seconds = outcome.periods * twin.plants[0].sample_time
    back = (
        f"take {1e6 * seconds:.0f} µs to bring"
        if seconds < math.inf
        else "are far too slow to bring"
    )
    text = {
        "dip": f"let the output move by {outcome.peak:.3g} V, and "
        f"{wanted.dip or 0:.3g} V is allowed",
        "recovery": f"{back} the output within {band:.3g} V, and "
        f"{1e6 * (wanted.recovery or 0):.0f} µs is allowed",
        "settling": f"do not bring the output within {band:.3g} V for good",
        "overshoot": f"overshoot by {outcome.peak:.3g} V, and "
        f"{wanted.overshoot or 0:.3g} V is allowed",
        "trip": f"take the output to {stated.setpoint + outcome.change.max():.3g} V, above its "
        f"trip at {stated.trip:g} V",
    }[name]
    doubt = "" if outcome.run.sample is twin.sample else ", with the twin's doubt"
    return DesignError(f"In {outcome.run.event}{doubt}, {whose} {text}.", "requirement-missed")
