"""Plays a saved conversation back to today's drivers, from a loopback socket.

The instrument's side is given by question, not by position, so that a driver may poll more or
less often than it did, or be mended, and still get the real instrument's replies.
"""

import json
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from drivers.conversation import FORMAT, block_data, summary
from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Input, Trigger
from drivers.power import open_load, open_supply
from drivers.scopes import open_oscilloscope
from drivers.sim.scpi import Instrument, block, serving

__all__ = ["Call", "read_calls", "replay"]


@dataclass
class Call:
    """One call of a driver, with what was said meanwhile."""

    device: str
    name: str
    arguments: dict[str, Any]
    commands: list[str] = field(default_factory=list)
    """The messages that got no reply, in order."""
    replies: dict[str, deque[bytes]] = field(default_factory=lambda: defaultdict(deque))
    outcome: dict[str, Any] | None = None
    """`result` or `error`. None if the run was stopped during the call."""


def read_calls(path: Path) -> list[Call]:
    """The calls of the instruments' drivers. The MCU's traffic is there only to be read."""
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    heading, *events = (json.loads(line) for line in lines if line.strip())
    if heading.get("kind") != "conversation" or heading.get("format") != FORMAT:
        raise ValueError(f"{path} is no conversation of format {FORMAT}.")
    calls: list[Call] = []
    latest: dict[str, Call] = {}
    question = ""
    for event in events:
        if "call" in event:
            calls.append(Call(event["device"], event["call"], event["arguments"]))
            latest[event["device"]] = calls[-1]
        elif (call := latest.get(event["device"])) is None:
            continue
        elif "sent" in event:
            question = event["sent"]
            if "?" not in question:
                call.commands.append(question)
        elif "reply" in event:
            call.replies[question].append(event["reply"].encode("latin-1"))
        elif "block" in event:
            call.replies[question].append(block(block_data(event["block"])))
        else:
            call.outcome = {key: event[key] for key in ("result", "error") if key in event}
    return calls


class _Recorded(Instrument):
    """Gives a call's replies to each question in their order, and then the last one again."""

    def __init__(self) -> None:
        super().__init__("")
        self._waiting: dict[str, deque[bytes]] = {}
        self._last: dict[str, bytes] = {}

    def begin(self, call: Call) -> None:
        self._waiting = {question: deque(replies) for question, replies in call.replies.items()}

    def receive(self, message: str) -> bytes:
        question = message.strip()
        if self._waiting.get(question):
            self._last[question] = self._waiting[question].popleft() + b"\n"
        return self._last.get(question, b"")


def replay(path: Path) -> Iterator[tuple[Call, Call]]:
    """Each call of the file, with the same call as today's driver makes it."""
    calls = read_calls(path)
    for device in dict.fromkeys(call.device for call in calls):
        yield from _replay_device([call for call in calls if call.device == device])


def _replay_device(calls: list[Call]) -> Iterator[tuple[Call, Call]]:
    instrument, driver, sent = _Recorded(), None, list[str]()

    def tap(kind: str, message: str | bytes) -> None:
        if kind == "sent" and "?" not in str(message):
            sent.append(str(message))

    with serving(instrument):
        try:
            for call in calls:
                instrument.begin(call)
                sent.clear()
                outcome: dict[str, Any]
                try:
                    if call.name == "open":
                        opener: Any = _OPENERS[call.device]
                        driver = opener(instrument.resource, tap=tap, **call.arguments)
                        outcome = {"result": {"identity": driver.identity}}
                    else:
                        outcome = {"result": _perform(driver, call)}
                except DeviceError as error:
                    outcome = {"error": error.kind}
                yield call, Call(call.device, call.name, call.arguments, sent[:], outcome=outcome)
                if driver is None:
                    return
        finally:
            with suppress(DeviceError):
                if driver:
                    driver.close()


_OPENERS = {"scope": open_oscilloscope, "supply": open_supply, "load": open_load}


def _perform(driver: Any, call: Call) -> dict[str, Any]:
    given = call.arguments
    if call.name == "configure":
        inputs = tuple(Input(**each) for each in given["inputs"])
        trigger = given["trigger"] and Trigger(**given["trigger"])
        wanted = Acquisition(inputs, given["duration"], given["sample_rate"], trigger)
        return {"held": driver.configure(wanted)}
    if call.name == "read":
        return summary(driver.read(given["timeout"]))
    {"arm": lambda: driver.arm(), "close": lambda: driver.close()}[call.name]()
    return {}
