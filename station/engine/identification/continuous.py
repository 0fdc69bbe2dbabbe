"""Whether a sweep is that of a power stage alone, without the delay of its digital loop.

A sampled model cannot tell: it mimics an advance with zeros. So low-order continuous models are
fitted behind each of several delays.
"""

import math

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.identification.spectra import Spectra, squared

USUAL_DELAY = 1.5
"""Periods: one to compute the duty, and half of one for the hold."""
_TOO_SHORT = 0.0, 0.25, 0.5
"""The hold gives 0.5, and converting and computing take a quarter of a period at least."""
_POSSIBLE = 0.8, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 3.5
"""Periods, spaced so that one of them fits any delay up to 3.5 within the noise."""
_SIZES = (1, 0), (2, 0), (2, 1), (2, 2), (3, 1), (3, 2), (4, 3), (4, 4)
"""Poles and zeros: from a stage in discontinuous conduction to a SEPIC with ESR."""
_HIGHEST = 1.5
"""Radians a sample. Beyond it, a sampled response is unlike any continuous one."""
_CLEAR = 10
"""In BIC: odds of 150 to 1."""
_EXPLAINED = 3
"""χ² for each line. Noise gives 2, and a delay longer than any that is tried gives far more."""
_CURE = "Give --delay with the periods that it does not show, or --delay 0 if it shows them all."


def missing_delay(lines: Spectra, warnings: list[str]) -> float:
    """The periods by which the lines fall short of the usual delay; 0 unless they clearly do."""
    used = lines.omega < _HIGHEST
    omega, response, weight = lines.omega[used], lines.y[used], lines.weight[used]
    if len(omega) < 2 * sum(_SIZES[-1]):
        return 0.0
    advanced = response * np.exp(1j * np.outer([*_TOO_SHORT, *_POSSIBLE], omega))
    misfits = np.array([_misfits(omega, advanced, weight, *size) for size in _SIZES])
    scores = (misfits + math.log(2 * len(omega)) * np.sum(_SIZES, axis=1)[:, None]).min(axis=0)
    short, possible = np.split(scores, [len(_TOO_SHORT)])
    if misfits.min() > _EXPLAINED * len(omega) or short.min() > possible.min():
        return 0.0
    if short.min() > possible.min() - _CLEAR:
        warnings.append(f"The response may lack the delay of the digital loop. {_CURE}")
        return 0.0
    missing = USUAL_DELAY - _TOO_SHORT[short.argmin()]
    warnings.append(
        f"The response shows less delay than a digital loop has, so {missing:g} periods were "
        f"added for the computation and the hold. {_CURE}"
    )
    return missing


def _misfits(omega: Array, responses: ComplexArray, weight: Array, poles: int, zeros: int) -> Array:
    """χ² of B(s)/A(s) for each row of `responses`, by Sanathanan and Koerner's iteration."""
    powers = np.vander(1j * omega, max(poles, zeros) + 1, increasing=True).T
    of_b, of_a = powers[: zeros + 1], powers[1 : poles + 1]
    rows = np.array([np.vstack([of_b, -response * of_a]) for response in responses], order="C")
    a, least = 1 / responses, np.full(len(responses), np.inf)  # |A| is about the gain's inverse
    for step in range(8):
        weighted = (rows * (weight / np.abs(a))[:, None]).view(float)
        target = (responses * weight / np.abs(a)).view(float)
        scale = np.linalg.norm(weighted, axis=2)
        theta = np.vecdot(np.linalg.pinv(weighted.mT / scale[:, None]), target[:, None]) / scale
        a = 1 + theta[:, zeros + 1 :] @ of_a
        found = 2 * squared(weight * (theta[:, : zeros + 1] @ of_b / a - responses)).sum(axis=1)
        least = np.fmin(least, found)
        if step == 4:  # so that no delay wins by having found a resonance that the others missed
            a[:] = a[found.argmin()]
    return least
