"""Which netlist a simulated bench has, and the values that its bench file gives it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cext.circuit.netlist import Netlist
from cext.circuit.parameters import SET_BY_STATION
from cext.circuit.schematic import NetlistError
from cext.circuit.topologies import netlist_of
from station.bench.section import require
from station.bench.simulation import SimulationSection
from station.engine.errors import InputError
from station.files.text.decoding import read_text

PART_KEYS = [
    "inductance",
    "inductor_resistance",
    "capacitance",
    "capacitor_resistance",
    "second_inductance",
    "coupling_capacitance",
    "turns_ratio",
    "leakage_inductance",
    "magnetising_inductance",
    "resonant_capacitance",
    "switch_resistance",
    "synchronous",
    "diode_drop",
]
"""Each sets the netlist's parameter of its name."""
_LARGEST_FILE = 1 << 20  # bytes: far more than the reader takes, in any encoding


def given_parts(parts: SimulationSection) -> dict[str, float]:
    """What the bench file states of the netlist's parameters."""
    named = {key: getattr(parts, key) for key in PART_KEYS if key in parts.model_fields_set}
    return parts.parameters | {key: float(x) for key, x in named.items() if x is not None}


def check_parts(topology: str, parts: SimulationSection) -> None:
    """Raises ValueError. The user's own netlist is not opened until it is to be simulated."""
    for key in parts.parameters:
        require(
            key not in SET_BY_STATION,
            f"[simulation] parameters has {key}, which the station sets: remove it",
        )
        require(
            key not in SimulationSection.model_fields,
            f"[simulation] parameters has {key}, which is a key of [simulation] itself: move it",
        )
    if parts.netlist:
        return
    netlist = netlist_of(topology)
    if netlist is None:
        raise ValueError(
            f'the topology {topology!r} has no circuit: add netlist = "FILE" to [simulation]'
        )
    # One that follows from the others has an expression, and a plain number is only an example.
    missing = [
        key
        for key in PART_KEYS
        if getattr(parts, key) is None and netlist.parameters.get(key, "{")[0] != "{"
    ]
    require(
        not missing,
        f"[simulation] lacks {', '.join(missing)}, which the {topology} needs: add that",
    )
    _check_used(netlist, parts, f"the {topology} has no such part: remove it")


def own_netlist(parts: SimulationSection) -> Netlist | None:
    """Raises InputError. Its wiring is checked once it has its values."""
    if not parts.netlist:
        return None
    path = Path(parts.netlist)
    if not path.is_file():
        raise InputError(
            f"There is no netlist {path}. Give [simulation] netlist as a path from the folder of "
            "the bench file.",
            "netlist",
        )
    with naming_the_netlist(parts):
        if path.stat().st_size > _LARGEST_FILE:
            raise NetlistError("it is far too long for a netlist. Give the power stage alone")
        netlist = Netlist(read_text(path))
    try:
        _check_used(
            netlist,
            parts,
            f"no part in {path.name} uses a .param of that name: write one, or remove the key",
        )
    except ValueError as error:
        raise InputError(f"{error}.", "bench-file") from error
    return netlist


@contextmanager
def naming_the_netlist(parts: SimulationSection) -> Iterator[None]:
    """A fault of the circuit becomes an InputError that names its file."""
    try:
        yield
    except NetlistError as error:
        where = parts.netlist or "[simulation] makes no circuit of the bundled netlist"
        raise InputError(f"{where}: {str(error).rstrip('.')}.", "netlist") from error


def _check_used(netlist: Netlist, parts: SimulationSection, otherwise: str) -> None:
    """A key that changes nothing may only say what is so anyway."""
    for key, value in given_parts(parts).items():
        is_idle = netlist.parameters.get(key, "0") == f"{value:g}"
        require(netlist.uses(key) or is_idle, f"[simulation] has {key}, and {otherwise}")
