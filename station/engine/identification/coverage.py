"""What a sweep leaves out: below it, above it and between its points. Too much is refused."""

import math

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.errors import DesignError
from station.engine.identification.fitting import Fit
from station.engine.identification.significance import DEVIATIONS
from station.engine.identification.spectra import squared
from station.engine.lti.bode import CLEAR_PHASE
from station.engine.lti.population import Controllers, peaks
from station.engine.lti.response import Response
from station.engine.specification import Specification

FEWEST_POINTS = 15
"""Three decades at five points each. With fewer, the scatter cannot be estimated."""
SPARSE_STEP = 1.3
"""The ratio of neighbouring frequencies at ten points a decade, as analysers round them."""
_WIDEST_STEP = math.log(1.5)
"""Between the points beside a resonance: room for six a decade. Fewer can hide its peak."""
_HIGH_ENOUGH = 1.0
"""Radians a sample. No loop with a period of delay crosses over beyond it."""
_RISEN = 3
"""Times the gain at DC. Only a resonance lifts a converter's gain so far."""
UNSEEN_Q = 3
"""Of a resonance above the sweep. Under the usual limit on Ms, a Q of 10 then stays stable."""
_DEAD = 1 / 20
"""Of the integral gain that the points alone would allow, which sparse ones can flatter 5-fold."""
_WORST_MISFIT = 0.25
"""Relative, in rms. Measured converters stay below 0.1."""


def check_count(points: int, sample_time: float) -> None:
    """Refuses a sweep with too few `points` up to a quarter of the control rate."""
    if points < FEWEST_POINTS:
        raise DesignError(
            f"The sweep has {points} points up to a quarter of the control rate, "
            f"{hertz(np.pi / 2, sample_time)}, and a design needs {FEWEST_POINTS}. Check "
            "--sample-time; or sweep with 20 points a decade, so that it misses no resonance.",
            "sparse-sweep",
        )


def check_points(omega: Array, response: ComplexArray, sample_time: float) -> None:
    """Refuses a sweep that does not run from the flat part of the response to its fall."""
    early = slice(max(int(np.searchsorted(omega, 1.5 * omega[0])), 4))
    gain, first = np.abs(response), response[early].mean()
    (slope, _), spread = np.polyfit(np.log(omega[early]), np.log(gain[early]), 1, cov=True)
    falls = slope + DEVIATIONS * math.sqrt(spread[0, 0]) < -1.2
    if abs(first.real) < math.cos(CLEAR_PHASE) * abs(first) or falls:
        raise DesignError(
            f"The sweep starts too high: at {hertz(omega[0], sample_time)}, the plant's response "
            "is not flat, so it does not show the gain or the resonance. Sweep from a tenth of "
            "the resonance. If it is flat on the analyser, check --measured and --running.",
            "short-sweep",
        )
    if np.median(gain[-3:]) > _RISEN * abs(first) and omega[-1] >= _HIGH_ENOUGH:
        raise DesignError(
            "The sweep's gain ends far higher than it starts, and a converter's falls. If the "
            "channels are swapped, save the output over the command. Else sweep past the "
            "resonance.",
            "short-sweep",
        )
    if omega[-1] < _HIGH_ENOUGH and np.median(gain[-3:]) > 0.5 * abs(first):
        raise DesignError(
            f"The sweep ends too low: at {hertz(omega[-1], sample_time)}, the gain has not yet "
            "fallen, so a resonance may lie above it. Sweep on to a quarter of the control rate, "
            f"{hertz(np.pi / 2, sample_time)}.",
            "short-sweep",
        )


def check_steps(frequency: Array, places: Array, widest: Array | float = _WIDEST_STEP) -> None:
    """Refuses a sweep whose step over one of `places`, in Hz, exceeds `widest` in ln(frequency)."""
    steps = np.pad(np.diff(np.log(frequency)), 1)
    after = np.searchsorted(frequency, places)
    for index in after[steps[after] > widest]:
        low, high = map(in_hertz, frequency[index - 1 : index + 1])
        raise DesignError(
            f"The sweep misses a resonance, or could: it has no point between {low} and {high}. "
            "Sweep with 20 points a decade or more.",
            "sparse-sweep",
        )


def check_fit(fitted: Fit, sample_time: float) -> None:
    """Refuses a sweep that steps over a fitted resonance, or that no stable model fits."""
    lines, poles = fitted.spectra, fitted.model.poles
    roots, in_hz = np.log(poles[poles.imag > 0]), 1 / (math.tau * sample_time)
    widest = np.maximum(_WIDEST_STEP, -2 * roots.real / np.abs(roots))
    check_steps(in_hz * lines.omega, in_hz * roots.imag, widest)
    gain = np.maximum(np.abs(lines.y), np.abs(lines.y - fitted.residual))
    passband = np.abs(lines.y) > 0.1 * np.abs(lines.y[:3]).mean()
    misfit = np.sqrt(np.mean(squared(fitted.residual / gain), where=passband))
    if not (misfit < _WORST_MISFIT and fitted.model.is_stable):
        raise DesignError(
            "No stable response fits the sweep. Check that a lag has a negative phase, and the "
            "units of the gain and the phase. If the points scatter widely, average for longer or "
            "inject more. A converter that is unstable by itself needs a closed-loop record.",
            "too-uncertain",
        )


def check_doubt(doubted: Response, points: Response) -> None:
    """Refuses a fit whose doubt allows a far slower loop than it, or its `points`, would alone."""
    gains = np.geomspace(1e-10, 1, 101) / points.values[0].real
    integrators = Controllers(np.outer(gains, [1, 0]), np.tile([1.0, -1], (len(gains), 1)))
    limit = Specification().ms
    allowed, *possible = (
        abs(gains[np.argmax(np.append(peaks(integrators, each).ms_bound[1:], np.inf) > limit)])
        for each in (doubted, Response.exact(doubted.omega, doubted.values), points)
    )
    if allowed < _DEAD * max(possible):
        raise DesignError(
            "The fit of this sweep leaves so much doubt that only a loop which hardly regulates "
            "would be safe. Sweep with more points or less scatter; leave out a noisy band with "
            "--start and --end; and give --delay if the sweep lacks the loop's delay.",
            "too-uncertain",
        )


def room(omega: Array, gain: Array, points: Array, last: float) -> Array:
    """The radius that a fit of this `gain` at `omega` is given where a sweep has no `points`.

    `last` is the gain at the last of them.
    """
    position, places = np.log(omega), np.log(points)
    # Below the sweep the response is flat, but for a slow, shallow step such as a thermal one.
    below = np.clip(0.1 * (places[0] - position), 0, 0.3)
    # Between points, a bend can grow with the distance. At ten a decade, modes cover that.
    after = np.clip(np.searchsorted(places, position), 1, len(places) - 1)
    nearest = np.minimum(position - places[after - 1], places[after] - position)
    between = np.clip(nearest - 0.12, 0, 0.4)
    # Above, a zero may slow the gain's fall, and there may be a resonance. One that is near has
    # lifted the last point already.
    ratio = np.maximum(omega / points[-1], 1)
    envelope = np.maximum(gain, last / ratio**2)
    above = envelope * np.maximum(UNSEEN_Q * (1 - ratio**-2), (ratio - 1) / 3)
    return np.asarray(gain * (below + between) + above)


def about_glitches(frequency: Array) -> list[str]:
    """A warning on the lone points at `frequency`, in Hz, if there are any."""
    listed = ", ".join(map(in_hertz, frequency[:6]))
    return [
        f"The sweep has lone points far from their neighbours, at {listed}. They were taken "
        "for glitches and left out. If they are sharp resonances, sweep there more densely."
    ] * bool(listed)


def hertz(omega: float, sample_time: float) -> str:
    """A frequency in radians a sample, as text in Hz with three digits."""
    return in_hertz(omega / (math.tau * sample_time))


def in_hertz(frequency: float) -> str:
    return f"{float(f'{frequency:.3g}'):,.10g} Hz"
