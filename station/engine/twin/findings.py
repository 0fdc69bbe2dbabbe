"""What a fit says of a board: its parts beside their markings, and where its circuit misses."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from station.engine.errors import DesignError
from station.engine.twin.figures import FittedPart
from station.engine.twin.fit import Fit
from station.engine.twin.twin import Twin

_OFF = 1.3
"""A factor. An inductor or a capacitor of 20% tolerance lies within it."""
_SETTING = 1.12
"""The same for the load, which a user knows better."""
_WHY = {
    ("F", False): "Ceramics lose capacitance under bias, and electrolytics as they dry.",
    ("F", True): "The board or its load may have a second bank.",
    ("H", False): "It may be saturating. If so, give saturation_current.",
    ("H", True): "Check the part.",
}


def parts_of(fit: Fit) -> tuple[FittedPart, ...]:
    moves, deviations = fit.hypothesis.moves(fit.x), np.sqrt(np.diag(fit.covariance)).tolist()
    return tuple(
        FittedPart(
            each.name,
            each.unit,
            each.start if each.is_marked else None,
            each.start * math.exp(moves[each.name]),
            deviation * each.spread,
        )
        for each, deviation in zip(fit.hypothesis.parts.unknowns, deviations, strict=False)
    )


def mismatch(twin: Twin) -> DesignError:
    """For a twin that is not trusted, and without which the requirements cannot be judged."""
    return DesignError(
        f"{_where_it_misses(twin, twin.fits.as_stated)} So it cannot predict other points, or "
        "volts. Correct [circuit] or give your netlist; or remove [requirements], and measure the "
        "extremes as [[points]].",
        "circuit-mismatch",
    )


def findings(twin: Twin) -> Iterator[str]:
    """Warnings."""
    fit, stated = twin.fit, twin.fits.as_stated
    if not fit.search.data:
        yield (
            "Nothing was measured. These gains rest on the stated circuit alone, with one period "
            "of delay and the usual doubt of each part. Measure the board before you use them."
        )
        return
    if not twin.is_trusted:
        yield f"{_where_it_misses(twin, stated)} So no figure here rests on [circuit]."
        return
    if addition := fit.hypothesis.addition:
        rivals = {each.hypothesis.addition for each in twin.fits.likely} - {addition, ""}
        also = "".join(f" It may as well be {each}." for each in sorted(rivals))
        yield (
            f"{_where_it_misses(twin, stated)} With {addition}, it misses by {fit.misfit:.1%}, so "
            f"the twin has that, with a wide doubt.{also} This is a guess, and so is all that is "
            "predicted from it: add the true part to [circuit], or measure the extremes."
        )
    elif twin.misses:
        yield (
            f"{_where_it_misses(twin, stated)} The bounds are wider for it, but it may grow at "
            "other points: complete [circuit], or measure the extremes."
        )
    for part in parts_of(fit):
        share = part.value / (part.marked or part.value)
        if part.unit in ("H", "F") and not 1 / _OFF < share < _OFF:
            yield f"The {part.label} is {share:.0%} of its marking. {_WHY[part.unit, share > 1]}"
    for given, found in zip(twin.measured_at, fit.sample.settings, strict=True):
        if abs(math.log(found.point.amps / given.amps)) > math.log(_SETTING):
            yield (
                f"The measurement is said to have {given}, and looks more like {found.point}. "
                "Check how the bench was set."
            )


def _where_it_misses(twin: Twin, fit: Fit) -> str:
    miss, loop = max(fit.misses, key=lambda each: each.rms), twin.plants[0].loop
    command = max((each.command for each in fit.misses), key=abs)
    name, scale = max(fit.scales.items(), key=lambda each: abs(each[1]))
    worst = int(np.argmax(np.abs(miss.errors) / miss.doubt))
    hertz = float(f"{miss.omega[worst] / (math.tau * twin.plants[0].sample_time):.2g}")
    text = (
        f"The stated circuit misses the measured response by {miss.rms:.0%}, most near "
        f"{hertz:g} Hz."
    )
    if abs(scale) > max(miss.rms, 0.05):
        what = "input voltage" if name.startswith("line") else name.replace("_", " ")
        return (
            f"To explain the measurement, the stated circuit needs {math.exp(scale):.3g} times its "
            f"{what}. That suggests a wrong input voltage, turns ratio or scale of the data."
        )
    if abs(command) > max(miss.rms, 0.05):
        return (
            f"{text} It also needs {math.exp(command):.2f} times the measured {loop.command}, "
            "which suggests another input voltage, load or mode of conduction."
        )
    if twin.fit.hypothesis.addition and twin.is_trusted:
        return text
    near = np.abs(np.log(miss.omega / miss.omega[worst])) < math.log(2)
    squares = np.abs(miss.errors / miss.doubt) ** 2
    if squares[near].sum() > 2 * squares[~near].sum():
        return f"{text} So narrow a miss suggests an input filter or a second LC stage."
    return f"{text} So broad a miss suggests a second bank, saturation, or another kind of load."
