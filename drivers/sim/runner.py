"""The thread on which simulated time passes, and through which other threads reach the board."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self, TypeVar

from _station_errors import StationError
from drivers.sim.pace import Pace

__all__ = ["Runner"]

T = TypeVar("T")


class Runner:
    def __init__(self, pace: Pace, wake: Callable[[], None]) -> None:
        """`wake` ends a wait of the pace's."""
        self._pace = pace
        self._wake = wake
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._stopping = False
        self._fault: StationError | None = None
        self._thread = threading.Thread(target=self._run, name="simulated board", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._wake()
        self._thread.join()
        if self._fault:  # it is the cause of whatever the host made of the silence
            raise self._fault

    def call(self, job: Callable[[], T]) -> T:
        """Run a job between two control steps, and return its result."""
        future: Future[T] = Future()
        self._jobs.put((job, future))
        self._wake()
        while self._thread.is_alive() or future.done():
            try:
                return future.result(timeout=0.1)
            except TimeoutError:
                continue
        raise self._fault or RuntimeError("the simulated bench is not running")

    def _run(self) -> None:
        while not self._stopping:
            try:
                self._pace.advance()
            except StationError as fault:
                self._fault = fault
                return
            while not self._jobs.empty():
                self._do(*self._jobs.get())

    def _do(self, job: Callable[[], Any], future: Future[Any]) -> None:
        self._pace.before_job()
        try:
            result = job()
        except Exception as error:
            future.set_exception(error)
        else:
            self._pace.after_job()
            future.set_result(result)
