"""A simulated bench supply and electronic load."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drivers.sim.scpi import Choice, Instrument, Number, ScpiError, serving

__all__ = ["serve_load", "serve_supply"]

_SUPPLY_VOLTS = (0.0, 150.0)
_LOAD_OHMS = (0.05, 15e3)


@contextmanager
def serve_supply(get: Callable[[], float], set: Callable[[float], None]) -> Iterator[Instrument]:
    """A supply whose voltage is read with `get` and changed with `set`."""
    supply = _programmable("SUPPLY", "VOLTage", _SUPPLY_VOLTS, get, set)
    with serving(supply):
        yield supply


@contextmanager
def serve_load(get: Callable[[], float], set: Callable[[float], None]) -> Iterator[Instrument]:
    """A load whose resistance is read with `get` and changed with `set`."""
    load = _programmable("LOAD", "RESistance", _LOAD_OHMS, get, set)
    load.option("mode", "[:SOURce]:FUNCtion", Choice("CURRent|VOLTage|RESistance|POWer"), "RES")
    with serving(load):
        yield load


def _programmable(
    model: str,
    quantity: str,
    span: tuple[float, float],
    get: Callable[[], float],
    set: Callable[[float], None],
) -> Instrument:
    def change(text: str) -> None:
        value = Number().parse(text)
        if not span[0] <= value <= span[1]:
            raise ScpiError(-222)
        set(value)

    instrument = Instrument(f"STATION,SIMULATED {model},0,1.0")
    header = f"[:SOURce]:{quantity}[:LEVel][:IMMediate][:AMPLitude]"
    instrument.on(f"{header}?", lambda: Number().format(min(get(), span[1])))
    instrument.on(f"{header} <value>", change)
    instrument.on(":SYSTem:ERRor[:NEXT]?", instrument.next_error)
    return instrument
