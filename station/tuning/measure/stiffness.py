"""Finds from small signals how stiff the load is, as a battery is, and says what that has cost.

Such a load holds its voltage, so a limit on the output's swing does not protect it. But in a Buck,
a Boost and a SEPIC alike, a duty that is off by Δd for n switching periods moves the inductor's
current by n·Δd / (D·(1 − D)) times its own ripple. The load takes the part of that which is in
phase with the output. So its current is known in ripples, with no component values.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.errors import DeviceError
from firmware_iface.values import Injection, Status
from station import readable
from station.engine.converter.conduction import continuous_duty
from station.engine.converter.load_current import Answer, answer_of, lossless_gain
from station.engine.errors import DesignError
from station.engine.loops.current import CURRENT_SHARE
from station.tuning.excitation import UNBOUNDED, Room, summed, values
from station.tuning.measure.deciding import STEP
from station.tuning.measure.sampling import affordable, record_repeat
from station.tuning.rig.rigs import Rig

_RIPPLES = 0.25
"""The load's peak swing. It cannot reverse a current of three quarters of the ripple or more. A
resistor takes less under the usual signal, unless the ripple is under 8% of its current."""
CREST = 3.5  # a filtered sequence's peak over its rms
_BITS = 6, 10
"""The fewest and the most. A sequence lasts about 1,000 switching periods, since a longer one at a
slow control rate would have to be too small to show."""
_REPEATS = 2, 8, 32  # of each look: a noisy sensor needs the later ones
_READINGS = 64  # give a current's rms to 9%
_FREE = 0.9
"""Of the setpoint. A load that lets the output fall below it takes at most a fifth more current
for the usual swing of 2%."""
_DISCONTINUOUS = 0.95  # of the lossless duty. Losses only raise it, and dead time is less
_TOO_FAINT = "no-response", "no-excitation", "not-stabilised", "too-uncertain", "too-few-samples"
CURE = (
    "To test safely, use a resistor or an electronic load in place of the battery, or have the "
    "firmware report its current to the probe. A very large capacitor or discontinuous conduction "
    "can answer alike: if nothing holds this output, set stiff_load = false under [experiment]."
)


class _Current(NamedTuple):
    """That a loop of the board reports, in amps."""

    mean: float
    variance: float
    limit: float


def may_be_held(found_at: float, status: Status) -> bool:
    """False if the output has just come up from `found_at` volts, as no battery's would."""
    return found_at > _FREE * status.output


def harmless_amplitude(rig: Rig, status: Status, bits: int) -> float:
    """Of a sequence of that length on the duty, even if nothing but the inductor opposes it."""
    largest_sum = np.abs(summed(values(Injection("duty", 1, bits)))).max()
    return _duty_steps(rig, status) / float(largest_sum)


def after_a_look(rig: Rig, status: Status, input_voltage: Callable[[], float | None]) -> Rig:
    """The rig, with the ceiling that small signals show. Raises DeviceError if none is usable."""
    minds_the_load = rig.bench.experiment.stiff_load
    usual, quiet = rig.room(status), _currents(rig)
    if not (minds_the_load or quiet):
        return rig
    amplitude = min(harmless_amplitude(rig, status, _bits(rig)), usual.duty)
    for repeats in _REPEATS:
        amplitude, answer, excited = _look(rig, status, amplitude, repeats)
        growth = _duty_steps(rig, status) / (CREST * answer.load_swing)
        is_stiff = minds_the_load and CREST * answer.output * growth < usual.output
        if is_stiff and repeats == _REPEATS[0] and _is_discontinuous(rig, status, input_voltage()):
            is_stiff = minds_the_load = False
        ripples = _RIPPLES / (CREST * growth) if is_stiff else None
        reported = list(_growths(quiet, excited, ripples))
        growth = min(reported, default=growth if is_stiff else math.inf)
        if growth == math.inf or CREST * answer.output * growth >= usual.output:
            return rig
        ceiling = Room(math.inf, CREST * answer.output * growth, amplitude * growth)
        if answer.is_clear:
            break
        amplitude = min(ceiling.amplitude, STEP * amplitude, usual.duty)
    if is_stiff and not reported and answer.is_far_weaker:
        raise _stiff(f"answers the {rig.loop.command} far more weakly than a free output would")
    if not ceiling.output:
        raise _stiff("does not show a signal that is small enough for any load")
    return replace(rig, ceiling=ceiling)


def stiffness_warnings(rig: Rig, status: Status) -> tuple[str, ...]:
    """Where the ceiling has at least halved the signal."""
    usual, ceiling = replace(rig, ceiling=UNBOUNDED).room(status), rig.ceiling
    if 2 * ceiling.duty < usual.duty:
        return (_held_still(rig),)
    if 2 * ceiling.output > usual.output or 2 * ceiling.amplitude > usual.duty:
        return ()
    held = f"the test signal was held to {readable.si(ceiling.output, 'V', 2)} at the output."
    if rig.current_sensors():
        return (f"To keep the current within its limits, {held}",)
    return (
        f"The output answers as if a battery held it. To keep the current small, {held} {CURE}",
    )


@contextmanager
def naming_a_stiff_load(rig: Rig, status: Status) -> Iterator[None]:
    """Data that is too faint under a ceiling is the load's fault."""
    try:
        yield
    except DesignError as error:
        # A ceiling on the command is a precaution, and no sign that the load is stiff.
        if math.isfinite(rig.ceiling.duty) and error.kind not in _TOO_FAINT:
            raise
        for warning in stiffness_warnings(rig, status):
            raise DeviceError(f"{warning} That was too little: {error}", "stiff-load") from error
        raise


def too_much_command(rig: Rig, cause: str, what: str) -> DeviceError:
    return DeviceError(f"{cause}: lower {what}. {_held_still(rig)}", "stiff-load")


def _held_still(rig: Rig) -> str:
    return (
        f"In case a battery holds the output, a test moves the {rig.loop.command} by no more than "
        f"{rig.loop.swing(rig.ceiling.duty)}. With a resistor or an electronic load, set "
        "stiff_load = false under [experiment], which allows a larger signal."
    )


def too_much_for_the_load(rig: Rig, cause: str, swing: float, what: str) -> DeviceError:
    moved, allowed = (readable.si(volts, "V", 2) for volts in (swing, rig.ceiling.output))
    return DeviceError(
        f"{cause} would move the output by {moved}, and this load's current allows {allowed}. "
        f"Lower {what}. {CURE}",
        "stiff-load",
    )


def _stiff(what: str) -> DeviceError:
    return DeviceError(
        f"The output {what}, as with a battery or another stiff load. A larger signal could drive "
        f"a harmful current both ways, so the test has stopped. {CURE}",
        "stiff-load",
    )


def _look(
    rig: Rig, status: Status, amplitude: float, repeats: int
) -> tuple[float, Answer, list[_Current]]:
    """The amplitude as played, and what the output and the reported currents did under it."""
    report = rig.reporting("Pilot run")
    played = rig.converter.inject(Injection("duty", amplitude, _bits(rig)))
    repeats = affordable(rig, repeats << (_BITS[1] - played.bits), played.bits)
    first, again = (record_repeat(rig, played, repeats, report) for _ in range(2))
    currents = _currents(rig)
    rig.converter.inject(None)
    share, span = rig.loop.share(status.duty), rig.loop.span(status.duty)
    gain = lossless_gain(rig.bench.converter.topology, share, status.output) / span
    return played.amplitude, answer_of((first.u, again.u), (first.y, again.y), gain), currents


def _currents(rig: Rig) -> list[_Current]:
    readings = ((loop.readings(_READINGS), loop.limits) for loop in rig.current_sensors())
    return [
        _Current(float(np.mean(amps)), float(np.var(amps)), limits.output_voltage)
        for amps, limits in readings
    ]


def _growths(
    quiet: list[_Current], excited: list[_Current], ripples: float | None
) -> Iterator[float]:
    """How many times the signal each current allows. One that does not answer is another's.

    A stiff load's may not reverse either. Its rms under the signal is `ripples` of its ripple.
    """
    for before, now in zip(quiet, excited, strict=True):
        if now.variance > 2 * before.variance:
            amps, rms = abs(before.mean), math.sqrt(now.variance - before.variance)
            room = before.limit - amps
            if ripples:  # A ripple that reverses it by itself still leaves a small signal.
                room = min(room, max(amps - rms / ripples / 2, amps / 4))
            yield CURRENT_SHARE * room / (CREST * rms)


def _is_discontinuous(rig: Rig, status: Status, input_voltage: float | None) -> bool:
    """Then the current stops in every period, so it can neither build up nor reverse."""
    if not input_voltage:
        return False
    step_up = abs(status.output / input_voltage)
    share = rig.loop.share(status.duty)
    return share < _DISCONTINUOUS * continuous_duty(rig.bench.converter.topology, step_up)


def _duty_steps(rig: Rig, status: Status) -> float:
    """The duty's error, summed over control periods, that moves the current by `_RIPPLES`."""
    return _RIPPLES * rig.loop.ripple_steps(status.duty) / rig.periods_per_step


def _bits(rig: Rig) -> int:
    fewest, most = _BITS
    return max(most - int(math.log2(rig.periods_per_step)), fewest)
