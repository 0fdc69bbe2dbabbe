"""Moves the bench between operating points: by its supply and load, or by asking the operator."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from _station_errors import StationError
from drivers.errors import DeviceError
from station.bench.schema import Point
from station.engine.errors import InputError
from station.interrupts import uninterrupted
from station.tuning.rig.rigs import Rig

Operator = Callable[[str], None]
"""Shows an instruction, and returns once it has been carried out."""

_POWER_DOWN_S = 0.02  # for the inductor to empty, before its supply or load changes
_SUPPLY_SETTLES_S = 0.3  # a bench supply answers its command before its output has arrived


class Tour:
    """Knows where the bench is. A bench that lists no points has one, which is None."""

    def __init__(self, rig: Rig, operator: Operator | None) -> None:
        self._rig = rig
        self._operator = operator
        self._here: Point | None = None
        self._home: Point | None = None
        self._changed = self._is_visiting = False
        self.points: tuple[Point | None, ...] = rig.bench.points or (None,)
        if operator is None and (manual := list(filter(self._is_manual, rig.bench.points))):
            raise InputError(
                f"Nothing here can set the point {manual[0].label!r}. Add [supply] and [load] to "
                "the bench file, or run at a terminal, where station asks you to set it.",
                "needs-operator",
            )

    def add(self, point: Point) -> None:
        """One that the instruments can set. A bench with no points comes back to how it is now."""
        supply, load = self._rig.supply, self._rig.load
        if self.points == (None,):
            volts, ohms = supply and supply.voltage(), load and load.resistance()
            self._home = Point(input_voltage=volts and abs(volts), load=ohms)
        self.points += (point,)

    def start_at(self, point: Point) -> None:
        """In place of where a bench with no points is. It goes back there even after a commit."""
        self.points, self._is_visiting = (point,), True

    def drop_the_last(self) -> None:
        self.points = self.points[:-1]

    def go_to(self, point: Point | None) -> None:
        """Changes are made with the converter off: no gains are known to be safe on the way.

        The probe cannot switch it off, so there they are made on the firmware's earlier gains.
        """
        rig, point = self._rig, point or self._home
        if point is None or point == self._here:
            return
        rig.progress(f"Moving to {point.label}")
        if not self._is_set(point):
            self._power_down()
            self._changed = True
            if rig.supply and point.input_voltage:
                rig.supply.set_voltage(point.input_voltage)
            if rig.load and point.load:
                rig.load.set_resistance(point.load)
            if self._operator and self._is_manual(point):
                is_off = rig.converter.open_loop
                state = "is off" if is_off else "is still running, on its earlier coefficients"
                self._operator(
                    f"The converter {state}. Set the bench to {point.settings or point.label}"
                )
            rig.converter.wait(_SUPPLY_SETTLES_S)
        self._here = point

    @contextmanager
    def undone_unless(self, save: Callable[[], bool]) -> Iterator[None]:
        """Put supply and load back at the end, before the earlier gains meet them again.

        One that does not go back is named in the run's error, or is that error.
        """
        try:
            yield
        except StationError as error:
            if left := self._put_back(save()):
                raise type(error)(f"{error} {left}", error.kind) from error
            raise
        except BaseException:
            if left := self._put_back(save()):
                self._rig.progress(left)
            raise
        if left := self._put_back(save()):
            raise DeviceError(left, "not-restored")

    def _put_back(self, stay: bool) -> str:
        """Sentences on the instruments that have not gone back."""
        if (stay and not self._is_visiting) or not self._changed:
            return ""
        rig, left = self._rig, list[str]()
        with uninterrupted():
            with suppress(DeviceError):
                self._power_down()
            for name, instrument, unit in ("supply", rig.supply, "V"), ("load", rig.load, "ohm"):
                if instrument is None:
                    continue
                try:
                    instrument.restore()
                except DeviceError as error:
                    left.append(
                        f"The {name} may still be at a test point: set it back to "
                        f"{instrument.initial:g} {unit} by hand. {error}"
                    )
        if any(map(self._is_manual, rig.bench.points)):
            rig.progress("What was set by hand is still at a test point: set it back.")
        return " ".join(left)

    def _power_down(self) -> None:
        """Or else the loan ends, and the firmware is left to itself."""
        converter = self._rig.converter
        if converter.open_loop:
            converter.open_loop.switch_off()
        else:
            converter.restore()
        converter.wait(_POWER_DOWN_S)

    def _is_manual(self, point: Point) -> bool:
        return bool(
            not point.settings
            or (point.input_voltage and not self._rig.supply)
            or (point.load and not self._rig.load)
        )

    def _is_set(self, point: Point) -> bool:
        supply, load = self._rig.supply, self._rig.load
        settings = (
            (point.input_voltage, supply and supply.voltage()),
            (point.load, load and load.resistance()),
        )
        return not self._is_manual(point) and all(
            math.isclose(wanted, now or 0.0, rel_tol=0.01) for wanted, now in settings if wanted
        )
