"""Two synchronous Bucks that their makers publish, each with its maker's own 3p3z.

The values are those of ST's B-G474E-DPOW1 (STM32CubeG4, Buck_VoltageMode_SW) and of Infineon's
PSOC Control C3 kit (mtb-example-ce240553).
"""

from typing import NamedTuple

import numpy as np

from station.engine.direct_form import given_compensator
from tests.plants import Converter


class Maker(NamedTuple):
    stage: Converter
    pwm_steps: int
    b: tuple[float, ...]
    """In duty per volt."""
    a: tuple[float, ...]
    """The feedback terms, which the makers add."""
    effort: float
    """max|C·S| of the maker's loop."""
    limits: dict
    """For a design that is as robust as the maker's, or as the default."""

    @property
    def compensator(self):
        return given_compensator(self.b, [1, *np.negative(self.a)])


MAKERS = {
    "ST": Maker(
        Converter("buck", 5, 0.66, 51e-6, 0.436, 100e-6, 8.25, 200e3, 0, 0, 0.17).regulated(3.3),
        27_200,
        (1.553498603, -1.361492353, -1.547613029, 1.367377926),
        (1.521558803, -0.356458873, -0.165099930),
        4.08,
        {"ms": 1.75},
    ),
    "Infineon": Maker(
        Converter("buck", 24, 0.2, 43e-6, 0.072, 118e-6, 2.5, 300e3, 0, 0, 0.025).regulated(5),
        16_384,
        (1.112049, -1.045182, -1.11105, 1.046181),
        (1.056041, 0.005676, -0.061717),
        2.10,
        {},
    ),
}
