"""How line, parts and load act on the loops of current mode, read off the fitted response.

Under a current command the stage is a current source into its output capacitor: one slow pole,
which a constant-power load moves onto the unit circle or beyond. An inner current loop sees the
inductor alone, above the LC resonance. Voltage mode with an unstable resonance is here too, since
its roots move as plainly.
"""

import math
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray, Mask, with_roots
from station.engine.converter.roots import NOTABLE_ROOT, change, grid_across, is_among, sped_up
from station.engine.identification.fitting import UNDAMPED
from station.engine.identification.plant import Plant
from station.engine.lti.response import Response
from station.engine.lti.transfer import is_slowest, slowest_pole
from station.engine.specification import Topology

_CANCELS = 0.2
"""A real zero this near to a pole, as a share of that pole's distance from 1, only offsets it."""
_LEAST_RHP_LAG, _LEAST_ESR_LEAD = 1.25, 0.3
"""Periods. A Boost's zero lags by D/ripple + D/2, so by the first at a duty of 0.5 and a ripple of
50%. An ESR's lead hides as much of that lag as it is long, and the corners part the two again."""
DUTIES = 0.35, 0.7
"""The usual range. Where the data does not show the duty, the harsher end is taken."""
_DAMPING_LOSS, _PARTING_GROWTH, _NEW_PARTING = 0.16, 12.0, 0.02 + 0.05j
"""For each unit by which the line falls: the damping ratio that a SEPIC's coupling resonance loses,
how its distance from its notch grows, and what is added to that, over its frequency. Each is the
most that was seen on 40 stages, sized by their ripple, at duties from 0.35 to 0.64."""
_SATURATION = 1.2
"""A smaller inductor peaks higher, and so saturates more: its slopes go as this power of 1/L."""
_WELL_DAMPED = 0.04
"""On those stages, a resonance with this damping ratio had a low duty, and kept near its notch."""
_LARGEST_DOUBT_RISE = 2.5
"""Where a zero moves off the unit circle, the response grows manyfold, and its doubt does not."""


class _Moves(NamedTuple):
    """Factors on the gain above the slowest pole, and on the frequencies of the roots."""

    gain: float
    slowest: float
    rhp_zero: float
    esr_zero: float


def applies(plant: Plant) -> bool:
    """Whether the plant follows the laws of current mode, and not those of a fixed duty."""
    return plant.needs_feedback or plant.loop.commands_current or plant.loop.measures_current


def topologies(plant: Plant) -> tuple[Topology, ...]:
    """The topologies to take corners for: the user's, or else a Boost and perhaps a Buck.

    A Boost's laws are the harsher. A right-half-plane zero rules a Buck out.
    """
    if plant.topology:
        return (plant.topology,)
    return ("boost",) if _fast_zero_lag(plant) > 1 else ("boost", "buck")


def subharmonic_pole(plant: Plant) -> float:
    """α of the pole at z = −α: the share of a current error that comes back, turned, each period.

    Slope compensation lowers it. It is 0 where the model has no such pole.
    """
    poles = plant.model.poles
    return float(-poles[poles.imag == 0].real.min(initial=0))


def has_fragile_coupling(plant: Plant) -> bool:
    """Whether it is known to have a coupling capacitor, whose damping falls with the line."""
    return plant.loop.commands_current and plant.topology == "sepic"


def undamped_resonance(plant: Plant, line: float) -> complex | None:
    """A SEPIC's coupling resonance in the s-plane, if this factor on the line may undamp it."""
    poles = np.log(plant.model.poles[_losing_damping(plant, plant.topology, line)].astype(complex))
    at_risk = poles[-poles.real < (_DAMPING_LOSS * (1 - line) + UNDAMPED) * np.abs(poles)]
    return complex(at_risk[0]) if len(at_risk) else None


def disturbance_path(plant: Plant) -> Array:
    """The numerator, over the plant's denominator, through which the loop is disturbed.

    For a current source, load and line both act on the output capacitor, whose impedance has the
    slow pole and the zero of its ESR. On an inductor they act as the duty does.
    """
    model = plant.model
    if not _is_current_source(plant):
        return model.b
    distance = np.abs(model.poles - 1)
    others = model.poles[(distance > distance.min()) & ~_bank_pole(plant) & (model.poles != 0)]
    path = with_roots([*others, *model.zeros[_esr_zeros(plant)][:1]])
    return np.pad(path, (0, len(model.a)))[: len(model.a)]


def corner_response(
    plant: Plant,
    topology: Topology,
    line: float,
    inductance: float,
    capacitance: float,
    in_place: tuple[complex, ...] = (),
) -> Response:
    """The response with the input voltage, L and the output's C multiplied by these.

    The roots `in_place` are not taken for those of a SEPIC's coupling resonance.
    """
    moves, model = _moves(plant, topology, line, inductance, capacitance), plant.model
    slowest, at_slowest = slowest_pole(model), is_slowest(model.poles)
    # A SEPIC's coupling capacitor resonates with the same inductors.
    ringing = inductance**-0.5 if topology == "sepic" else 1.0
    may_move = ~is_among(model.poles, in_place)
    pole_factors = np.where(rings(model.poles) & may_move, ringing, 1.0)
    pole_factors[at_slowest] = moves.slowest
    pole_factors[_bank_pole(plant)] = moves.esr_zero
    zero_factors = np.where(rings(model.zeros) & ~is_among(model.zeros, in_place), ringing, 1)
    if _is_current_source(plant):
        zero_factors[_bank_zero(plant)] = moves.esr_zero
    else:
        zero_factors[_esr_zeros(plant)] = moves.esr_zero
        zero_factors[(model.zeros.imag == 0) & (model.zeros.real > 1)] = moves.rhp_zero
    poles, zeros = sped_up(model.poles, pole_factors), sped_up(model.zeros, zero_factors)
    losing, notches = _losing_damping(plant, topology, line) & may_move, ~is_among(zeros, in_place)
    poles, zeros[notches] = _at_a_lower_line(poles, zeros[notches], losing, 1 - line)
    omega = grid_across(plant.omega, poles)
    z = np.exp(1j * omega)

    # The slowest roots keep the gain above them, and the others the gain below them.
    stays_high = _esr_zeros(plant) & plant.loop.measures_current
    ratio = moves.gain * change(z, model.zeros, zeros, stays_high)
    ratio /= change(z, model.poles, poles, at_slowest)
    if _is_current_source(plant):
        ratio *= _fast_zero_change(z, plant, topology, moves)
    if _is_current_source(plant) and not plant.loop.has_inner_loop:
        before = subharmonic_pole(plant)
        after = max(_moved_subharmonic_pole(before, d, topology, line, inductance) for d in DUTIES)
        ratio *= (1 + after) * (z + before) / ((1 + before) * (z + after))
    values = plant.response(omega) * ratio
    if slowest.imag:  # the doubt is largest at the resonance, and goes where that goes
        share = np.interp(omega / moves.slowest, plant.omega, plant.radius / np.abs(plant.values))
        radius = share * np.abs(values)
    else:
        radius = np.interp(omega, plant.omega, plant.radius)
        radius *= np.minimum(np.abs(ratio), _LARGEST_DOUBT_RISE)
    free_pole = sped_up(np.array([slowest]), np.array([moves.slowest]))[0]
    return Response(omega, values, radius, plant.free_pole and complex(free_pole))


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
    rhp_zero = off**2 / (on * inductance)
    if topology == "buck":  # it has none, but its current source lags by its duty
        rhp_zero = line if _is_current_source(plant) else 1.0
    resonance = off / math.sqrt(inductance * capacitance)
    if _is_current_source(plant):
        return _Moves(off / capacitance, 1 / capacitance, rhp_zero, 1 / capacitance)
    if not plant.loop.measures_current:
        return _Moves(line / (inductance * capacitance), resonance, rhp_zero, 1 / capacitance)
    # The duty switches the output across a Boost's inductor, the input across a Buck's, or both.
    switched = {"boost": 1.0, "buck": line, "sepic": (1 + line) / 2}[topology]
    return _Moves(switched / inductance, resonance, 1.0, 1 / capacitance)


def _losing_damping(plant: Plant, topology: Topology | None, line: float) -> Mask:
    """A SEPIC's resonances at a lower line, one pole of each. The slowest pole is the output's."""
    poles = plant.model.poles
    is_affected = topology == "sepic" and plant.loop.commands_current and line < 1
    return np.asarray(rings(poles) & (poles.imag > 0) & ~is_slowest(poles) & is_affected)


def _at_a_lower_line(
    poles: ComplexArray, zeros: ComplexArray, resonances: Mask, fall: float
) -> tuple[ComplexArray, ComplexArray]:
    """A SEPIC's roots, when its input has fallen by the share `fall`.

    A current command puts a conductance of D·(λ − D)/((1 − D)·R) across the coupling capacitor,
    with λ = L2/(L1 + L2). A higher duty D lowers it, and parts the resonance from its notch.
    """
    poles, zeros = poles.copy(), zeros.copy()
    for index in np.flatnonzero(resonances):
        before = np.log(poles[index])
        frequency = abs(before)
        decay = max(-before.real - _DAMPING_LOSS * fall * frequency, UNDAMPED * frequency)
        after = complex(-decay, before.imag)
        _move_pair(poles, poles[index], np.exp(after))
        notches = np.log(zeros[zeros.imag > 0])
        parting = min(notches - before, key=abs, default=math.inf)
        if abs(parting) < _CANCELS * frequency:
            growth = _PARTING_GROWTH * parting + _NEW_PARTING * frequency
            growth *= fall * (-before.real < _WELL_DAMPED * frequency)
            _move_pair(zeros, np.exp(before + parting), np.exp(after + parting + growth))
    return poles, zeros


def _move_pair(roots: ComplexArray, old: complex, new: complex) -> None:
    roots[np.abs(roots - old).argmin()] = new
    roots[np.abs(roots - np.conj(old)).argmin()] = np.conj(new)


def _moved_subharmonic_pole(
    alpha: float, duty: float, topology: Topology, line: float, inductance: float
) -> float:
    """α = (fall − ramp)/(rise + ramp), where the ramp stays, and the slopes were 1 − D and D."""
    on, off = duty, 1 - duty
    inductance = min(inductance, inductance**_SATURATION)
    ramp = (on - alpha * off) / (1 + alpha)
    rise = max(line - on, 0) if topology == "buck" else line * off
    fall = 1 - rise if topology == "boost" else on
    # Beyond 1 the current loop oscillates by itself, which no voltage loop can cure.
    return min((fall - ramp * inductance) / (rise + ramp * inductance), 0.99)


def _fast_zero_lag(plant: Plant) -> float:
    """τ of the factor 1 − τ·(1 − 1/z), in periods; NaN if the model has no such zero.

    Sampled once a period, a right-half-plane zero and the ESR's merge into it: τ is the lag of the
    one less the lead of the other.
    """
    zeros, poles = plant.model.zeros, plant.model.poles
    apart = (np.abs(zeros[:, None] - poles) > _CANCELS * np.abs(1 - poles)).all(axis=1)
    real = zeros[(zeros.imag == 0) & apart & ~_bank_zero(plant)].real
    return float(max(real / (real - 1), key=lambda lag: abs(lag - 0.5), default=math.nan))


def _fast_zero_change(
    z: ComplexArray, plant: Plant, topology: Topology, moves: _Moves
) -> ComplexArray:
    lag = _fast_zero_lag(plant)
    if math.isnan(lag):  # a lag of 0 or of 1 is a mere delay, so take the harsher
        lag = float(topology != "buck")
    if topology == "buck":
        by_inductor = max(lag, *DUTIES)  # the charge comes this much after the sampled current
    else:
        by_inductor = max(lag + _LEAST_ESR_LEAD, _LEAST_RHP_LAG)
    # The ESR's own share of the response stays, while the capacitor's moves with the gain.
    moved = by_inductor / moves.rhp_zero - (by_inductor - lag) / moves.gain
    return np.asarray((1 - moved * (1 - 1 / z)) / (1 - lag * (1 - 1 / z)))


def _bank_pole(plant: Plant) -> Mask:
    """Where the ceramics take over from a second bank's ESR, above that bank's zero."""
    poles, zeros = plant.model.poles, plant.model.zeros[_esr_zeros(plant)].real
    is_above = (poles.real > NOTABLE_ROOT) & (poles.real < zeros.max(initial=0))
    return np.asarray((poles.imag == 0) & is_above & _is_current_source(plant))


def _bank_zero(plant: Plant) -> Mask:
    """Its pole may be too fast to show. But one capacitor gives one zero, and not an outer too."""
    every = plant.model.zeros
    has_bank = _bank_pole(plant).any() or ((every.imag == 0) & (np.abs(every) > 1)).any()
    zeros = np.where(_esr_zeros(plant), every.real, -1)
    return np.asarray((zeros == zeros.max(initial=0)) & has_bank & _is_current_source(plant))


def _esr_zeros(plant: Plant) -> Mask:
    """Real zeros on the stable side that cancel no pole. An inner loop's is that of load and C."""
    zeros, poles = plant.model.zeros, plant.model.poles
    apart = (np.abs(zeros[:, None] - poles) > _CANCELS * np.abs(1 - poles)).all(axis=1)
    return np.asarray((zeros.imag == 0) & (zeros.real > NOTABLE_ROOT) & (zeros.real < 1) & apart)


def rings(roots: ComplexArray) -> Mask:
    """Whether each is slow and sharp enough to belong to a SEPIC's coupling resonance."""
    return np.asarray((roots.imag != 0) & (roots.real > 0.5) & (np.abs(np.abs(roots) - 1) < 0.2))
