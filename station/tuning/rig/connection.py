"""Opens a bench's devices, and sees that its board is the one that the bench file describes."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

from drivers.conversation import Conversation
from drivers.errors import DeviceError
from drivers.mcu import SerialConverter, SerialProbe, open_board
from station.bench.schema import Bench
from station.engine.errors import InputError
from station.interrupts import endings_as_interrupts
from station.progress import Progress
from station.tuning.rig.command import require_its_command
from station.tuning.rig.instruments import Instruments
from station.tuning.rig.rigs import Rig, Scope

TrafficLog = Callable[[str], None]


@contextmanager
def connect(
    bench: Bench,
    progress: Progress,
    trace: TrafficLog | None,
    *,
    instruments: bool = True,
    injects: bool = True,
    conversation: Conversation | None = None,
) -> Iterator[Rig]:
    """Open the bench's devices, or its MCU alone. Nothing on the converter changes.

    For a caller that `injects` a signal, the bench file must also describe the board's command.
    """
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
        rig = _at_its_loop(bench, board, progress)
        if injects:
            require_its_command(rig)
        if bench.converter.voltage_loop.has_inner_loop and not (rig.inner or rig.outer):
            raise InputError(
                'Average current mode needs the probe, with a loop that measures "A" just before '
                'one that commands "A". Check the board\'s loops, or [converter] control.',
                "no-loop",
            )
        _require_the_right_board(rig)
        scope = supply = load = None
        opening = Instruments(progress, trace, conversation)
        if instruments:
            if (wiring := bench.scope) and bench.experiment.capture == "scope":
                scope = Scope(stack.enter_context(opening.oscilloscope(wiring)), wiring)
            supply = stack.enter_context(opening.supply(bench.supply)) if bench.supply else None
            load = stack.enter_context(opening.load(bench.load)) if bench.load else None
        yield replace(
            rig,
            scope=scope if rig.loop.reads_volts else None,
            supply=supply,
            load=load,
            input_voltage=supply.voltage if supply else partial(opening.peek_supply, bench.supply),
        )


def _at_its_loop(bench: Bench, board: SerialConverter | SerialProbe, progress: Progress) -> Rig:
    """The one that the bench file names, or else the outermost."""
    name = bench.converter.loop
    if isinstance(board, SerialConverter):
        if name:
            raise InputError(
                "Only the probe has named loops. Leave out --loop and [converter] loop.", "no-loop"
            )
        return Rig(bench, board, progress)
    if name and name not in board.loops:
        raise InputError(
            f"The board has no loop {name!r}. Its loops are: {', '.join(board.loops)}.", "no-loop"
        )
    loops = tuple(board.loops.values())
    rig = Rig(bench, board.loops[name] if name else loops[-1], progress, loops)
    _narrow_the_limits(rig)
    return rig


def _narrow_the_limits(rig: Rig) -> None:
    """Each own loop gets its firmware's, and those of the bench file that are in the same units."""
    bench, kinds = rig.bench.limits, {each: rig.turned_to(each).loop for each in rig.own_loops}
    stated = rig.bench.stated_limits
    # The bench file describes one voltage, and a board may have other outputs.
    voltages = [each for each, kind in kinds.items() if kind.reads_volts]
    described = [rig.own] if rig.own in voltages else voltages[-1:]
    for loop, kind in kinds.items():
        own = loop.board.limits
        low, high = kind.command_limits(stated, own.duty_max)
        highest = bench.current if kind.reads_amps else None
        if loop in described:
            highest = bench.output_voltage
        loop.limits = replace(
            own,
            duty_min=max(low, own.duty_min),
            duty_max=min(high, own.duty_max),
            output_voltage=min(highest or math.inf, own.output_voltage),
        )


def _require_the_right_board(rig: Rig) -> None:
    bench, board = rig.bench, rig.converter.board
    wanted = bench.mcu and bench.mcu.identity
    if wanted and wanted != board.identity:
        raise DeviceError(
            f"The board on this port is {board.identity!r}, not {wanted!r}. "
            "Check [mcu] port, or correct [mcu] identity.",
            "wrong-board",
        )
    if any(each.switching_frequency(1) for each in (rig.loop, bench.converter.voltage_loop)):
        return  # its control rate is fixed, and its switching frequency is not
    ratio = bench.switching_frequency / board.control_rate
    if abs(ratio - max(1, round(ratio))) > 0.01 * ratio:
        raise InputError(
            f"The board's control rate, {board.control_rate:g} Hz, is not [converter] "
            f"switching_frequency ({bench.switching_frequency:g} Hz) divided by a whole "
            "number. Correct the bench file, or check that this is the right board.",
            "wrong-control-rate",
        )
