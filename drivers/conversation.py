"""Keeps all that a bench's devices were sent and answered, for `drivers.sim.replay` to play back.

The file has one JSON object a line. docs/reference/formats.md describes it.
"""

import base64
import json
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, TextIO

from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Oscilloscope, Trace
from drivers.visa import Tap

FORMAT = 1


class Conversation:
    """Writes each event at once, so that a run which is killed leaves all that came before."""

    def __init__(self, file: TextIO, heading: Mapping[str, object]) -> None:
        self._file = file
        self._lock = threading.Lock()  # The MCU's link has a thread of its own.
        self._started = time.monotonic()
        self._write({"format": FORMAT, "kind": "conversation", **heading})

    def note(self, device: str, **event: object) -> None:
        self._write({"time": round(time.monotonic() - self._started, 4), "device": device, **event})

    def tap(self, device: str) -> Tap:
        """For a VISA session to give its messages to."""

        def note(kind: str, message: str | bytes) -> None:
            if isinstance(message, bytes):
                message = base64.b64encode(zlib.compress(message)).decode()
            self.note(device, **{kind: message})

        return note

    def lines(self, device: str, also: Callable[[str], None] | None) -> Callable[[str], None]:
        """For a driver to give its trace to. Each line goes on to `also`."""

        def note(line: str) -> None:
            self.note(device, line=line)
            if also:
                also(line)

        return note

    @contextmanager
    def call(self, device: str, name: str, **arguments: object) -> Iterator[dict[str, object]]:
        """Note a call of a driver, and then its failure or what is put in the dictionary."""
        self.note(device, call=name, arguments=arguments)
        result: dict[str, object] = {}
        try:
            yield result
        except DeviceError as error:
            self.note(device, error=error.kind, message=str(error))
            raise
        self.note(device, result=result)

    def _write(self, event: Mapping[str, object]) -> None:
        with self._lock:
            self._file.write(json.dumps(event) + "\n")
            self._file.flush()


def block_data(text: str) -> bytes:
    """The bytes of a `block` event."""
    return zlib.decompress(base64.b64decode(text))


def summary(traces: Mapping[int, Trace]) -> dict[str, Any]:
    """Enough of each channel's trace to tell whether another reading of its bytes agrees."""
    return {
        str(channel): {
            "samples": len(trace.volts),
            "sample_time": trace.sample_time,
            "start_time": trace.start_time,
            "mean": float(trace.volts.mean(dtype=float)),
            "lowest": float(trace.volts.min()),
            "highest": float(trace.volts.max()),
            "clipped": trace.clipped_low or trace.clipped_high,
        }
        for channel, trace in traces.items()
    }


class NotedOscilloscope:
    """An Oscilloscope whose calls and results are noted between its messages."""

    def __init__(self, scope: Oscilloscope, conversation: Conversation) -> None:
        self._scope, self._conversation = scope, conversation

    @property
    def identity(self) -> str:
        return self._scope.identity

    @property
    def bytes_transferred(self) -> int:
        return self._scope.bytes_transferred

    @property
    def acquisition(self) -> Acquisition:
        return self._scope.acquisition

    def configure(self, acquisition: Acquisition) -> float:
        with self._conversation.call("scope", "configure", **asdict(acquisition)) as result:
            result["held"] = held = self._scope.configure(acquisition)
        return held

    def arm(self) -> None:
        with self._conversation.call("scope", "arm"):
            self._scope.arm()

    def read(
        self, timeout: float, progress: Callable[[float], None] | None = None
    ) -> dict[int, Trace]:
        with self._conversation.call("scope", "read", timeout=timeout) as result:
            traces = self._scope.read(timeout, progress)
            result |= summary(traces)
        return traces

    def close(self) -> None:
        with self._conversation.call("scope", "close"):
            self._scope.close()
