"""The response from the duty to the inductor's current, inside a running voltage loop.

Its gain at DC is set by the load, and may be zero or negative: a constant power draws no more
current for more duty. No current loop can hold that alone, and none need, since the voltage loop
governs there. So the current loop is designed on a response that is true above that slow zero.
"""

from dataclasses import replace

import numpy as np

from station.engine.identification.estimate import Estimate
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.transfer import TransferFunction

_SLOW_ZERO = 0.1
"""Radians a sample. The zero of the load and the output capacitor lies below this."""
_FIRM = 0.5
"""The doubt, as a share of the response, up to which its sign is taken as known."""
_SET_BY_THE_LOAD = (
    "At low frequencies the current does not surely rise with the duty, as on a constant-power "
    "load. This loop is judged above them, and is stable only inside its voltage loop."
)


def with_a_firm_gain(found: Estimate) -> tuple[Estimate, tuple[str, ...]]:
    """With its slow zero on the stable side, which costs the loop a little phase; and warnings."""
    model, zeros = found.model, found.model.zeros
    slow = zeros[(zeros.imag == 0) & (np.abs(zeros - 1) < _SLOW_ZERO)].real
    is_firm = DEVIATIONS * found.sigma < _FIRM * np.abs(model.response(found.omega))
    if not len(slow) or not is_firm.any() or (is_firm[0] and slow.max() < 1):
        return found, ()
    corner = max(abs(slow.max() - 1), found.omega[is_firm.argmax()])
    if corner > _SLOW_ZERO:
        return found, ()
    num = np.convolve(np.polydiv(model.num, [1, -slow.max()])[0], [1, corner - 1])
    moved = TransferFunction(num, model.den)
    most = _FIRM / DEVIATIONS * np.abs(moved.response(found.omega))
    sigma = np.where(found.omega < corner, np.minimum(found.sigma, most), found.sigma)
    share = np.minimum(found.hidden_share, sigma / 2)
    return replace(found, model=moved, sigma=sigma, hidden_share=share), (_SET_BY_THE_LOAD,)
