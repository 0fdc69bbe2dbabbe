"""The search for a resonance that a model lacks, such as a SEPIC's, which a zero nearly cancels.

Such a mode multiplies the response by 1 + height/(1 + j·(ω − centre)/width). Every centre and
width on a grid is matched against what the model cannot explain by moving its own parameters.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.engine.arrays import Array, ComplexArray
from station.engine.identification.fitting import Fit
from station.engine.identification.spectra import Spectra, squared

DAMPINGS = 0.008, 0.025, 0.08, 0.25
"""Q from 60 down to 2, in steps of about three: a mode between two still matches one."""
_HEIGHTS = np.array([[0.4], [4.0]])
"""The prior rms of a faint mode, and of a tall one."""
_CHANCE = 0.1
"""The prior probability that a model lacks a mode of either kind."""
_FAINT_ROOM, _BLIND_ROOM = 0.03, 0.6
"""Relative deviations where the noise could hide a faint mode, and where it hides the response."""
_NOTABLE_ROOM = 0.005
"""The relative deviation from which the user is told that a mode could hide."""
_USUAL_HIGHEST = 0.32
"""Radians a sample: a SEPIC is built to resonate below a twentieth of its switching frequency."""
_SEPIC_RANGE = 0.8, 7.0
"""Where a SEPIC's second resonance lies, relative to where its gain has fallen by half."""


class Matches(NamedTuple):
    """A value for each kind of mode, and each mode on the grid."""

    odds: Array
    """The logarithm of the posterior odds that it is there."""
    height_squared: Array
    """Its expected value, if it is."""


class Modes:
    """The grid of modes for bands at `omega`. Single precision is enough for odds, and faster."""

    def __init__(self, bands: Spectra) -> None:
        lowest = np.log(bands.omega[0])
        centres = [np.exp(np.arange(lowest, np.log(np.pi), 1.5 * zeta)) for zeta in DAMPINGS]
        # A mode narrower than the lines are apart would ring for longer than the record lasts.
        narrowest = np.pi / 2 / bands.samples
        centres = [c[z * c > narrowest] for z, c in zip(DAMPINGS, centres, strict=True)]
        self._centres = np.concatenate(centres)
        self._widths = self._centres * np.repeat(DAMPINGS, [len(c) for c in centres])
        offsets = self._offsets_at(bands.omega)
        self._real = 1 / (1 + offsets**2)
        self._imaginary = self._real * offsets

    def likeliest(self, fitted: Fit) -> tuple[Array, float]:
        """The likeliest resonance that `fitted` lacks: its poles' polynomial, and its log odds."""
        odds = self._match(fitted).odds.max(axis=0)
        pole = np.exp(1j * self._centres - self._widths)[odds.argmax()]
        return np.array([1, -2 * pole.real, abs(pole) ** 2]), float(odds.max())

    def deviation(self, fitted: Fit, omega: Array) -> Array:
        """The deviation at `omega` for resonances that the fit may lack, over the response.

        Each is weighted by its probability. The first row is for a plant that may be a SEPIC, and
        the second has only the faint ones.
        """
        odds, height_squared = self._match(fitted)
        probability = np.exp(odds - np.logaddexp.reduce(np.append(odds, 0)))
        weights = np.array([probability * height_squared, probability], np.float32)
        shapes = 1 / (1 + self._offsets_at(omega) ** 2)
        mean_square, chance = weights.sum(axis=1) @ shapes
        faint_square, faint_chance = weights[:, 0] @ shapes
        # A mode that is surely there needs room for half as much again, and not three times.
        any_mode = (
            mean_square / (1 + 3 * chance) + _unseen(fitted, omega, clarity_at(fitted, omega)) ** 2
        )
        return np.asarray(np.sqrt([any_mode, faint_square / (1 + 3 * faint_chance)]))

    def _match(self, fitted: Fit) -> Matches:
        response = fitted.response(fitted.spectra.lag) / np.sqrt(fitted.spectra.variance)
        jacobian = np.vstack([fitted.by_poles(fitted.dynamic), fitted.regressors])
        own = np.linalg.qr(jacobian.T)[0].T.copy().view(complex)
        products = self._correlate(response.conj() * np.vstack([fitted.error, own]))
        energy = self._real @ squared(response).astype(np.float32)
        energy = np.maximum(energy - squared(products[:, 1:]).sum(axis=1) / 2, 1e-4 * energy)
        clarity = 1 + _HEIGHTS**2 * energy
        variance = _HEIGHTS**2 / clarity
        score = squared(products[:, 0]) * variance
        prior = self._prior(fitted)
        odds = np.where(prior > 0, score + np.log(prior / clarity + 1e-300), -np.inf)
        return Matches(odds, variance * (1 + score))

    def _prior(self, fitted: Fit) -> Array:
        """A faint mode is likeliest where a SEPIC has one, and a tall one is nowhere else."""
        likely = _may_hide_a_mode(fitted, self._centres)
        tall = likely & (self._widths < 0.05 * self._centres)
        faint = np.where(likely, 1, 0.1)
        return _CHANCE * np.array([faint / len(faint), tall / max(tall.sum(), 1)])

    def _offsets_at(self, omega: Array) -> NDArray[np.float32]:
        centres, widths = np.array([self._centres, self._widths], np.float32)[:, :, None]
        return np.asarray((omega.astype(np.float32) - centres) / widths)

    def _correlate(self, probes: ComplexArray) -> ComplexArray:
        """With the conjugate of each mode's shape, which is (1 + j·offset)/(1 + offset²)."""
        columns = probes.T.astype(np.complex64, order="C").view(np.float32)
        real, imaginary = (
            (part @ columns).view(np.complex64) for part in (self._real, self._imaginary)
        )
        return np.asarray(real + 1j * imaginary, complex)


def hidden_from(fitted: Fit, omega: Array, clarity: Array) -> float:
    """The lowest of `omega` at which the noise could hide a SEPIC's mode; infinite if none."""
    return float(omega[_unseen(fitted, omega, clarity) > _NOTABLE_ROOM].min(initial=np.inf))


def _may_hide_a_mode(fitted: Fit, omega: Array) -> NDArray[np.bool_]:
    """Where the plant would have a second resonance if it were a SEPIC."""
    gain = np.abs(fitted.response(fitted.spectra.lag))
    place = omega / fitted.spectra.omega[np.argmax(gain < gain[0] / 2)]
    lacks_one = fitted.structure.order < 4 and gain[-1] < gain[0] / 2
    return np.asarray(lacks_one & (place > _SEPIC_RANGE[0]) & (place < _SEPIC_RANGE[1]))


def clarity_at(fitted: Fit, omega: Array) -> Array:
    """The response's energy over the noise's variance, within 5% of each frequency."""
    bands = fitted.spectra
    information = squared(fitted.response(bands.lag)) / bands.variance
    totals = np.append(0, np.cumsum(information))
    low, high = (np.searchsorted(bands.omega, omega * side) for side in (0.95, 1.05))
    clarity = totals[np.minimum(high + 2, len(bands.omega))] - totals[np.maximum(low - 2, 0)]
    # Where few lines are excited, a sharp mode between two of them shows only its flanks.
    flanks = bands.omega / omega[:, None]
    flanks -= 1  # in place, since this array is the largest of a design
    flanks /= DAMPINGS[0]
    flanks *= flanks
    flanks += 1
    return np.asarray(np.minimum(clarity, 8 * (np.reciprocal(flanks, out=flanks) @ information)))


def _unseen(fitted: Fit, omega: Array, clarity: Array) -> Array:
    """Room for a mode as faint as the noise, which leaves no trace and so wins no odds.

    In clean data such a mode is harmless, so the room grows with the square of the noise.
    """
    room = np.minimum(2 / (1 + clarity), _FAINT_ROOM) + _BLIND_ROOM / (1 + clarity) ** 2
    return np.asarray(room * (_may_hide_a_mode(fitted, omega) & (omega < _USUAL_HIGHEST)))
