"""The connected devices of one bench."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import ClassVar

from drivers.conversation import Conversation
from drivers.converter import Converter
from drivers.errors import DeviceError
from drivers.mcu import ProbeLoop, SerialProbe, open_board
from drivers.oscilloscope import Oscilloscope
from drivers.power import Load, Supply
from firmware_iface.values import Limits, Status
from station.bench.schema import Bench, ScopeSection
from station.engine.converter.nested import OuterLoop
from station.engine.data.record import Record
from station.engine.errors import InputError
from station.engine.identification.plant import Plant
from station.engine.loops.kind import FULL_SCALE, Loop
from station.engine.structures.controller import Compensator
from station.interrupts import endings_as_interrupts
from station.progress import Progress
from station.tuning.measure.excitation import UNBOUNDED, Room
from station.tuning.rig.instruments import Instruments

TrafficLog = Callable[[str], None]

_LARGEST_DUTY_SWING = 0.02
_LARGEST_CURRENT_SWING = 0.05  # of the command: each step of it then moves the duty by 0.1 to 0.2
_LARGEST_OUTPUT_SWING = 0.02  # of the setpoint
_TRIAL_BAND = 0.15  # of the setpoint


@dataclass(frozen=True)
class Scope:
    device: Oscilloscope
    wiring: ScopeSection


@dataclass(frozen=True)
class Rig:
    bench: Bench
    converter: Converter
    progress: Progress
    scope: Scope | None = None
    supply: Supply | None = None
    load: Load | None = None
    input_voltage: Callable[[], float | None] = lambda: None
    """Asks the supply for its setting, if there is one."""
    ceiling: Room = UNBOUNDED
    """What the load's current allows at one operating point. `stiffness.py` finds it."""
    is_in_a_cascade: ClassVar[bool] = False

    @property
    def setpoint(self) -> float:
        return self.bench.converter.output_voltage

    @property
    def loop(self) -> Loop:
        return Loop(FULL_SCALE) if self.bench.converter.control == "peak-current" else Loop()

    @property
    def regulator(self) -> Converter:
        """The loop whose setpoint stands still. A current loop's follows its voltage loop."""
        return self.converter

    @property
    def flags_current_mode(self) -> bool:
        """Whether gains tell the firmware to start in closed loop, which release 0.1 cannot."""
        return self.loop.commands_current and "current-mode" in self.converter.board.abilities

    @property
    def keeps_loop_closed(self) -> bool:
        """Whether the sequence is added to the command of a loop that goes on running."""
        return self.loop.commands_current

    @property
    def has_comparator(self) -> bool:
        """Whether the command is a peak current, which needs slope compensation."""
        return self.loop.commands_current and not self.is_in_a_cascade

    def require_safe_trial(self, plant: Plant, controller: Compensator) -> OuterLoop | None:
        """Raises DeviceError if this compensator would upset a loop around it, which it gives."""
        return None

    def learn_running(self, record: Record) -> Status:
        """The status, once a closed-loop record has shown what the board cannot tell."""
        return self.converter.status()

    def firmware_facts(self, controller: Compensator) -> dict[str, object]:
        """For a run's setup: what an export of this compensator must know of the board."""
        return {"firmware": asdict(self.converter.board)}

    @property
    def sample_time(self) -> float:
        return 1 / self.converter.board.control_rate

    @property
    def periods_per_step(self) -> int:
        """Switching periods in one control period."""
        return round(self.bench.converter.switching_frequency * self.sample_time)

    @property
    def limits(self) -> Limits:
        limits = self.bench.limits
        return Limits(*self.bench.command_range, limits.output_voltage, limits.current)

    @property
    def trial_band(self) -> float:
        """The error, in volts, at which the firmware ends a trial."""
        return min(_TRIAL_BAND * self.setpoint, 0.9 * (self.limits.output_voltage - self.setpoint))

    def duty_headroom(self, status: Status) -> float:
        return min(status.duty - self.limits.duty_min, self.limits.duty_max - status.duty)

    def affordable_noise(self, status: Status) -> float:
        """The command's rms. Three deviations may take a quarter of its headroom."""
        noise = self.duty_headroom(status) / 12
        # Noise in a current command moves the duty far, and its limits do not show that.
        return (
            min(noise, _LARGEST_CURRENT_SWING * status.duty / 2)
            if self.loop.commands_current
            else noise
        )

    def room(self, status: Status) -> Room:
        """What keeps the converter linear, and well inside its limits."""
        headroom = self.duty_headroom(status)
        if headroom * self.converter.board.pwm_steps < 3 or headroom < 0.005:
            key = "command" if self.loop.commands_current else "duty"
            raise DeviceError(
                f"The {self.loop.command}, {status.duty:.3f}, is too near its limits to excite the "
                f"converter. Widen [limits] {key} if the power stage allows it, or change the "
                "operating point.",
                "no-headroom",
            )
        is_current = self.loop.commands_current
        swing = _LARGEST_CURRENT_SWING * status.duty if is_current else _LARGEST_DUTY_SWING
        return Room(min(swing, headroom / 2), self._output_room(status)).within(self.ceiling)

    def _output_room(self, status: Status) -> float:
        return min(_LARGEST_OUTPUT_SWING * status.output, self.trial_band / 3)

    def current_sensors(self) -> list[ProbeLoop]:
        """The board's other loops that measure a current."""
        return []

    def reporting(self, step: str) -> Callable[[float], None]:
        """Announce a step, and give the drivers something to report its progress to."""
        self.progress(step, 0.0)
        return lambda done: self.progress(step, done)

    def wait_until_steady(self, steps: float = 1000) -> Status:
        """Let any slew end, and then this many control periods pass."""
        while self.converter.status().slewing:
            self.converter.wait(500 * self.sample_time)
        return self.converter.wait(steps * self.sample_time)

    def regulates_at_setpoint(self, status: Status) -> bool:
        active = status.active if status.mode == "closed-loop" else None
        return active is not None and abs(active.setpoint / self.setpoint - 1) < 0.01


@contextmanager
def connect(
    bench: Bench,
    progress: Progress,
    trace: TrafficLog | None,
    *,
    instruments: bool = True,
    conversation: Conversation | None = None,
) -> Iterator[Rig]:
    """Open the bench's devices, or its MCU alone. Nothing on the converter changes."""
    with endings_as_interrupts(then_end=True), ExitStack() as stack:
        if bench.simulation:
            from station.tuning.rig.simulation import serve

            progress("Starting the simulated bench")
            bench, _ = stack.enter_context(serve(bench))
        assert bench.mcu is not None
        progress("Connecting")
        frames = conversation.lines("mcu", trace) if conversation else trace
        board = open_board(bench.mcu.port, bench.mcu.baudrate, frames)
        stack.callback(board.close)
        if isinstance(board, SerialProbe):
            from station.tuning.rig.cascade_rigs import in_its_cascade
            from station.tuning.rig.probe_rig import ProbeRig, chosen_loop

            rig: Rig = in_its_cascade(ProbeRig(bench, chosen_loop(bench, board), progress))
        elif bench.converter.loop:
            raise InputError(
                "Only the probe has named loops. Leave out --loop and [converter] loop.",
                "no-loop",
            )
        else:
            rig = Rig(bench, board, progress)
        if bench.converter.control == "average-current" and not rig.is_in_a_cascade:
            raise InputError(
                'Average current mode needs the probe, with a loop that measures "A" just before '
                'one that commands "A". Check the board\'s loops, or [converter] control.',
                "no-loop",
            )
        _require_the_right_board(bench, rig.converter)
        scope = supply = load = None
        opening = Instruments(progress, trace, conversation)
        if instruments:
            if (wiring := bench.scope) and bench.experiment.capture == "scope":
                scope = Scope(stack.enter_context(opening.oscilloscope(wiring)), wiring)
            supply = stack.enter_context(opening.supply(bench.supply)) if bench.supply else None
            load = stack.enter_context(opening.load(bench.load)) if bench.load else None
        yield replace(
            rig,
            scope=scope if rig.loop.y_unit == "V" else None,
            supply=supply,
            load=load,
            input_voltage=supply.voltage if supply else partial(opening.peek_supply, bench.supply),
        )


@contextmanager
def borrowed(converter: Converter, limits: Limits | None) -> Iterator[None]:
    """Whatever happens inside, short of a commit, the converter goes back to what it did."""
    converter.borrow(limits)
    try:
        yield
    except BaseException:
        # If the link is gone, the firmware goes back by itself; the first error is the cause.
        with suppress(DeviceError):
            converter.restore()
        raise
    converter.restore()


def _require_the_right_board(bench: Bench, converter: Converter) -> None:
    board, wanted = converter.board, bench.mcu and bench.mcu.identity
    if wanted and wanted != board.identity:
        raise DeviceError(
            f"The board on this port is {board.identity!r}, not {wanted!r}. "
            "Check [mcu] port, or correct [mcu] identity.",
            "wrong-board",
        )
    ratio = bench.converter.switching_frequency / board.control_rate
    if abs(ratio - max(1, round(ratio))) > 0.01 * ratio:
        raise InputError(
            f"The board's control rate, {board.control_rate:g} Hz, is not [converter] "
            f"switching_frequency ({bench.converter.switching_frequency:g} Hz) divided by a whole "
            "number. Correct the bench file, or check that this is the right board.",
            "wrong-control-rate",
        )
