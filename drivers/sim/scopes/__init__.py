"""Simulated oscilloscopes: each maker's dialect, on a loopback socket."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drivers.errors import DeviceError
from drivers.sim.scopes import keysight, lecroy, rigol, rohde_schwarz, siglent, tektronix
from drivers.sim.scopes.hardware import Connector, Hardware, Model, Probe, Wiring
from drivers.sim.scpi import Instrument, serving
from drivers.sim.signals import SignalSource

__all__ = ["MODELS", "Probe", "Wiring", "default_wiring", "serve_oscilloscope"]

_DIALECTS = (
    keysight.InfiniiVision,
    rigol.Rigol,
    tektronix.TBS,
    tektronix.MDO,
    tektronix.MSO,
    siglent.SDS1000XE,
    siglent.SDS2000X,
    rohde_schwarz.RTB,
    lecroy.Maui,
)


def _catalogue() -> dict[str, tuple[Model, Callable[[Hardware], Instrument]]]:
    """Each model by its name, and each maker's first model by the maker's name too."""
    catalogue: dict[str, tuple[Model, Callable[[Hardware], Instrument]]] = {}
    for dialect in _DIALECTS:
        for model in dialect.models:
            catalogue.setdefault(re.split(r"\W", model.identity)[0].lower(), (model, dialect))
            catalogue[_plain(model.name)] = (model, dialect)
    return catalogue


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower()


_CATALOGUE = _catalogue()
MODELS = tuple(_CATALOGUE)
"""Letter case, spaces and hyphens do not matter."""


def default_wiring(model: str) -> dict[Connector, Probe]:
    """Gate on 1, output on 2, and sync on 3 and on the external input, where they exist."""
    found, _ = _find(model)
    wiring: dict[Connector, Probe] = {1: Probe("gate"), 2: Probe("output")}
    if found.channels > 2:
        wiring[3] = Probe("sync")
    if found.has_external:
        wiring["external"] = Probe("sync")
    return wiring


@contextmanager
def serve_oscilloscope(
    model: str, source: SignalSource, wiring: Wiring | None = None, seed: int = 0
) -> Iterator[Instrument]:
    """An oscilloscope with its probes on `source`. Its `resource` is its VISA address."""
    found, dialect = _find(model)
    probes = default_wiring(model) if wiring is None else wiring
    instrument = dialect(Hardware(found, source, probes, seed))
    with serving(instrument):
        yield instrument


def _find(model: str) -> tuple[Model, Callable[[Hardware], Instrument]]:
    if _plain(model) not in _CATALOGUE:
        raise DeviceError(
            f"There is no simulated oscilloscope {model!r}. Choose from: {', '.join(MODELS)}.",
            "unsupported",
        )
    return _CATALOGUE[_plain(model)]
