"""The arrays that the engine passes around: signals, spectra and polynomials."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
Mask = NDArray[np.bool_]


def with_roots(roots: ArrayLike) -> Array:
    """The monic polynomial, in falling powers. Complex roots come in conjugate pairs."""
    polynomial = np.ones(1, complex)
    for root in np.asarray(roots, complex).tolist():
        polynomial = np.asarray(np.convolve(polynomial, [1, -root]))
    return polynomial.real.copy()
