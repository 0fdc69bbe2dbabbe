"""A circuit's periodic steady state, and its exact sampled response about that.

Newton's method finds the state that one period maps onto itself. The Jacobian of that map needs no
averaging, so it holds in discontinuous conduction, under a comparator and in a resonant stage.
"""

from collections.abc import Iterable
from copy import copy
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cext.circuit.network import Matrix, Quantities
from cext.circuit.rest import state_at_rest
from cext.circuit.system import System
from cext.switched import Solver, excess_current

Cause = Literal["command", "load", "line"]
CAUSES: tuple[Cause, ...] = "command", "load", "line"

_TICKS, _NUDGE = 1 << 36, 1e-5
"""In a period, and as a share of each state's scale. Edges then move smoothly to six digits."""
_SETTLED = 2e-5
"""Of each state's scale, and of the wanted output. Newton's next step would be far smaller."""
_NEAR = 1e-3
"""Of each state's scale. From here, Newton's own step does."""
_MOST_STEPS, _MOST_COMMANDS = 60, 25
_FIRST_LEAP, _LONGEST_LEAP = 10.0, 1e9
"""Periods of an implicit step. A cold start follows the transient, and then leaps ever further."""
_COMMAND_STEP = 0.1
"""Of the command. A longer step could cross the peak of a stage's gain."""


class NoSteadyStateError(ArithmeticError):
    """None was found at this command, or none gives this output."""


class SteadyState(NamedTuple):
    """x' = a·x + b·(command, amps drawn, supply's volts), from one period's start to the next.

    The state "filtered" is the ADC's sample, and "area" is the output's mean over the last period.
    """

    command: float
    names: tuple[str, ...]
    state: Matrix
    a: Matrix
    b: Matrix

    @property
    def output(self) -> float:
        """As the ADC samples it."""
        return float(self.state[self.names.index("filtered")])

    @property
    def slope(self) -> Matrix:
        """Of the steady state, for a unit of the command."""
        held = (1 + 1 / _LONGEST_LEAP) * np.eye(len(self.a)) - self.a
        return np.asarray(np.linalg.solve(held, self.b[:, 0]), np.float64)

    def response(
        self, omega: Matrix, cause: Cause = "command", seen: str = "filtered"
    ) -> NDArray[np.complex128]:
        """At `omega` radians a switching period, to the sample at the start of a period."""
        shifted = np.exp(1j * omega)[:, None, None] * np.eye(len(self.a)) - self.a
        column = self.b[None, :, CAUSES.index(cause), None]
        return np.asarray(np.linalg.solve(shifted, column)[:, self.names.index(seen), 0])


class PeriodMap:
    """The command is a duty or a phase from 0 to 1, a peak in amps, or the period over nominal."""

    def __init__(self, system: System, nudge: float = _NUDGE) -> None:
        self._nudge = nudge
        self.system, around, modulation = system, system.around, system.modulation
        self._solver = Solver(_TICKS, modulation.sets_period)
        if modulation.comparator:
            self._solver.fit_comparator(*modulation.comparator)
        held = {"supply": around.input_voltage, "one": 1.0}
        self._held = np.array([held.get(name, 0.0) for name in system.names])
        self._is_wired = False
        sources = "excess", "drawn"
        self.names = tuple(name for name in system.names[: system.moving] if name not in sources)
        self._moving = [system.names.index(name) for name in self.names]
        # A tenth of the supply, or of the current that it drives in a period.
        network = system.network
        ohms = dict(zip(network.stores, network.storage * around.frequency, strict=True))
        ohms["sensed"] = ohms[system.names[0]]
        is_current = [name[0] == "l" or name == "sensed" for name in self.names]
        each = [ohms[n] if amps else 1 for n, amps in zip(self.names, is_current, strict=True)]
        self._least_scale = 0.1 * around.input_voltage / np.array(each)
        self._amps = 0.1 * around.input_voltage / ohms["sensed"]

    def moved(self, volts: float, amps: float) -> "PeriodMap":
        """The same circuit on another supply, with `amps` drawn beside its own load's."""
        self._whole(np.zeros((1, len(self.names))))  # so that the two share a wired solver
        other, names = copy(self), self.system.names
        other._held = self._held.copy()
        other._held[[names.index("supply"), names.index("drawn")]] = volts, amps
        return other

    def at(self, command: float, near: SteadyState | None = None) -> SteadyState:
        """`near` is that of a like circuit or command. Raises NoSteadyStateError."""
        if near and near.names == self.names:
            state, leap = near.state + near.slope * (command - near.command), _LONGEST_LEAP
        else:
            rest = state_at_rest(self.system)
            state, leap = np.array([rest[name] for name in self.names]), _FIRST_LEAP
        last, reach = np.zeros(len(state)), 1.0
        step: Matrix = np.zeros(len(state))
        for _ in range(_MOST_STEPS):
            # One true period puts the state back on its constraints, which a linear step may leave.
            try:
                true = self._stepped(state, command)
                scale = np.abs(true) + self._least_scale
                after, a, b = self._linearised(true, command, scale)
            except NoSteadyStateError:
                if not step.any():
                    raise
                # It leapt to currents that no set of diodes can carry.
                step /= 2
                state = state - step
                continue
            state = true
            step = np.asarray(np.linalg.solve((1 + 1 / leap) * np.eye(len(a)) - a, after - state))
            size = float(np.abs(step / scale).max())
            if size < _SETTLED and leap == _LONGEST_LEAP:
                return SteadyState(command, self.names, state + step, a, b)
            # A step that turns back has leapt across a change of conduction, so it is cut short.
            if (step / scale) @ last < 0:
                reach = min(reach, float(np.abs(last).max())) / 2
            else:
                reach = min(2 * reach, 1.0)
            leap = _LONGEST_LEAP if size < _NEAR else min(_FIRST_LEAP * leap, _LONGEST_LEAP)
            step /= max(size / reach, 1)
            last = step / scale
            state = state + step
        raise NoSteadyStateError(f"the circuit does not settle at a command of {command:.4g}")

    def holding(self, volts: float, start: SteadyState) -> SteadyState:
        """With the command that gives this output, below any peak of the stage's gain."""
        found, seen = self.at(start.command, start), self.names.index("filtered")
        was_below = False
        for _ in range(_MOST_COMMANDS):
            gain, most = found.slope[seen], _COMMAND_STEP * found.command
            if gain > 0 and abs(found.output - volts) < 5 * _SETTLED * abs(volts):
                return found
            if gain <= 0 and was_below:
                break
            was_below = gain > 0
            step = np.clip((volts - found.output) / gain, -most, most) if was_below else -most
            found = self.at(found.command + step, found)
        raise NoSteadyStateError(f"no command gives {volts:.4g} V")

    def near_to(self, volts: float, start: SteadyState) -> SteadyState:
        """As `holding`, in far fewer steps from a `start` that has about this output already.

        The command is one more unknown of Newton's method, and the output one more equation.
        """
        state, command, seen = start.state, start.command, self.names.index("filtered")
        size = len(state)
        equations = np.zeros((size + 1, size + 1))
        equations[size, seen] = 1
        for _ in range(_MOST_COMMANDS):
            state = self._stepped(state, command)
            scale = np.abs(state) + self._least_scale
            after, a, b = self._linearised(state, command, scale)
            equations[:size, :size] = (1 + 1 / _LONGEST_LEAP) * np.eye(size) - a
            equations[:size, size] = -b[:, 0]
            step = np.linalg.solve(equations, np.append(after - state, volts - state[seen]))
            if np.abs(step / np.append(scale, command)).max() < 10 * _SETTLED:
                found = SteadyState(
                    command + float(step[size]), self.names, state + step[:size], a, b
                )
                if found.slope[seen] > 0:
                    return found
                break
            step /= max(abs(step[size]) / (3 * _COMMAND_STEP * command), 1)
            state, command = state + step[:size], command + float(step[size])
        raise NoSteadyStateError(f"no command near {start.command:.4g} gives {volts:.4g} V")

    def waveforms(self, steady: SteadyState, shares: Iterable[float]) -> dict[str, Quantities]:
        """Each part's volts and amps, just before each of these rising shares of the period."""
        system, network = self.system, self.system.network
        start = self._whole(steady.state[None])[0]
        states, modes = self._solver.trace(start, steady.command, shares)
        own = states[:, [system.names.index(name) for name in (*network.stores, *network.sources)]]
        rows = np.array([system.equations(*mode).steady for mode in modes])
        found = np.einsum("tqps,ts->pqt", rows, own)
        return {name: Quantities(*found[n]) for name, n in network.index.items()}

    def sensed_mean(self, steady: SteadyState) -> float:
        """The amps that a current loop's sensor would read, to a few percent of their ripple."""
        start, shares = self._whole(steady.state[None])[0], (np.arange(32) + 0.5) / 32
        return float(self._solver.trace(start, steady.command, shares)[0][:, 0].mean())

    def _linearised(
        self, state: Matrix, command: float, scale: Matrix
    ) -> tuple[Matrix, Matrix, Matrix]:
        """By central differences, in which the kink where a diode is about to turn cancels."""
        size, names = len(state), self.system.names
        nudges = self._nudge * np.array(
            [*scale, abs(command), self._amps, self.system.around.input_voltage]
        )
        moves = np.vstack([np.zeros(size + 3), np.diag(nudges), -np.diag(nudges)])
        whole = self._whole(state + moves[:, :size])
        whole[:, [names.index("drawn"), names.index("supply")]] += moves[:, size + 1 :]
        self._solver.step_periods(whole, command + moves[:, size])
        after = self._checked(whole)
        jacobian = (after[1 : size + 4] - after[size + 4 :]).T / (2 * nudges)
        return after[0], jacobian[:, :size], jacobian[:, size:]

    def _stepped(self, state: Matrix, command: float) -> Matrix:
        whole = self._whole(state[None])
        self._solver.step_periods(whole, np.array([command]))
        return np.asarray(self._checked(whole)[0])

    def _whole(self, states: Matrix) -> Matrix:
        whole = np.tile(self._held, (len(states), 1))
        whole[:, self._moving] = states
        if limit := self.system.around.saturation:
            excess = [excess_current(amps, limit) for amps in whole[:, 0].tolist()]
            whole[:, self.system.names.index("excess")] = excess
        if not self._is_wired:
            self.system.wire(self._solver, whole[0].tolist())
            self._is_wired = True
        return whole

    def _checked(self, whole: Matrix) -> Matrix:
        if not np.isfinite(whole).all():
            raise NoSteadyStateError("the circuit's diodes chatter")
        return whole[:, self._moving]
