"""A hand-written stage's periodic steady state, its sampled linearisation, and a loop's Ms."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import schur

from judges import hand_stage as hand

NUDGE = 1e-6
"""Of a state's scale. Events are found exactly, so the period's map is smooth."""
OMEGA = np.geomspace(1e-6, np.pi, 900)
ACROSS_A_POLE = np.sinh(np.linspace(-2.5, 2.5, 41))


@dataclass(frozen=True, eq=False)
class Plant:
    """x' = a·x + b·command and sample = c·x, over a control period, about a steady state."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    sample_time: float
    command: float
    """A duty, or a share of the comparator's full scale."""
    duty: float
    state: np.ndarray
    peak: float
    """The switch's amps."""
    is_continuous: bool

    @cached_property
    def _triangular(self):
        upper, basis = schur(self.a, output="complex")
        return upper, basis.conj().T @ self.b, self.c @ basis

    @property
    def poles(self):
        return np.diag(self._triangular[0])

    @property
    def least_damping(self):
        """The damping ratio of the open loop's worst pole; negative if it is unstable."""
        poles = np.log(self.poles[np.abs(self.poles) > 1e-6])
        return np.min(-poles.real / np.abs(poles))

    def response(self, omega):
        """From the command that a step computes, which applies one period later, to the sample."""
        (upper, b, c), z = self._triangular, np.exp(1j * np.asarray(omega))
        x = np.zeros((len(b), len(z)), complex)
        for n in reversed(range(len(b))):
            x[n] = (b[n] + upper[n, n + 1 :] @ x[n + 1 :]) / (z - upper[n, n])
        return c @ x / z

    def closed_loop_poles(self, controller):
        num, den = polynomials(controller)
        n, m = len(self.a), len(den) - 1
        # The states are the plant's, the controller's, and the command that waits a period.
        whole = np.zeros((n + m + 1, n + m + 1))
        whole[:n, :n], whole[:n, -1] = self.a, self.b
        whole[-1, :n], whole[-1, n] = -num[0] * self.c, 1
        whole[n:-1, n:-1] = np.eye(m, k=1)
        whole[n:-1, :n] = -np.outer(num[1:], self.c)
        whole[n:-1] -= np.outer(den[1:], whole[-1])
        return np.linalg.eigvals(whole)

    def ms(self, controller):
        """Infinite if the loop is unstable."""
        poles = self.closed_loop_poles(controller)
        if np.abs(poles).max() >= 1:
            return math.inf
        # A lightly damped pole makes a peak narrower than any fixed grid.
        near = [np.angle(p) + (1 - abs(p)) * ACROSS_A_POLE for p in poles if p.imag > 0]
        omega = np.concatenate([OMEGA, *near]).clip(OMEGA[0], np.pi)
        (num, den), z = polynomials(controller), np.exp(1j * omega)
        loop = np.polyval(num, z) / np.polyval(den, z) * self.response(omega)
        return float(1 / np.abs(1 + loop).min())


def polynomials(controller):
    """Its numerator and denominator, of one length, the latter led by 1."""
    num, den = np.asarray(controller.num, float), np.asarray(controller.den, float)
    return np.append(np.zeros(len(den) - len(num)), num) / den[0], den / den[0]


def linearised(stage, volts, divider, frequency):
    """About the steady state whose ADC sample is `volts`, or None if no command gives that."""
    if not (found := steady_state(stage, volts)):
        return None
    state, duty, valley, peak = found
    command = duty
    if stage.full_scale:
        command = (peak + stage.ramp * duty) / stage.full_scale
        if not (hand.BLANKING < duty < stage.largest_duty and 0 < command <= 1):
            return None
    _, slopes = _slopes(stage, np.append(state, command), _scales(stage, volts))
    once, by_command = slopes[:, :-1], slopes[:, -1]
    a, b = once, by_command
    for _ in range(divider - 1):
        a, b = once @ a, once @ b + by_command
    is_continuous = bool(stage.reverses or valley > 1e-9)
    c = np.eye(len(a))[-1]
    return Plant(a, b, c, divider / frequency, command, duty, state, peak, is_continuous)


def steady_state(stage, volts):
    """By Newton's method: the state, the duty, and the valley's and the peak's amps; or None."""
    stage = stage.but(full_scale=0)
    if stage.reverses:
        return _newton(stage, volts, _first_guess(stage, volts))
    # The map has a corner at the edge of conduction, so start on the right side of it.
    flowing = steady_state(stage.but(reverses=1), volts)
    if not flowing or flowing[2] >= 0:
        return flowing
    state, duty, valley, peak = flowing
    mean, point = (valley + peak) / 2, np.append(state, duty)
    if stage.kind == hand.FORWARD:
        mean = _load_amps(stage, volts)
    point[-1] *= math.sqrt(max(mean, 1e-9) / (max(mean, 1e-9) - valley))
    if stage.kind == hand.SEPIC:
        point[hand.FLUX] = point[hand.FLUX] - valley * stage.per_l / _per_both(stage)
        point[hand.SECOND] = -point[hand.FLUX]
    else:
        point[hand.FLUX] = 0
    return _newton(stage, volts, point)


def _newton(stage, volts, point):
    moving, scales = stage.moving, _scales(stage, volts)
    unknown, count = np.append(moving, hand.STATES), len(moving)
    for _ in range(40):
        after, slopes = _slopes(stage, point, scales)
        equations = np.vstack([slopes - np.eye(count, count + 1), np.eye(1, count + 1, count - 1)])
        errors = np.append(after - point[moving], point[hand.SAMPLE] - volts)
        try:
            move = np.linalg.solve(equations, -errors)
        except np.linalg.LinAlgError:
            return None
        room = min(0.05, point[-1] / 2)
        point[unknown] += move * room / max(room, abs(move[-1]))
        if not 0 < point[-1] < 1:
            return None
        if np.abs(move / scales[unknown]).max() < 1e-8:
            state, valley, peak = stage.period(point[:-1], point[-1])
            return state, float(point[-1]), float(valley), float(peak)
    return None


def _slopes(stage, point, scales):
    """The moving states a period on, and their slopes by those states and by the command."""
    moving = stage.moving
    nudged = np.append(moving, hand.STATES)
    nudges, count = NUDGE * np.diag(scales)[nudged], len(nudged)
    rows = point + np.vstack([nudges, -nudges, np.zeros_like(point)])
    stage.periods(rows)
    rows = rows[:, moving]
    return rows[-1], (rows[:count] - rows[count:-1]).T / (2 * NUDGE * scales[nudged])


def _load_amps(stage, volts):
    active = max(volts, stage.knee)
    return volts * stage.siemens + (stage.amps + stage.watts / active) * volts / active


def _per_both(stage):
    return stage.per_l + stage.per_second


def _scales(stage, volts):
    """Of the states and the command."""
    scales = np.full(hand.STATES + 1, float(volts))
    amps = _load_amps(stage, volts) + 0.1 * stage.supply * stage.per_l
    scales[[hand.FLUX, hand.SECOND, hand.CHOKE, hand.BEAD]], scales[-1] = amps, 1
    return scales


def _first_guess(stage, volts):
    """The state and the duty of an averaged stage without resistance, in continuous conduction."""
    line, amps, behind = stage.supply, _load_amps(stage, volts), (volts + stage.drop) * stage.turns
    if stage.kind in (hand.BUCK, hand.FORWARD):
        duty = behind / line
    else:
        duty = 1 - line / behind if stage.kind == hand.BOOST else behind / (line + behind)
    duty, drawn = min(max(duty, 0.01), 0.95), amps * volts / line
    inductor = {hand.BOOST: drawn, hand.SEPIC: drawn, hand.INVERTING: drawn / duty}
    point = np.full(hand.STATES + 1, float(volts))
    point[hand.FLUX] = inductor.get(stage.kind, amps)
    point[hand.SECOND] = amps if stage.kind == hand.SEPIC else 0
    point[[hand.COUPLING, hand.FILTER, hand.CHOKE, hand.BEAD, -1]] = line, line, drawn, amps, duty
    return point
