"""How line, parts and load act on the loops of current mode, read off the fitted response.

Under a current command the stage is a current source into its output capacitor: one slow pole,
which a constant-power load moves onto the unit circle or beyond. An inner current loop sees the
inductor alone, above the LC resonance. Voltage mode with an unstable resonance is here too, since
its roots move as plainly.
"""

import math
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray, with_roots
from station.engine.plant import Plant
from station.engine.population import Mask, Response
from station.engine.specification import Topology
from station.engine.transfer import slowest_pole

_NOTABLE_ROOT = 0.1
"""A root nearer to z = 0 than this is a delay, in effect."""
_CANCELS = 0.2
"""A real zero this near to a pole, as a share of that pole's distance from 1, only offsets it."""
_ACROSS = np.sinh(np.linspace(-3, 3, 41))
"""Grid points around a resonance, in half-widths."""


class _Moves(NamedTuple):
    """Factors on the gain above the slowest pole, and on the frequencies of the roots."""

    gain: float
    slowest: float
    rhp_zero: float
    esr_zero: float


def applies(plant: Plant) -> bool:
    """Whether these laws hold, and not those of a stage that settles at a fixed duty."""
    return plant.needs_feedback or plant.loop.commands_current or plant.loop.measures_current


def topologies(plant: Plant) -> tuple[Topology, ...]:
    """The user's; or a Boost, whose laws are the harsher, and a Buck if no zero rules it out."""
    if plant.topology:
        return (plant.topology,)
    return ("boost",) if _rhp_zeros(plant).any() else ("boost", "buck")


def subharmonic_pole(plant: Plant) -> float:
    """α of the pole at z = −α: the share of a current error that comes back, turned, each period.

    Slope compensation lowers it. It is 0 where the model has no such pole.
    """
    poles = plant.model.poles
    return float(-poles[poles.imag == 0].real.min(initial=0))


def disturbance_path(plant: Plant) -> Array:
    """The numerator, over the plant's denominator, through which the loop is disturbed.

    For a current source, load and line both act on the output capacitor, whose impedance has the
    slow pole and the zero of its ESR. On an inductor they act as the duty does.
    """
    model = plant.model
    if not _is_current_source(plant):
        return model.b
    others = np.delete(model.poles, np.abs(model.poles - slowest_pole(model)).argmin())
    esr_zeros = model.zeros[_esr_zeros(plant)]
    for zero in esr_zeros[:1]:  # a second bank's pole is the impedance's own too
        others = others[(others.imag != 0) | (others.real < _NOTABLE_ROOT) | (others.real > zero)]
    path = with_roots([*others[others != 0], *esr_zeros[:1]])
    return np.pad(path, (0, len(model.a)))[: len(model.a)]


def corner_response(
    plant: Plant, topology: Topology, line: float, inductance: float, capacitance: float
) -> Response:
    """The response with the input voltage, L and the output's C multiplied by these."""
    moves, model = _moves(plant, topology, line, inductance, capacitance), plant.model
    slowest = slowest_pole(model)
    is_slowest = np.abs(model.poles - 1) <= abs(slowest - 1) * (1 + 1e-9)
    # A SEPIC's coupling capacitor resonates with the same inductors.
    ringing = inductance**-0.5 if topology == "sepic" else 1.0
    pole_factors = np.where(is_slowest, moves.slowest, np.where(_rings(model.poles), ringing, 1))
    zero_factors = np.select(
        [_rhp_zeros(plant), _esr_zeros(plant), _rings(model.zeros)],
        [moves.rhp_zero, moves.esr_zero, ringing],
        1,
    )
    poles, zeros = _sped_up(model.poles, pole_factors), _sped_up(model.zeros, zero_factors)
    sharp = poles[poles.imag > 0]
    peaks = np.angle(sharp)[:, None] + np.abs(1 - np.abs(sharp))[:, None] * _ACROSS
    omega = np.concatenate([plant.omega[:-1:2], plant.omega[-1:], peaks.ravel()])
    omega = np.unique(np.clip(omega, plant.omega[0], np.pi))
    z = np.exp(1j * omega)

    # The slowest roots keep the gain above them, and the others the gain below them.
    stays_high = _esr_zeros(plant) & plant.loop.measures_current
    ratio = moves.gain * _change(z, model.zeros, zeros, stays_high)
    ratio /= _change(z, model.poles, poles, is_slowest)
    if _is_current_source(plant) and plant.loop.u_unit != "A":
        before = subharmonic_pole(plant)
        after = _moved_subharmonic_pole(before, topology, line, inductance)
        ratio *= (1 + after) * (z + before) / ((1 + before) * (z + after))
    values = plant.response(omega) * ratio
    source = omega / moves.slowest if slowest.imag else omega
    doubt = np.interp(source, plant.omega, plant.radius / np.abs(plant.values))
    free_pole = _sped_up(np.array([slowest]), np.array([moves.slowest]))[0]
    return Response(omega, values, doubt * np.abs(values), plant.free_pole and complex(free_pole))


def _is_current_source(plant: Plant) -> bool:
    if plant.loop.measures_current:
        return False
    return plant.loop.commands_current or not slowest_pole(plant.model).imag


def _moves(
    plant: Plant, topology: Topology, line: float, inductance: float, capacitance: float
) -> _Moves:
    """The output voltage stays as it is. A SEPIC's duty is taken to be a half."""
    # The factors on D and on 1 − D, where they scale the current that reaches the output.
    on = 2 / (1 + line) if topology == "sepic" else 1.0
    off = 1.0 if topology == "buck" else line * on
    rhp_zero = 1.0 if topology == "buck" else off**2 / (on * inductance)
    resonance = off / math.sqrt(inductance * capacitance)
    if _is_current_source(plant):
        return _Moves(off / capacitance, 1 / capacitance, rhp_zero, 1 / capacitance)
    if not plant.loop.measures_current:
        return _Moves(line / (inductance * capacitance), resonance, rhp_zero, 1 / capacitance)
    # The duty switches the output across a Boost's inductor, the input across a Buck's, or both.
    switched = {"boost": 1.0, "buck": line, "sepic": (1 + line) / 2}[topology]
    return _Moves(switched / inductance, resonance, 1.0, 1 / capacitance)


def _moved_subharmonic_pole(
    alpha: float, topology: Topology, line: float, inductance: float
) -> float:
    """α = (fall − ramp)/(rise + ramp), where the ramp stays, and both slopes were 1."""
    ramp = (1 - alpha) / (1 + alpha)
    rise, fall = {"boost": (line, 2 - line), "buck": (2 * line - 1, 1), "sepic": (line, 1)}[
        topology
    ]
    # Beyond 1 the current loop oscillates by itself, which no voltage loop can cure.
    return min((fall - ramp * inductance) / (rise + ramp * inductance), 0.99)


def _rhp_zeros(plant: Plant) -> Mask:
    zeros = plant.model.zeros
    return np.asarray((zeros.imag == 0) & (zeros.real > 1))


def _esr_zeros(plant: Plant) -> Mask:
    """Real zeros on the stable side that cancel no pole. An inner loop's is that of load and C."""
    zeros, poles = plant.model.zeros, plant.model.poles
    apart = (np.abs(zeros[:, None] - poles) > _CANCELS * np.abs(1 - poles)).all(axis=1)
    return np.asarray((zeros.imag == 0) & (zeros.real > _NOTABLE_ROOT) & (zeros.real < 1) & apart)


def _rings(roots: ComplexArray) -> Mask:
    return np.asarray((roots.imag != 0) & (roots.real > 0.5) & (np.abs(np.abs(roots) - 1) < 0.2))


def _sped_up(roots: ComplexArray, factors: Array) -> ComplexArray:
    """Each root with its place in the s-plane multiplied by its factor."""
    moved = roots.copy()
    moved[factors != 1] **= factors[factors != 1]
    return moved


def _change(z: ComplexArray, old: ComplexArray, new: ComplexArray, high: Mask) -> ComplexArray:
    """A polynomial over itself as its roots move: 1 at DC, or far above the roots marked `high`."""
    change = np.ones(len(z), complex)
    for before, after, is_high in zip(old, new, high, strict=True):
        if before != after:
            change *= (z - after) / (z - before) * (1 if is_high else (1 - before) / (1 - after))
    return change
