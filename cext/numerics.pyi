from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Array = NDArray[np.float64]

def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str) -> None: ...
def lfilter(b: ArrayLike, a: ArrayLike, x: ArrayLike) -> _Array: ...
def peaks(
    b: ArrayLike, a: ArrayLike, delay: ArrayLike, response: ArrayLike, radius: ArrayLike
) -> _Array: ...
def margins(
    b: ArrayLike,
    a: ArrayLike,
    delay: ArrayLike,
    response: ArrayLike,
    radius: ArrayLike,
    omega: ArrayLike,
) -> _Array: ...
def step_iae(
    b: ArrayLike,
    a: ArrayLike,
    plant_b: ArrayLike,
    plant_a: ArrayLike,
    horizon: int,
    disturbance: bool,
    path: ArrayLike | None = None,
) -> _Array: ...
def solve_fir(equations: ArrayLike, penalty: ArrayLike) -> tuple[_Array, float, float]: ...
def fir_norms(equations: ArrayLike, penalty: ArrayLike) -> _Array: ...
def toeplitz_norm(taps: ArrayLike) -> float: ...
def largest_eigenvalue(product: Callable[[_Array], _Array], start: ArrayLike) -> float: ...
