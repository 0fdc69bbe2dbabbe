"""The two examples of Fiorio, Remes, Wheeler and de Novaes, and their experiment."""

from dataclasses import dataclass

import numpy as np

from firmware_iface.sequence import prbs
from station.engine.arrays import Array
from station.engine.lti.transfer import TransferFunction
from station.engine.specification import Specification

SAMPLES = 2000


@dataclass(frozen=True)
class Example:
    plant: TransferFunction
    kp: float
    """The gain under which the experiment runs: 0.5/‖G‖∞."""
    specification: Specification

    def experiment(self, rng: np.random.Generator, snr: float = 20.0) -> tuple[Array, Array]:
        """u and y for a PRBS on the reference, with white noise `snr` dB below the output."""
        reference = prbs(11)[:SAMPLES]
        sensitivity = 1 / (1 + self.kp * self.plant)
        clean = (1 - sensitivity).filter(reference)
        y = clean + sensitivity.filter(rng.normal(0, clean.std() * 10 ** (-snr / 20), SAMPLES))
        return self.kp * (reference - y), y


EXAMPLES = {
    # Like a Boost. The reference model is the one that the paper's flexible criterion ends with.
    "example1": Example(
        TransferFunction([-0.05, 0.07], [1, -1.7, 0.7325]),
        0.8039,
        Specification(
            "pid",
            ms=1.8,
            reference_model=((-0.6899, 0.917567), (1, -0.9401, 0.16807)),
            ms_estimator="toeplitz",
        ),
    ),
    # Like a SEPIC.
    "example2": Example(
        TransferFunction([0.1381, -0.131195], [1, -1.7, 0.7325])
        * TransferFunction([1, -1.62, 0.6586], [1, -1.84, 0.8564]),
        0.3828,
        Specification(
            "pi", ms=1.5, reference_model=((1.4, -0.84), (1, -0.5, 0.06)), ms_estimator="toeplitz"
        ),
    ),
}
