"""The pseudo-random binary sequence, exactly as the firmware plays it."""

import numpy as np
from numpy.typing import NDArray

_TAPS = (0x14, 0x30, 0x60, 0xB8, 0x110, 0x240, 0x500, 0xE08, 0x1C80, 0x3802, 0x6000)
BITS = range(5, 5 + len(_TAPS))


def prbs(bits: int) -> NDArray[np.float64]:
    """One repeat of the maximum-length sequence: 2**bits − 1 values, each 1 or −1."""
    if bits not in BITS:
        raise ValueError(f"a sequence has {BITS[0]} to {BITS[-1]} bits, not {bits}")
    taps = _TAPS[bits - BITS[0]]
    state = length = 2**bits - 1
    values = []
    for _ in range(length):
        values.append(1.0 if state & 1 else -1.0)
        state = (state >> 1) ^ (taps if state & 1 else 0)
    return np.array(values)
