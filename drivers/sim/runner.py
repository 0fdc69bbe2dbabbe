"""The thread on which simulated time passes, and through which other threads reach the board."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self, TypeVar

from drivers.sim.board import Board

__all__ = ["Runner"]

T = TypeVar("T")

BURST_PERIODS = 1000
"""Switching periods between two looks at the serial port: a tenth of a millisecond or so."""
BURST_SAMPLES = 10_000
"""Likewise, of a sweep."""
HURRY_S = 0.015
"""Time runs flat out for this long after the host's last byte, since the host may be polling."""
NAP_S = 0.002
LONGEST_DEBT_S = 0.05
"""Simulated time that has fallen further behind the wall clock does not catch up."""


class Runner:
    """In `real_time`, simulated time keeps to the wall clock. Otherwise it hurries where it can."""

    def __init__(self, board: Board, real_time: bool = False) -> None:
        self._board = board
        self._real_time = real_time
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="simulated board", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._thread.join()

    def call(self, job: Callable[[], T]) -> T:
        """Run a job between two control steps, and return its result."""
        future: Future[T] = Future()
        self._jobs.put((job, future))
        while self._thread.is_alive() or future.done():
            try:
                return future.result(timeout=0.1)
            except TimeoutError:
                continue
        raise RuntimeError("the simulated bench is not running")

    def _run(self) -> None:
        board = self._board
        hurry_until = simulated_until = time.perf_counter()
        while not self._stopping:
            now = time.perf_counter()
            hurrying = not self._real_time and (board.busy or now < hurry_until)
            owed = min(now - simulated_until, LONGEST_DEBT_S)
            steps = burst = self._burst()
            if not hurrying:
                steps = min(burst, int(owed * board.control_rate))
            board.run(steps)
            simulated_until = min(now, now - owed + steps / board.control_rate)
            data = board.cable.receive(0.0 if steps == burst else NAP_S)
            if data:
                hurry_until = time.perf_counter() + HURRY_S
            if data and self._real_time:  # The request must meet the board as it is by now.
                late = min(time.perf_counter() - simulated_until, LONGEST_DEBT_S)
                board.run(steps := int(late * board.control_rate))
                simulated_until += steps / board.control_rate
            board.serve(data)
            self._do_jobs()

    def _burst(self) -> int:
        periods: float = BURST_PERIODS
        if self._board.probes.state() == "triggered":
            periods = min(periods, BURST_SAMPLES / self._board.probes.samples_per_period)
        return max(1, int(periods / self._board.design.control_divider))

    def _do_jobs(self) -> None:
        while not self._jobs.empty():
            job, future = self._jobs.get()
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)
