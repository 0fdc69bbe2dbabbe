"""What the user should know about a design that is safe."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from station.engine.analysis.assessment import Assessment
from station.engine.converter import conduction, current_mode
from station.engine.converter.corner import Place, corner_factors
from station.engine.converter.corners import basis, circuits_at_corners, corners_in_words
from station.engine.converter.law_corners import turns_continuous
from station.engine.converter.power_stage import power_stage
from station.engine.converter.topologies import TRAITS, follows_the_laws, may_have_coupling
from station.engine.data.sweep import Measurement
from station.engine.identification.coverage import UNSEEN_Q
from station.engine.identification.plant import Plant
from station.engine.lti.transfer import TransferFunction
from station.engine.specification import LoopLimits

_NOISY = 100.0
"""max|C·S| over its value at DC: twice that of the livelier of two makers' own loops."""
_NEAR_HALF_THE_RATE = 0.4
"""A resonance between here and half the rate nearly triples a sweep's last point."""
_RINGING = 0.5
"""Of the pole at z = −α: a Q of 1.9 at half the switching frequency, where designers aim at 1."""


def point_name(points: Sequence[Measurement | Plant], index: int) -> str:
    """The name of an operating point for a message: its own, or "point 2"."""
    return points[index].name or f"point {index + 1}"


def about_corners(ms: float, corner: Place, limits: LoopLimits) -> Iterator[str]:
    """A warning if `ms`, that of the worst corner, is above the corners' limit."""
    cure = "Design with --objective regulation, or give --tolerance, to keep the corners safe."
    if math.isinf(ms):
        yield f"The loop is predicted to be unstable at the corner with {corner}. {cure}"
    elif ms > limits.ms_corners:
        yield (
            f"The loop is fragile: at the corner with {corner}, Ms is predicted to reach "
            f"{ms:.2f}. {cure}"
        )


def about_points(
    plants: Sequence[Plant], assessments: Sequence[Assessment], limits: LoopLimits
) -> Iterator[str]:
    """Warnings on how far the gains hold, and on each operating point's data."""
    twin = plants[0].twin.twin if plants[0].twin else None
    is_one_point = len(plants) == 1 and not (twin and twin.requirements.has_range)
    if is_one_point and limits.at_corners and basis(plants[0]) != "scaling":
        yield (
            f"The figures hold for the operating point that was measured, with the line within "
            f"{100 * limits.line_tolerance:.3g}% and L and C within {limits.tolerance:.0%}. For a "
            "wider line or another load, add records of the extremes."
        )
    elif is_one_point:
        yield (
            "The figures hold for the operating point that was measured. At another input voltage "
            "or load the loop may be unstable: add records of the extremes."
        )
    yield from _about_noise(plants, assessments, limits)
    is_measured = not twin or twin.fit.hypothesis.stated.is_measured
    for index, (plant, assessment) in enumerate(zip(plants, assessments, strict=True)):
        where = f"{point_name(plants, index)}: " if len(plants) > 1 else ""
        found = (
            *(plant.warnings if is_measured else ()),
            *_about_the_sign(plant),
            *_about_the_basis(plant, limits),
            *_about_conduction(plant, limits),
            *(_about_point(plant, assessment) if is_measured else ()),
        )
        yield from (where + text for text in found)


def _about_noise(
    plants: Sequence[Plant], assessments: Sequence[Assessment], limits: LoopLimits
) -> Iterator[str]:
    """With no limit on it, a search spends any amount of noise for a little more speed."""
    steady = [(g, a) for g, a in zip(plants, assessments, strict=True) if not g.needs_feedback]
    gain = max((loop.effort * abs(plant.dc_gain) for plant, loop in steady), default=0)
    if limits.effort is None and limits.duty_noise is None and _NOISY < gain < math.inf:
        yield (
            f"This compensator amplifies the sensor's noise strongly: at its worst frequency, an "
            f"error moves the {plants[0].loop.command} {gain:.0f} times as far as it takes to "
            "correct it. Give --effort or --duty-noise for a quieter loop."
        )


def looks_discontinuous(plant: Plant) -> bool:
    """Whether the response is that of one slow pole for more than a decade."""
    lag = -np.degrees(np.unwrap(np.angle(plant.values / plant.dc_gain)))
    corner = plant.omega[np.argmax(lag > 45)]
    near = plant.omega <= 12 * corner
    one_pole = plant.dc_gain / (1 + 1j * plant.omega[near] / corner)
    return bool(corner < 0.03 and np.abs(plant.values[near] / one_pole - 1).max() < 0.5)


def has_unstable_zero(model: TransferFunction) -> bool:
    """Whether a real zero lies beyond 1, near enough to matter: the step starts the wrong way."""
    zeros = model.zeros
    return bool(np.any((zeros.imag == 0) & (zeros.real > 1) & (zeros.real < 10)))


def _about_the_sign(plant: Plant) -> Iterator[str]:
    if plant.sign > 0 > plant.loop.sign:
        yield (
            f"The converter's gain is positive: a higher {plant.loop.command} raises the reading. "
            "A resonant stage does that only below the peak of its gain, where it switches hard. "
            "Check the polarity and the operating point before you use these gains."
        )
    elif plant.sign < 0 < plant.loop.sign:
        yield (
            f"The converter's gain is negative: more {plant.loop.command} lowers the reading. Only "
            "negative gains suit that. If a probe inverts a signal and the firmware does not, they "
            "drive the output away: check the polarity before you use them."
        )


def _about_the_basis(plant: Plant, limits: LoopLimits) -> Iterator[str]:
    spread = limits.tolerance, limits.line_tolerance
    if basis(plant) == "scaling":
        yield (
            f"The corners lean on no law of the converter, since {_why_no_circuit(plant)}. They "
            f"only keep a margin, with {corners_in_words([plant], *spread)}. That predicts nothing "
            "of another input voltage or other parts: measure at the lowest and the highest input."
        )
        return
    solved = circuits_at_corners(plant, *spread)
    if limits.line_tolerance and any(each.there.modulation.sets_period for each in solved):
        yield (
            "A tank changes its response sharply across its resonance, and one point may not show "
            "how. Its low corners are a rough prediction: measure at the lowest input voltage too."
        )
    if beyond := [
        each.factors for each in solved if each.fit is solved[0].fit and not each.is_reached
    ]:
        yield (
            f"With {beyond[0]._replace(capacitance=1)}, this stage may be unable to hold its "
            f"output at any {plant.loop.command}. That corner is taken only as far as it can. "
            "Check the stage at its lowest input and full load."
        )


def _why_no_circuit(plant: Plant) -> str:
    if not plant.topology:
        return "no --topology is given"
    if not TRAITS[plant.topology].variants:
        return "its topology is not one that the station knows"
    return f"no circuit of the topology {plant.topology} was found to explain this loop's data"


def _about_conduction(plant: Plant, limits: LoopLimits) -> Iterator[str]:
    stage = conduction.discontinuous_stage(plant)
    if current_mode.applies(plant) or plant.has_continuous_peer or plant.twin:
        return
    is_natural = not (follows_the_laws(plant) or plant.loop.commands_duty)  # as in a bridge
    if is_natural or not (stage or looks_discontinuous(plant)):
        return
    text = "The response has one slow pole and no resonance, as in discontinuous conduction. "
    add = "add a record at the lowest line and 1.2 times full load."
    factors = corner_factors(plant, limits.tolerance, limits.line_tolerance)
    if circuits_at_corners(plant, limits.tolerance, limits.line_tolerance):
        text += (
            "The data does not show how near continuous conduction is, so the corners take it to "
            "be at the edge. Gains that suit both are many times slower than this point alone "
            f"allows. To measure it instead, {add}"
        )
    elif stage is None:
        text += (
            "These gains can be unstable in continuous conduction, and the data does not show how "
            f"near that is: a lower line or a larger inductance can be enough. So {add}"
        )
        if not plant.topology:
            text += " With --topology, the corners may be able to predict it."
    elif edge := next((each for each in factors if turns_continuous(plant, each)), None):
        text += (
            f"It may be continuous with {edge._replace(capacitance=1)}, so the corners include a "
            "prediction of that response. Gains that suit both are many times slower "
            f"than this point alone allows. To measure it instead, {add}"
        )
    else:
        text += (
            "It stays so at every corner. These gains can be unstable in continuous conduction, "
            f"which this unit enters at {stage.load_at_the_edge:.1f} times this load current."
        )
    if stage and not plant.input_voltage:
        text += (
            " The input voltage is read from the gain, as if the load were a resistor. With "
            "another load the edge may be nearer."
        )
    if not plant.switching_frequency:
        text += " If u is a current command, title its column 'u (A)' or 'u (full scale)'."
    yield text


def _about_point(plant: Plant, assessment: Assessment) -> Iterator[str]:
    if current_mode.applies(plant):
        yield from _about_current_mode(plant)
    else:
        yield from _about_voltage_mode(plant, assessment)
    top_hz = plant.swept[1] / (2 * np.pi * plant.sample_time) if plant.swept else math.inf
    if assessment.crossover_hz > top_hz / 20 and top_hz * plant.sample_time < 0.1:
        yield (
            f"The sweep ends at {top_hz:.0f} Hz, and the doubt above it may hold the loop back. "
            "Sweep on to half of the control rate."
        )
    elif top_hz * plant.sample_time < _NEAR_HALF_THE_RATE:
        yield (
            f"The sweep ends at {top_hz:.0f} Hz. Above it, the bound has room for a resonance with "
            f"a Q of {UNSEEN_Q}, which can hold the loop back. An undamped second LC filter can "
            "exceed that. Sweep on to half of the control rate to rule both out."
        )
    elif assessment.ms_bound > 1.1 * assessment.ms:
        cure = "A longer record, or a stronger and faster excitation,"
        cure = "More points, or less scatter," if plant.swept else cure
        yield (
            f"The data is uncertain: Ms is estimated at {assessment.ms:.2f}, but may be "
            f"{assessment.ms_bound:.2f}. {cure} "
            "would allow a faster loop."
        )


def _about_current_mode(plant: Plant) -> Iterator[str]:
    if current_mode.has_fragile_coupling(plant):
        yield (
            "Under a current command, a SEPIC's coupling capacitor loses its damping as the input "
            "falls. The corners allow for that only where the data shows its resonance, so measure "
            "at the lowest input voltage too."
        )
    if plant.needs_feedback:
        yield (
            "The converter integrates or is unstable without its loop, as on a constant-power "
            "load. Much lower gains are then unsafe too, and so is holding the "
            f"{plant.loop.command} still."
        )
    if plant.loop.measures_output and (alpha := current_mode.subharmonic_pole(plant)) > _RINGING:
        yield (
            "There is too little slope compensation: the current loop rings at half the switching "
            f"frequency, with a Q of {2 / math.pi * (1 + alpha) / (1 - alpha):.1f}. That limits "
            "these gains, and at a lower input voltage it may oscillate. Raise the ramp to between "
            "half and all of the inductor current's down-slope, and tune again."
        )


def _about_voltage_mode(plant: Plant, assessment: Assessment) -> Iterator[str]:
    hidden_hz = plant.hidden_from / (2 * np.pi * plant.sample_time)
    stage = power_stage(plant)
    may_hide = may_have_coupling(*stage.topologies) or not stage.is_recognised
    if may_hide and plant.hidden_height is None and assessment.crossover_hz > hidden_hz / 2:
        risk = (
            f"noise may hide its second resonance above {hidden_hz:.0f} Hz, and Ms may then exceed "
            "the bound. A measurement of the running loop, or a longer or cleaner record, rules "
            "that out."
        )
        cure = "With --topology sepic, the bound has room for it."
        yield f"In a SEPIC, {risk}" if plant.topology else f"If this is a SEPIC, the {risk} {cure}"
    if plant.hidden_height is not None and plant.topology is None:
        yield (
            "The response may be a SEPIC's, so the bound leaves room for a second resonance that "
            "the data does not show. If this is a Boost or a Buck, say so with --topology."
        )
    elif plant.hidden_height is not None and not follows_the_laws(plant):
        yield (
            "A stage with two inductors, such as a Ćuk, can have a second resonance that the data "
            "does not show. The gains leave room for one, which can make the loop slower."
        )
    elif plant.hidden_height is not None:
        yield (
            "The data does not show this SEPIC's second resonance: its notch cancels it, or noise "
            "hides it. The gains leave room for it, which can make the loop slower. Cleaner "
            "records, at the lowest and the highest input voltage, would show it."
        )
