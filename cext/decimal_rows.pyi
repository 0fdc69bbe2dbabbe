import numpy as np
from numpy.typing import NDArray

def parse_rows(
    text: bytes,
    start: int,
    separator: str,
    point: str,
    wanted: bytes,
    out: NDArray[np.float64],
    filled: int,
) -> tuple[int, int]:
    """Parse the lines from `text[start]` into `out[:, filled:]`, for as long as they are plain.

    `wanted` has a "1" for each cell to keep and a "0" for each to skip. A `separator` that is a
    space stands for any run of blanks. Gives the new `start` and `filled`.
    """
