"""Opens a bench's oscilloscope, supply and load, and closes them again."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from drivers.conversation import Conversation, NotedOscilloscope
from drivers.errors import DeviceError
from drivers.oscilloscope import Oscilloscope
from drivers.power import Load, Supply, open_load, open_supply
from drivers.scopes import driver_names, open_oscilloscope
from station.bench.schema import LoadSection, PowerSection, ScopeSection, SupplySection
from station.engine.errors import InputError
from station.progress import Progress

_Power = TypeVar("_Power", Supply, Load)

# A disagreement with the MCU is not among them: then it may be the MCU's samples that are wrong.
_FAULTS_OF_THE_OSCILLOSCOPE = {
    *("no-instrument", "instrument-silent", "instrument-lost", "bad-reply", "bad-driver"),
    *("unsupported", "out-of-range", "not-armed", "no-trigger", "no-sync"),
    *("incomplete-record", "short-capture"),
}


@contextmanager
def offering_mcu_capture() -> Iterator[None]:
    """Adds to a fault of the oscilloscope how to go on without it."""
    try:
        yield
    except DeviceError as error:
        if error.kind not in _FAULTS_OF_THE_OSCILLOSCOPE:
            raise
        raise DeviceError(
            f'{error} To go on without the oscilloscope, set capture = "mcu" under [experiment], '
            "and check the MCU's voltage reading with a meter.",
            error.kind,
        ) from error


@dataclass(frozen=True)
class Instruments:
    """Each method gives a context in which its instrument is open."""

    progress: Progress
    trace: Callable[[str], None] | None
    conversation: Conversation | None

    @contextmanager
    def oscilloscope(self, section: ScopeSection) -> Iterator[Oscilloscope]:
        with offering_mcu_capture():
            if section.driver and section.driver not in driver_names():
                raise InputError(
                    f"There is no [scope] driver {section.driver!r}. Remove the key, or choose "
                    f"from: {', '.join(driver_names())}.",
                    "bench-file",
                )
            scope: Oscilloscope = self._open(
                "scope", open_oscilloscope, section, driver=section.driver
            )
        if self.conversation:
            scope = NotedOscilloscope(scope, self.conversation)
        try:
            yield scope
        finally:
            try:
                scope.close()
            except DeviceError as error:  # No reason to lose a run's result, or its first error.
                self.progress(f"The oscilloscope's settings were not put back. {error}")

    def supply(self, section: SupplySection) -> AbstractContextManager[Supply]:
        return self._power("supply", open_supply, section, section.voltage)

    def peek_supply(self, section: SupplySection | None) -> float | None:
        """Its setting in volts, for a command that can do without. None if it does not answer."""
        with suppress(DeviceError):
            if section:
                with self.supply(section) as supply:
                    return supply.voltage()
        return None

    def load(self, section: LoadSection) -> AbstractContextManager[Load]:
        return self._power("load", open_load, section, section.resistance)

    @contextmanager
    def _power(
        self,
        name: str,
        opener: Callable[..., _Power],
        section: PowerSection,
        limits: tuple[float, float],
    ) -> Iterator[_Power]:
        options = section.model_dump(include={"output", "baudrate", "pause"})
        device: _Power = self._open(name, opener, section, limits=limits, **options)
        try:
            yield device
        finally:
            with self._noting(name, "close"):
                device.close()

    def _open(
        self,
        name: str,
        opener: Callable[..., Any],
        section: ScopeSection | PowerSection,
        **options: object,
    ) -> Any:
        tap = self.conversation and self.conversation.tap(name)
        with self._noting(name, "open", **options) as result:
            device = opener(
                section.resource, backend=section.backend, trace=self.trace, tap=tap, **options
            )
            result["identity"] = device.identity
        return device

    def _noting(
        self, name: str, call: str, **arguments: object
    ) -> AbstractContextManager[dict[str, object]]:
        if self.conversation:
            return self.conversation.call(name, call, **arguments)
        return nullcontext({})
