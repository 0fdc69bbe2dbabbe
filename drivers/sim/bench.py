"""A whole bench on loopback: converter, microcontroller, oscilloscope, supply and load."""

import contextlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from drivers.sim.board import Board, BoardDesign, PortOptions
from drivers.sim.cable import Cable
from drivers.sim.circuit import Circuit
from drivers.sim.faults import Faults
from drivers.sim.flash import Flash
from drivers.sim.pace import InTurns, WallClock
from drivers.sim.power import serve_load, serve_supply
from drivers.sim.runner import Runner
from drivers.sim.scopes import Wiring, serve_oscilloscope
from drivers.sim.stage import Peripherals
from drivers.sim.wiring import SharedProbes

__all__ = ["Circuit", "Peripherals", "PortOptions", "SimulatedBench", "Truth"]


@dataclass(frozen=True)
class Truth:
    """What no instrument knows exactly. The extremes are those since the last Truth."""

    time: float
    """Simulated seconds since the bench started."""
    output: float
    """The mean over the last switching period."""
    current: float
    """The peak in the (input) inductor, in the last switching period."""
    duty: float
    output_min: float
    output_max: float
    current_min: float
    """Negative if the inductor's current reversed."""
    current_max: float
    duty_min: float
    """Over the periods in which the gate rose: infinite if it never did."""
    duty_max: float


class SimulatedBench:
    """Serves its devices, on threads, while it is entered as a context.

    Parameters
    ----------
    circuit
        The power stage.
    full_scale, full_scale_current
        The volts and amps of the ADC's range. The board's hard limits lie just inside them, and
        allow a duty of 0 to 0.95. The default current is generous for the circuit.
    control_divider
        Switching periods in one control period.
    peripherals
        The board's PWM and ADC.
    options
        What the board's port adds to the least that the firmware library needs.
    scope, scope_wiring
        The oscilloscope's family or model, or None for none; and where its probes are.
    fixed_point, buffer_samples
        The firmware library's build, and the size of its sample buffer.
    state
        A folder that keeps the flash. Without one the board starts blank.
    seed
        Of all noise and line faults.
    pty
        Offer the serial port as a pseudo-terminal, not a socket. POSIX only.
    baudrate
        With one, the bench takes as long as a real one: the converter keeps to the wall clock, and
        bytes take their time on a wire of this rate. Without, time runs as fast as it can.
    in_turns
        Time stands still while nothing is asked of the bench, so that a seed gives the same run
        every time. A `baudrate` overrides it.
    """

    port: str
    scope_resource: str | None
    supply_resource: str
    load_resource: str
    faults: Faults
    probes: SharedProbes

    def __init__(
        self,
        circuit: Circuit,
        *,
        full_scale: float,
        full_scale_current: float | None = None,
        control_divider: int = 1,
        peripherals: Peripherals | None = None,
        options: PortOptions | None = None,
        scope: str | None = "keysight",
        scope_wiring: Wiring | None = None,
        fixed_point: bool = False,
        buffer_samples: int = 256,
        state: Path | None = None,
        seed: int = 0,
        pty: bool = False,
        baudrate: int | None = None,
        in_turns: bool = False,
    ) -> None:
        amps = full_scale_current or _generous_current(circuit, full_scale)
        self.circuit = circuit
        self._design = BoardDesign(
            full_scale,
            amps,
            control_divider,
            fixed_point,
            buffer_samples,
            peripherals or Peripherals(),
            options or PortOptions(),
        )
        self._scope = scope
        self._scope_wiring = scope_wiring
        self._state = state
        self._seed = seed
        self._pty = pty
        self._baudrate = baudrate
        self._in_turns = in_turns and not baudrate

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._start_board(stack)
            self._start_instruments(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def truth(self) -> Truth:
        """For tests only: nothing that tunes may look."""

        def look() -> Truth:
            stage = self._board.stage
            output, current, duty = stage.take_extremes()
            now = self._board.time, stage.output, stage.current, stage.duty
            return Truth(*now, *output, *current, *duty)

        return self._runner.call(look)

    def run_for(self, seconds: float) -> None:
        """Let this much simulated time pass at once. The serial port waits meanwhile."""
        self._runner.call(lambda: self._board.run(math.ceil(seconds * self._board.control_rate)))

    def _start_board(self, stack: contextlib.ExitStack) -> None:
        cable = Cable(self._pty, self._seed, self._baudrate)
        stack.callback(cable.close)
        board = Board(self.circuit, self._design, Flash(self._state), cable, self._seed)
        pace = InTurns(board) if self._in_turns else WallClock(board, hurries=not self._baudrate)
        self._board, self._runner = board, stack.enter_context(Runner(pace, cable.wake))
        self.port = cable.port
        self.probes = SharedProbes(board.probes, self._runner.call)
        self.faults = Faults(self._board, self._runner)

    def _start_instruments(self, stack: contextlib.ExitStack) -> None:
        board = self._board
        supply = serve_supply(lambda: board.stage.supply, board.set_supply)
        self.supply_resource = stack.enter_context(supply).resource
        load = serve_load(lambda: board.load, self.faults.step_load)
        self.load_resource = stack.enter_context(load).resource
        self.scope_resource = None
        if self._scope is not None:
            scope = serve_oscilloscope(self._scope, self.probes, self._scope_wiring, self._seed)
            self.scope_resource = stack.enter_context(scope).resource


def _generous_current(circuit: Circuit, full_scale: float) -> float:
    """Four times the inductor's peak at the ADC's full scale into the circuit's load."""
    ripple = circuit.input_voltage / (circuit.inductance * circuit.switching_frequency)
    return 4 * (circuit.step_up(full_scale) * full_scale / circuit.load + ripple)
