"""When simulated time passes: with the wall clock, or in turns with the host."""

import time
from typing import Protocol

from drivers.sim.board import Board
from firmware_iface import framing
from firmware_iface.protocol import Command

__all__ = ["InTurns", "Pace", "WallClock"]

BURST_PERIODS = 1000
"""Switching periods between two looks at the serial port: a tenth of a millisecond or so."""
BURST_SAMPLES = 10_000
"""Likewise, of a sweep."""
HURRY_S = 0.015
"""Time runs flat out for this long after the host's last byte, since the host may be polling."""
NAP_S = 0.002
LONG_NAP_S = 0.025
"""While time stands still, only the firmware's time-outs need its main loop."""
LONGEST_DEBT_S = 0.05
"""Simulated time that has fallen further behind the wall clock does not catch up."""
TURN_PERIODS = 1000
"""The least that passes before a request: at 100 kHz, the round trip of a USB serial adapter."""
LONGEST_TURN_PERIODS = 32_000
"""A poll is answered well before the host would send it again."""
LONGEST_TURN_PIECES = 2_000_000
"""Of the solver, for the same reason: a tenth of a second or so."""


class Pace(Protocol):
    def advance(self) -> None:
        """Let some time pass, and serve the serial port once."""

    def before_job(self) -> None: ...
    def after_job(self) -> None: ...


class WallClock:
    """Time never falls behind the wall clock. One that `hurries` runs ahead for a waiting host."""

    def __init__(self, board: Board, *, hurries: bool) -> None:
        self._board = board
        self._hurries = hurries
        self._hurry_until = self._simulated_until = time.perf_counter()

    def advance(self) -> None:
        board, now = self._board, time.perf_counter()
        owed = min(now - self._simulated_until, LONGEST_DEBT_S)
        steps = burst = _burst(board)
        if not (self._hurries and (board.busy or now < self._hurry_until)):
            steps = min(burst, int(owed * board.control_rate))
        board.run(steps)
        self._simulated_until = min(now, now - owed + steps / board.control_rate)
        data = board.cable.receive(0.0 if steps == burst else NAP_S)
        if data:
            self._hurry_until = time.perf_counter() + HURRY_S
        if data and not self._hurries:  # The request must meet the board as it is by now.
            late = min(time.perf_counter() - self._simulated_until, LONGEST_DEBT_S)
            board.run(steps := int(late * board.control_rate))
            self._simulated_until += steps / board.control_rate
        board.serve(data)

    def before_job(self) -> None:
        """A job meets the board as it is."""

    def after_job(self) -> None:
        """Time goes on by itself."""


class InTurns:
    """Time passes only for a request or a sweep, so that a seed gives one run on any computer.

    What a host sends because of its own clock takes no time: the greeting that keeps its loan
    alive, and a request that it repeats.
    """

    def __init__(self, board: Board) -> None:
        self._board = board
        self._decoder = framing.Decoder()
        self._last_request = b""
        self._polled_for = 0
        self._nap = NAP_S

    def advance(self) -> None:
        board = self._board
        if is_sweeping := board.is_sweeping or board.awaits_sync:
            board.run(_burst(board))
        data = board.cable.receive(0.0 if is_sweeping else self._nap)
        self._nap = NAP_S if data else min(2 * self._nap, LONG_NAP_S)
        for request in self._decoder.feed(data):
            if request and request[0] != Command.HELLO and request != self._last_request:
                self._last_request = request
                self._take_turn(is_poll=request[0] in (Command.STATUS, Command.PROGRESS))
        board.serve(data)

    def before_job(self) -> None:
        self._finish_sweep()

    def after_job(self) -> None:
        """An armed oscilloscope gets the time to see what was done."""
        while self._board.probes.state() == "filling":
            self._board.run(_burst(self._board))
        if self._board.probes.state() == "armed":
            self._run(TURN_PERIODS)

    def _take_turn(self, *, is_poll: bool) -> None:
        """Each poll doubles the time that the host has waited, so that a long wait takes few."""
        self._finish_sweep()
        self._polled_for *= is_poll
        longest = min(LONGEST_TURN_PERIODS, int(LONGEST_TURN_PIECES / max(self._board.work, 1)))
        periods = max(min(self._polled_for, longest), TURN_PERIODS)
        self._polled_for += periods * is_poll
        self._run(periods)

    def _finish_sweep(self) -> None:
        while self._board.is_sweeping:
            self._board.run(_burst(self._board))

    def _run(self, periods: int) -> None:
        self._board.run(max(1, periods // self._board.design.control_divider))


def _burst(board: Board) -> int:
    periods: float = BURST_PERIODS
    if board.probes.state() == "triggered":
        periods = min(periods, BURST_SAMPLES / board.probes.samples_per_period)
    return max(1, int(periods / board.design.control_divider))
