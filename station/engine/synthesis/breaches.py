"""The refusal for gains that break a limit: which limit, where, and by how much."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from station.engine.analysis.advice import point_name
from station.engine.analysis.assessment import evaluate
from station.engine.analysis.limits import LimitName, Usage, option_of, usage
from station.engine.arrays import Array
from station.engine.converter.corners import circuits_at_corners, worst_corner
from station.engine.converter.current_mode import undamped_resonance
from station.engine.converter.line_corners import line_ends
from station.engine.errors import DesignError
from station.engine.identification.plant import Plant
from station.engine.lti.population import Controllers
from station.engine.specification import LoopLimits
from station.engine.structures.controller import Compensator
from station.engine.structures.structure import scaled
from station.engine.synthesis.problem import Problem

_CURE = "Lower them, or design new ones."


def first_breach(
    plants: Sequence[Plant], controller: Compensator, limits: LoopLimits
) -> DesignError | None:
    """The error for the first limit that is broken, at the point where it is broken most.

    The effort is left out: it keeps the duty quiet, and a design may lie exactly on it.
    """
    alone, limits = Controllers.of(controller), replace(limits, effort=None)
    usages = [usage(limits, plant, alone) for plant in plants]
    for name, share, index in _worst(usages):
        if not share <= 1:
            where = f" at {point_name(plants, index)}" if len(plants) > 1 else ""
            return _breach(name, plants[index], controller, limits, where)
    if not plants[0].twin:
        return None
    from station.engine.synthesis.unmet import step_breach  # a design with no twin starts faster

    return step_breach(plants[0].twin.twin, controller, "these gains")


def _worst(usages: Sequence[Usage]) -> Iterator[tuple[LimitName, float, int]]:
    """Each limit, with its highest usage and the index of the plant that has it."""
    for name in dict.fromkeys(name for each in usages for name in each):
        index = int(np.argmax([each.get(name, [0])[0] for each in usages]))
        yield name, float(usages[index][name][0]), index


def require_damped_corners(plants: Sequence[Plant], limits: LoopLimits) -> None:
    """Raises DesignError where the stage may oscillate by itself at a corner, under any gains."""
    if plants[0].twin:
        from station.engine.synthesis.unmet import require_damped_cases

        require_damped_cases(plants, limits)
        return
    for plant in plants if limits.at_corners else ():
        lowest = line_ends(plant, limits.line_tolerance)[0]
        if pole := undamped_resonance(plant, lowest):
            raise DesignError(
                f"This SEPIC rings at {abs(pole) / (2 * math.pi * plant.sample_time):.0f} Hz with "
                f"a Q of {abs(pole) / (-2 * pole.real):.0f}. Under a current command, its coupling "
                f"capacitor may then oscillate by itself at {1 - lowest:.0%} less input "
                "voltage. Put a resistor and a capacitor in series across it; or measure at the "
                "lowest input and full load, and give --line-tolerance 0.",
                "undamped-corner",
            )
        for solved in circuits_at_corners(plant, limits.tolerance, limits.line_tolerance):
            if solved.oscillates:
                raise DesignError(
                    f"With {solved.factors._replace(capacitance=1)}, this stage's current loop may "
                    "oscillate by itself at half the switching frequency, which no gains can cure. "
                    "Raise the slope compensation to between half and all of the down-slope.",
                    "undamped-corner",
                )


def _breach(
    name: LimitName, plant: Plant, controller: Compensator, limits: LoopLimits, where: str
) -> DesignError:
    loop = evaluate(plant, controller)
    if not loop.stable:
        return DesignError(f"These gains make the loop unstable{where}. {_CURE}", "unstable")
    if plant.twin and name.endswith("-range"):
        from station.engine.synthesis.unmet import range_breach

        return range_breach(name, plant.twin.twin, controller, _CURE)
    if name == "ms":
        return DesignError(
            f"These gains give Ms = {loop.ms:.3f}{where}, and the data allows up to "
            f"{loop.ms_bound:.3f}, above the limit of {limits.ms:g}. {_CURE}",
            "ms-above-limit",
        )
    if name == "ms-corners":
        ms, corner = worst_corner([plant], controller, limits.tolerance, limits.line_tolerance)
        fault = "make the loop unstable" if math.isinf(ms) else f"give Ms = {ms:.2f}"
        return DesignError(
            f"These gains {fault}{where} at the corner with {corner}. The data "
            f"does not show that the limit there, {limits.ms_corners:g}, is met. {_CURE}",
            "corner-above-limit",
        )
    if name == "duty-noise":
        noise = plant.loop.swing(loop.duty_noise * plant.sensor_noise)
        return DesignError(
            f"These gains put {noise} rms of noise on the {plant.loop.command}{where}, above the "
            f"limit of {plant.loop.swing(limits.duty_noise or 0)}. {_CURE}",
            "noise-above-limit",
        )
    found, least = f"{loop.phase_margin_deg:.1f}°", f"{limits.phase_margin or 0:g}°"
    if name == "gain-margin":
        found, least = f"{loop.gain_margin_db:.1f} dB", f"{limits.gain_margin:g} dB"
    return DesignError(
        f"These gains give a {name.replace('-', ' ')} of {found}{where}, and the data does not "
        f"show that it is {least} or more. {_CURE}",
        "margin-below-limit",
    )


def no_safe_gains(problem: Problem, candidate: Array) -> DesignError:
    """The DesignError for a search that found no safe gains. It names the limit at fault."""
    slowest = problem.structure.polynomials(scaled(candidate[None], 1e-6))
    usages = [usage(problem.aims, plant, slowest) for plant in problem.plants]
    broken = option_of(next((name for name, share, _ in _worst(usages) if share > 1), "ms"))
    if broken == "ms":
        return DesignError(
            f"The data is too uncertain to show that any gains keep Ms below "
            f"{problem.specification.ms:g}. Capture a longer record with a stronger excitation, "
            "or raise the limit."
        )
    return DesignError(
        f"The data does not show that any gains meet the limit of --{broken}. Relax it, or capture "
        "a longer record with a stronger excitation."
    )
