"""The thread on which simulated time passes, and through which other threads reach the board."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self, TypeVar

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
        self._thread = threading.Thread(target=self._run, name="simulated board", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._wake()
        self._thread.join()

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
        raise RuntimeError("the simulated bench is not running")

    def _run(self) -> None:
        while not self._stopping:
            self._pace.advance()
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
