"""A board whose loops are the user's own, with the probe in them. Each loop is a Converter."""

import math
import statistics
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Self, cast, overload

import numpy as np

from drivers.converter import Samples, Signals
from drivers.errors import DeviceError
from drivers.mcu import explain
from drivers.mcu.link import Link
from drivers.mcu.session import Session
from drivers.mcu.windows import record_span
from firmware_iface import units
from firmware_iface.parallel import Parallel
from firmware_iface.probe import OWN_SET, SET_SIZE, Band, Greeting, LoopDescription, LoopState
from firmware_iface.protocol import (
    Command,
    Flag,
    Packed,
    ProtocolError,
    Result,
    State,
    UnrepresentableError,
)
from firmware_iface.values import Board, Gains, GainSet, Injection, Limits, Polynomials, Status

_LOOKS = 6  # the probe has no time for means, so a status takes that of a few samples
_VOLTAGE_BAND = 0.15  # of the output
_ROOM_TO_LIMIT = 0.9  # of the way from the output to its limit, which the band may take
_SINGLE_SAMPLES = 128
_FEWEST_STEPS = 128
"""Up to the highest command, as of an 8-bit PWM. Or a dead compensator would pass for rounding."""


class _ProbeSession(Session):
    def __init__(self, link: Link, loops: list[LoopDescription]) -> None:
        super().__init__(link, max(loop.rate for loop in loops))
        self._loops = loops

    def state(self) -> State:
        return self.state_of(0).state

    def state_of(self, index: int) -> LoopState:
        return self._loops[index].decode_state(self.call(Command.STATUS, Packed([index])))


class SerialProbe:
    """Takes over a link whose greeting is the probe's.

    There is one loan for all loops. Any number of them may be on trial under it; a guard, a
    restore, a commit or a rollback acts on them all.
    """

    @explain.protocol_errors()
    def __init__(self, link: Link) -> None:
        try:
            greeting = Greeting.decode(link.greet())
            described = [
                LoopDescription.decode(link.request(Command.HELLO, i).body, greeting.fixed_point)
                for i in range(greeting.loop_count)
            ]
            if len({loop.name for loop in described}) < len(described):
                raise ProtocolError("two of its loops have the same name")
        except BaseException:
            link.close()
            raise
        self.identity = greeting.identity
        self.session = _ProbeSession(link, described)
        self.loops = {
            loop.name: ProbeLoop(self, index, loop, greeting)
            for index, loop in enumerate(described)
        }
        """By name, with an inner loop before its outer."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @explain.protocol_errors()
    def borrow(self) -> None:
        """Start a loan, with each loop's guard around where that loop is now."""
        bands = b"".join(loop.choose_bands() for loop in self.loops.values())
        self.session.call(Command.BORROW, Packed(bands))
        self.session.borrowed = True

    @explain.protocol_errors()
    def restore(self) -> None:
        self.session.restore()

    @explain.protocol_errors()
    def commit(self) -> None:
        """Store the coefficients of every loop that is on trial, and read them back."""
        self.session.require_loan()
        wanted = {loop: loop.trial_set for loop in self.loops.values() if loop.trial_set != OWN_SET}
        self._store(wanted, Command.COMMIT)

    @explain.protocol_errors()
    def rollback(self) -> None:
        """Before the first commit's coefficients come the firmware's own."""
        loops = [loop for loop in self.loops.values() if loop.store]
        if not loops:
            raise explain.no_store_error()
        state = self.session.state()
        if state.stored != Result.OK:
            raise explain.refusal_error(Command.ROLLBACK, state.stored)
        wanted = {loop: loop.kept_sets()[1] for loop in loops}
        self._store(wanted, Command.ROLLBACK, state.generation)

    def close(self) -> None:
        self.session.close()

    def _store(self, wanted: "dict[ProbeLoop, bytes]", command: Command, *arguments: int) -> None:
        def stored_sets() -> list[bytes]:
            return [loop.kept_sets()[0] for loop in wanted]

        self.session.store(stored_sets, list(wanted.values()), command, *arguments)


class ProbeLoop:
    """One loop. It always runs closed, and its trips are its firmware's own.

    "Duty" is here the loop's command and "output" its measurement, in the units that it names.
    """

    open_loop = trips = None

    def __init__(
        self, probe: SerialProbe, index: int, description: LoopDescription, greeting: Greeting
    ) -> None:
        self.probe, self.description = probe, description
        command, measurement = description.command, description.measurement
        self.board = Board(
            identity=greeting.identity,
            control_rate=description.rate,
            volts_per_count=measurement.resolution,
            pwm_steps=math.ceil(1 / command.resolution),
            limits=Limits(
                command.low * command.scale,
                command.high * command.scale,
                measurement.high * measurement.scale,
            ),
            buffer_samples=greeting.buffer_samples,
            fixed_point=greeting.fixed_point,
            abilities=description.abilities,
        )
        self.units = command.unit, measurement.unit
        self.trial = self if "trial" in description.abilities else None
        self.store = self if "store" in description.abilities else None
        self.limits = self.board.limits
        """What the next loan guards. Anything beyond the firmware's own range is cut off."""
        self.measured: Polynomials | None = None
        """The firmware's own compensator, once data has shown it."""
        self.trial_set = OWN_SET
        self._index, self._session = index, probe.session
        self._bands = Band(command.low, command.high), Band(measurement.low, measurement.high)
        self._first_output: float | None = None
        self._sequence_length = 0
        self._known_sets: dict[int, tuple[bytes, bytes]] = {}

    @property
    def bytes_transferred(self) -> int:
        return self._session.link.bytes_sent + self._session.link.bytes_received

    @explain.protocol_errors()
    def status(self) -> Status:
        looks = [self._session.state_of(self._index) for _ in range(_LOOKS)]
        state, described, hard = looks[-1].state, self.description, self.board.limits
        command = statistics.fmean(look.command for look in looks)
        output = statistics.fmean(look.measurement for look in looks)
        slack = described.command.resolution / 2
        is_free = any(hard.duty_min + slack < x.command < hard.duty_max - slack for x in looks)
        lowest = described.measurement.low * described.measurement.scale
        runs = is_free and lowest < output < hard.output_voltage
        if self._first_output is None and runs:
            self._first_output = output
        if state.generation not in self._known_sets:
            self._known_sets = {state.generation: self.kept_sets()}
        stored, previous = map(described.decode_set, self._known_sets[state.generation])
        trial = Flag.TRIAL in state.flags
        active = described.decode_set(self.trial_set) if trial else stored or self.measured
        return Status(
            mode="closed-loop" if runs else "off",
            trial=trial,
            trip=None,
            steps=state.steps,
            duty=command,
            output=output,
            slewing=False,
            injecting=Flag.INJECTING in state.flags,
            active=self._as_set(active, output) if runs else None,
            stored=self._as_set(stored, output),
            previous=self._as_set(previous, output),
            stored_problem=explain.stored_problem(state.stored),
            loop=described.name,
            units=self.units,
            own=not (trial or stored),
            first_output=self._first_output,
        )

    @explain.protocol_errors()
    def readings(self, count: int) -> list[float]:
        """Single samples of the measurement, at whatever moments the requests arrive."""
        return [self._session.state_of(self._index).measurement for _ in range(count)]

    def kept_sets(self) -> tuple[bytes, bytes]:
        """The stored set and the previous one, read from flash."""
        body = self._session.call(Command.SETS, self._index) if self.store else b""
        return body[:SET_SIZE] or OWN_SET, body[SET_SIZE:] or OWN_SET

    @explain.protocol_errors()
    def rounded(self, gains: units.AnyGains) -> units.AnyGains:
        held = self.description.polynomials(self.description.coefficients(gains))
        is_pid = isinstance(gains, Gains)
        return cast(units.AnyGains, Parallel.of(held).as_gains() if is_pid else held)

    def borrow(self, limits: Limits | None) -> None:
        self.limits = limits or self.limits
        self.probe.borrow()

    def choose_bands(self) -> bytes:
        """For a loan. A voltage must stay near where it is; a current follows an outer loop."""
        self._first_output = None  # the load may be another by now, and so the current
        now, limits, described = self.status(), self.limits, self.description
        low, high = -limits.output_voltage, limits.output_voltage
        if now.mode == "closed-loop" and not low < now.output < high:
            raise DeviceError(
                f"The loop {described.name!r} reads {now.output:.4g} {now.units[1]}, which is "
                f"beyond the {high:g} {now.units[1]} of [limits] already. Check the operating "
                "point, and that this is the right bench file.",
                "not-regulating",
            )
        if now.mode != "closed-loop":
            raise DeviceError(
                f"The loop {described.name!r} is not regulating: it reads {now.output:.4g} "
                f"{now.units[1]} with its command at {now.duty:.4g}. The probe cannot start a "
                "converter. Start it, wait for its output, and check the loop's ranges.",
                "not-regulating",
            )
        if described.measurement.unit == "V":
            band = min(_VOLTAGE_BAND * abs(now.output), _ROOM_TO_LIMIT * (high - now.output))
            low, high = now.output - band, now.output + band
        self._bands = (
            described.command.band(limits.duty_min, limits.duty_max),
            described.measurement.band(low, high),
        )
        self.trial_set, self._sequence_length = OWN_SET, 0
        return described.encode_bands(*self._bands)

    @explain.protocol_errors()
    def try_gains(
        self, gains: Gains | Polynomials, setpoint: float, band: float, current_mode: bool = False
    ) -> None:
        """The setpoint stays the firmware's, and the band that of the loan."""
        self._install(self.description.encode_set(self.description.coefficients(gains)))

    @explain.protocol_errors()
    def withdraw(self) -> None:
        """End this loop's trial, and no other's. If there is no loan, start one."""
        if not self._session.borrowed:
            self.probe.borrow()
        elif self.trial_set != OWN_SET:
            self._install(OWN_SET)

    @overload
    def inject(self, injection: Injection) -> Injection: ...
    @overload
    def inject(self, injection: None) -> None: ...
    @explain.protocol_errors()
    def inject(self, injection: Injection | None) -> Injection | None:
        """An amplitude above the firmware's bound is cut to that."""
        described, command = self.description, self.description.command
        if injection is None:
            self._session.call(Command.INJECT, described.encode_injection(self._index, 0, 0))
            return None
        if injection.target != "duty" or not 0 <= injection.amplitude < math.inf:
            raise UnrepresentableError("the probe adds its signal to the command, and nowhere else")
        value = command.nearest(injection.amplitude) or int(injection.amplitude > 0)
        value = min(value, described.largest_signal)
        request = described.encode_injection(self._index, injection.bits, value)
        self._session.call(Command.INJECT, request)
        self._sequence_length = 2**injection.bits - 1
        return replace(injection, amplitude=value * command.scale)

    @explain.protocol_errors()
    def record(
        self,
        start: int,
        count: int,
        repeats: int,
        progress: Callable[[float], None] | None = None,
        signals: Signals = "uy",
    ) -> Samples:
        length = self._sequence_length
        window = min(self.board.buffer_samples, length - 1)
        in_counts = replace(self.board, pwm_steps=1, volts_per_count=1, buffer_samples=window)
        span = range(start, start + count)
        counts = record_span(self._session, in_counts, length, span, repeats, signals, progress)
        u = self.description.command.in_units(counts.u, self._bands[0])
        y = self.description.measurement.in_units(counts.y, self._bands[1])
        return Samples(u, y, counts.saturated)

    def command_step(self) -> float:
        """The probe is not told the PWM's steps, but single samples of the command show them."""
        count = min(_SINGLE_SAMPLES, self.board.buffer_samples)
        gaps = np.diff(np.unique(self.record(0, count, 1, signals="u").u))
        limits = self.board.limits
        return float(gaps.min(initial=max(limits.duty_max, -limits.duty_min) / _FEWEST_STEPS))

    @explain.protocol_errors()
    def wait(self, seconds: float) -> Status:
        session = self._session
        periods = units.to_periods(self.board, seconds)
        session.let_pass(periods, lambda: session.state_of(self._index).state.steps)
        status = self.status()
        if session.borrowed:
            session.progress()  # raises the reason, if the loan has ended
        return status

    def commit(self) -> None:
        if not self.store:
            raise explain.no_store_error()
        self.probe.commit()

    def restore(self) -> None:
        self.probe.restore()

    def rollback(self) -> None:
        self.probe.rollback()

    def fall_silent(self, seconds: float) -> None:
        self._session.link.fall_silent(seconds)

    def _install(self, gain_set: bytes) -> None:
        self._session.call(Command.TRY, Packed(bytes([self._index]) + gain_set))
        self.trial_set = gain_set

    def _as_set(self, held: Polynomials | None, output: float) -> GainSet | None:
        if held is None:
            return None
        gains: Gains | Polynomials = held
        with suppress(UnrepresentableError):
            if (parallel := Parallel.of(held)).is_pid:
                gains = parallel.as_gains()
        setpoint = output if self._first_output is None else self._first_output
        board = self.board
        return GainSet(gains, setpoint, board.limits, board.control_rate, board.volts_per_count)
