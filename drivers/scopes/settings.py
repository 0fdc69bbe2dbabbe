"""An instrument's settings: changed only where they differ, read back, and put back."""

import math
from collections.abc import Callable, Iterable

from drivers.errors import DeviceError
from drivers.visa import Session, parse_number

_SWITCHES = {"ON": "1", "OFF": "0"}


class Settings:
    """Each is named by its SCPI header, with any words that go before a value: `:PROB VAL,`.

    Reading back is the one check that every family allows: some have no error queue, and most
    round or limit a value without a word.
    """

    def __init__(self, session: Session, settle: Callable[[], None]) -> None:
        self._session = session
        self._settle = settle
        self._originals: dict[str, str] = {}

    def get(self, name: str) -> str:
        reply = self._session.query(f"{name.partition(' ')[0]}?")
        return reply.rpartition(" ")[2]  # Some instruments repeat the header.

    def remember(self, names: Iterable[str]) -> None:
        """Note settings that others would disturb, in the order in which to put them back."""
        for name in names:
            self._originals[name] = self.get(name)

    def request(self, name: str, value: float) -> float:
        """Ask for a value, and return the one that the instrument chose."""
        reply = self.change(name, value)
        chosen = parse_number(reply)
        if chosen is None:
            raise self._session.bad_reply(f"{name}?", reply)
        return chosen

    def accepts(self, name: str, value: str | float) -> bool:
        return _means(self.change(name, value), value)

    def require(self, name: str, value: str | float, cure: str = "Report it with --trace.") -> None:
        reply = self.change(name, value)
        if not _means(reply, value):
            raise DeviceError(
                f"{self._session.identity} keeps {name} at {reply!r}, not {value}. {cure}",
                "unsupported",
            )

    def change(self, name: str, value: str | float) -> str:
        """Returns the setting as it reads afterwards."""
        reply = self.get(name)
        self._originals.setdefault(name, reply)
        if _means(reply, value):
            return reply
        header, _, words = name.partition(" ")
        text = value if isinstance(value, str) else f"{value:.10g}"
        self._session.write(f"{header} {words}{text}")
        self._settle()
        return self.get(name)

    def restore(self) -> None:
        for name, value in self._originals.items():
            self.change(name, value)


def _means(reply: str, value: str | float) -> bool:
    """Whether a reply is `value`, perhaps in another notation, or longer or shorter."""
    said, wanted = (_SWITCHES.get(text, text) for text in (reply, str(value)))
    said_number, wanted_number = parse_number(said), parse_number(wanted)
    if said_number is not None and wanted_number is not None:
        return math.isclose(said_number, wanted_number, rel_tol=1e-9)
    short, long = sorted((said.upper(), wanted.upper()), key=len)
    return long == short or (long.startswith(short) and long[len(short) :].isalpha())
