"""A board that runs the full library, which has every ability of drivers/converter.py."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self, overload

from drivers.converter import Samples, Signals
from drivers.errors import DeviceError
from drivers.mcu import explain
from drivers.mcu.link import Link
from drivers.mcu.session import Session
from drivers.mcu.windows import record_span
from firmware_iface import protocol, units, values
from firmware_iface.protocol import (
    Command,
    Flag,
    Mode,
    ProtocolError,
    Result,
    State,
    Target,
    UnrepresentableError,
)
from firmware_iface.units import AnyGains
from firmware_iface.values import Board, Gains, Injection, Limits, Polynomials, Status

_MODES: dict[Mode, values.Mode] = {
    Mode.OFF: "off",
    Mode.TRIPPED: "tripped",
    Mode.OPEN_LOOP: "open-loop",
    Mode.SOFT_START: "closed-loop",
    Mode.CLOSED_LOOP: "closed-loop",
}
_DEFAULT_BAND = 0.1  # of the setpoint
_STATE_TRIES = 5


class SerialConverter:
    """Opens the port, or takes over a link, and greets the board. `trace` is given each frame."""

    units = "duty", "V"

    @explain.protocol_errors()
    def __init__(
        self, port: str | Link, baudrate: int = 115200, trace: Callable[[str], None] | None = None
    ) -> None:
        link = port if isinstance(port, Link) else Link(port, baudrate, trace)
        try:
            if link.greet()[0] != protocol.VERSION:
                raise DeviceError("This board runs the probe: use open_board.", "protocol-version")
            self._board = units.decode_board(link.greet())
            result, second_part = link.request(Command.HELLO, 0)
            if result == Result.OK:
                self._board = units.with_abilities(self._board, second_part)
            self._limits = units.encode_limits(self._board, self._board.limits)
        except BaseException:
            link.close()
            raise
        self._session = Session(link, self._board.control_rate)
        self.trial = self.store = self.open_loop = self.trips = self
        self._trial_set = bytes(protocol.SET_SIZE)
        self._trial_band: float | None = None
        self._sequence_length = 0
        self._known_sets: dict[tuple[int, int], list[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def board(self) -> Board:
        return self._board

    @property
    def bytes_sent(self) -> int:
        return self._session.link.bytes_sent

    @property
    def bytes_received(self) -> int:
        return self._session.link.bytes_received

    @property
    def bytes_transferred(self) -> int:
        return self.bytes_sent + self.bytes_received

    @explain.protocol_errors()
    def status(self) -> Status:
        return self._as_status(*self._state_and_sets())

    def _as_status(self, state: State, sets: list[bytes]) -> Status:
        trial_set, *kept = sets
        stored, previous, *_ = [*map(units.decode_set, kept), None, None]
        trial = Flag.TRIAL in state.flags
        at_home = stored if _MODES[state.mode] == "closed-loop" else None
        if at_home and state.setpoint:
            at_home = replace(at_home, setpoint=state.setpoint * self._board.volts_per_count)
        charged = Flag.CHARGED in state.flags
        return Status(
            mode=_MODES[state.mode],
            trial=trial,
            trip=explain.trip_name(state.trip),
            steps=state.steps,
            duty=state.mean_duty / protocol.MEAN_SCALE / self._board.pwm_steps,
            output=state.mean_voltage / protocol.MEAN_SCALE * self._board.volts_per_count,
            slewing=Flag.SLEWING in state.flags,
            injecting=Flag.INJECTING in state.flags,
            active=units.decode_set(trial_set) if trial else at_home,
            stored=stored,
            previous=previous,
            stored_problem=explain.stored_problem(state.stored),
            factory=stored is not None and state.generation == 0,
            waiting=charged and state.mode != Mode.OFF,
            minds_charge=charged and state.mode == Mode.OFF,
            input_low=Flag.INPUT_LOW in state.flags,
            restarting=Flag.RESTARTING in state.flags,
            disabled=Flag.DISABLED in state.flags,
        )

    @explain.protocol_errors()
    def rounded(self, gains: AnyGains) -> AnyGains:
        return units.round_gains(self._board, gains)

    @explain.protocol_errors()
    def borrow(self, limits: Limits | None) -> None:
        if limits is None:
            status = self.status()
            runnable = None if status.stored_problem else status.stored
            limits = (runnable or self._board).limits
        counts = units.encode_limits(self._board, limits)
        self._session.call(Command.BORROW, *counts)
        self._session.borrowed = True
        self._limits = counts
        self._trial_band = None

    @explain.protocol_errors()
    def switch_off(self) -> None:
        self._session.call(Command.SWITCH_OFF)

    @explain.protocol_errors()
    def hold_duty(self, duty: float, slew: float) -> None:
        steps = units.to_steps(self._board, duty)
        lowest, highest = self._limits[:2]
        if not lowest - 1 <= steps <= highest + 1:  # the limits were rounded inwards
            raise UnrepresentableError(f"a duty of {duty:g} is outside the duty limits")
        steps = min(max(steps, lowest), highest)
        self._session.call(Command.HOLD, steps, units.to_slew(self._board, slew))

    @explain.protocol_errors()
    def try_gains(
        self, gains: Gains | Polynomials, setpoint: float, band: float, current_mode: bool = False
    ) -> None:
        gain_set = units.encode_set(self._board, gains, setpoint, self._limits, current_mode)
        self._session.call(Command.TRY, gain_set, self._band_counts(band))
        self._trial_set, self._trial_band = gain_set, band

    @overload
    def inject(self, injection: Injection) -> Injection: ...
    @overload
    def inject(self, injection: None) -> None: ...
    @explain.protocol_errors()
    def inject(self, injection: Injection | None) -> Injection | None:
        if injection is None:
            self._session.call(Command.INJECT, Target.NOTHING, 0, 0, 0, 0)
            return None
        on_duty = injection.target == "duty"
        convert = units.to_steps if on_duty else units.to_counts
        amplitude = convert(self._board, injection.amplitude) or int(injection.amplitude > 0)
        played = amplitude * (1 / self._board.pwm_steps if on_duty else self._board.volts_per_count)
        band = injection.band or self._trial_band or self._default_band()
        self._session.call(
            Command.INJECT,
            Target.DUTY if on_duty else Target.SETPOINT,
            injection.bits,
            amplitude,
            injection.sync_index,
            self._band_counts(band if on_duty else band + played),
        )
        self._sequence_length = 2**injection.bits - 1
        return replace(injection, amplitude=played)

    @explain.protocol_errors()
    def record(
        self,
        start: int,
        count: int,
        repeats: int,
        progress: Callable[[float], None] | None = None,
        signals: Signals = "uy",
    ) -> Samples:
        span = range(start, start + count)
        return record_span(
            self._session, self._board, self._sequence_length, span, repeats, signals, progress
        )

    def command_step(self) -> float:
        return 1 / self._board.pwm_steps

    @explain.protocol_errors()
    def wait(self, seconds: float) -> Status:
        session = self._session
        clock = session.progress if session.borrowed else session.state
        session.let_pass(units.to_periods(self._board, seconds), lambda: clock().steps)
        state, sets = self._state_and_sets()
        if session.borrowed and not (
            Flag.LENT in state.flags and state.borrower == session.link.host
        ):
            session.progress()  # raises the reason why the loan has ended
        return self._as_status(state, sets)

    @explain.protocol_errors()
    def commit(self) -> None:
        self._session.require_loan()
        self._store(self._trial_set, Command.COMMIT, self._trial_set)

    @explain.protocol_errors()
    def restore(self) -> None:
        self._session.restore()

    @explain.protocol_errors()
    def rollback(self) -> None:
        state, sets = self._state_and_sets()
        if state.stored in (Result.NEWER_FORMAT, Result.STORE_FAILED):
            raise explain.refusal_error(Command.ROLLBACK, state.stored)
        if len(sets) < 3:
            raise explain.refusal_error(Command.ROLLBACK, Result.NO_SET)
        self._store(sets[2], Command.ROLLBACK, state.generation)

    @explain.protocol_errors()
    def clear_trip(self) -> None:
        self._session.call(Command.CLEAR)

    def fall_silent(self, seconds: float) -> None:
        self._session.link.fall_silent(seconds)

    def close(self) -> None:
        self._session.close()

    def _store(self, gain_set: bytes, command: Command, argument: int | bytes) -> None:
        self._session.store(lambda: self._sets()[1:2], [gain_set], command, argument)

    def _sets(self) -> list[bytes]:
        long_form = (0,) if "3p3z" in self._board.abilities else ()
        return protocol.split_sets(self._session.call(Command.SETS, *long_form))

    def _state_and_sets(self) -> tuple[State, list[bytes]]:
        """Both of one moment, though a reset or another host can come between the two requests.

        The sets are asked for only when they have changed: they take five times a state's bytes.
        """
        asked_at = None
        sets: list[bytes] = []
        for _ in range(_STATE_TRIES):
            state = self._session.state()
            key = (state.generation, state.trial_crc)
            if key == asked_at:
                self._known_sets = {key: sets}
            if key in self._known_sets:
                return state, self._known_sets[key]
            asked_at, sets = key, self._sets()
        raise ProtocolError("its gain sets change with every request")

    def _default_band(self) -> float:
        active = self.status().active
        return _DEFAULT_BAND * (active.setpoint if active else self._board.limits.output_voltage)

    def _band_counts(self, band: float) -> int:
        if not band > 0:
            raise UnrepresentableError(f"a band must be positive, not {band:g} V")
        return max(1, units.to_counts(self._board, min(band, self._board.limits.output_voltage)))
