"""The circuit that [simulation] or [circuit] describes: its netlist, and its values."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

from cext.circuit.assembly import ActiveLoad, Circuit
from cext.circuit.checks import check
from cext.circuit.netlist import Netlist
from cext.circuit.parameters import SET_BY_STATION
from cext.circuit.rest import output_capacitors
from cext.circuit.schematic import NetlistError, Schematic
from cext.circuit.topologies import netlist_of
from station.bench.circuit import PartsSection
from station.bench.section import require
from station.engine.errors import InputError
from station.engine.loops import Loop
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
_KNEE_SHARE = 0.7
"""Of the setpoint: about where a downstream converter's under-voltage lockout would let go."""


def circuit_from(parts: PartsSection, topology: str, hertz: float, volts: float) -> Circuit:
    """Its `load` is all the loads' ohms at the setpoint, `volts`. Raises InputError."""
    named = parts.model_dump(include={field.name for field in fields(Circuit)})
    named["inductor_resistance"] = parts.inductor_resistance or 0.0
    given, netlist = given_parts(parts), own_netlist(parts)
    if netlist:
        with naming_the_netlist(parts):
            schematic = netlist.schematic(given | {"frequency": hertz})
            check(schematic, hertz)
        named |= _sizes_of(schematic)
    others = {key: value for key, value in given.items() if netlist or key not in named}
    named |= {"netlist": netlist, "parameters": tuple(others.items())}
    if parts.load_current or parts.load_power:
        by_current, by_power = parts.load_current or 0, (parts.load_power or 0) / volts
        amps = by_current + by_power + (volts / parts.load if parts.load else 0)
        knee = parts.load_knee_voltage or _KNEE_SHARE * volts
        named["load"] = volts / amps
        named["active_load"] = ActiveLoad(volts, knee, by_current / amps, by_power / amps)
    return Circuit(topology, hertz, **named)


def require_gates_for(loop: Loop, circuit: Circuit, parts: PartsSection) -> None:
    """Raises InputError unless the command is what moves this circuit's gates."""
    timed_by = circuit.source.commands
    if loop.modulates == "period":
        fits = not timed_by
    else:
        fits = "phase" in timed_by if loop.modulates == "phase" else bool(timed_by)
    if not fits:
        control = {"duty": "voltage", "phase": "phase"}[timed_by[0]] if timed_by else "frequency"
        raise InputError(
            f"In {parts.title}, the circuit's gates follow a {(*timed_by, 'frequency')[0]}, and no "
            f'{loop.command}. Set [converter] control = "{control}", or choose another circuit.',
            "bench-file",
        )


def _sizes_of(schematic: Schematic) -> dict[str, float]:
    """What a board's designer would size the soft start and the trips by."""
    capacitors = dict(output_capacitors(schematic))
    farads = [part.value for part in schematic.of_kind("c")]
    return {
        "inductance": next(part.value for part in schematic.of_kind("l") if part.value),
        "inductor_resistance": 0.0,
        "capacitance": sum(p.value for p in schematic.parts if p.name in capacitors) or max(farads),
    }


def given_parts(parts: PartsSection) -> dict[str, float]:
    """What the bench file states of the netlist's parameters."""
    named = {key: getattr(parts, key) for key in PART_KEYS if key in parts.model_fields_set}
    return parts.parameters | {key: float(x) for key, x in named.items() if x is not None}


def check_parts(topology: str, parts: PartsSection) -> None:
    """Raises ValueError. The user's own netlist is not opened until it is needed."""
    for key in parts.parameters:
        require(
            key not in SET_BY_STATION,
            f"{parts.title} parameters has {key}, which the station sets: remove it",
        )
        require(
            key not in type(parts).model_fields,
            f"{parts.title} parameters has {key}, which is a key of {parts.title} itself: move it",
        )
    if parts.netlist:
        return
    netlist = netlist_of(topology)
    if netlist is None:
        raise ValueError(
            f'the topology {topology!r} has no circuit: add netlist = "FILE" to {parts.title}'
        )
    # One that follows from the others has an expression, and a plain number is only an example.
    missing = [
        key
        for key in PART_KEYS
        if getattr(parts, key) is None and netlist.parameters.get(key, "{")[0] != "{"
        if key not in parts.may_lack
    ]
    require(
        not missing,
        f"{parts.title} lacks {', '.join(missing)}, which the {topology} needs: add that",
    )
    _check_used(netlist, parts, f"the {topology} has no such part: remove it")


def own_netlist(parts: PartsSection) -> Netlist | None:
    """Raises InputError. Its wiring is checked once it has its values."""
    if not parts.netlist:
        return None
    path = Path(parts.netlist)
    if not path.is_file():
        raise InputError(
            f"There is no netlist {path}. Give {parts.title} netlist as a path from the folder of "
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
def naming_the_netlist(parts: PartsSection) -> Iterator[None]:
    """A fault of the circuit becomes an InputError that names its file."""
    try:
        yield
    except NetlistError as error:
        where = parts.netlist or f"{parts.title} makes no circuit of the bundled netlist"
        raise InputError(f"{where}: {str(error).rstrip('.')}.", "netlist") from error


def _check_used(netlist: Netlist, parts: PartsSection, otherwise: str) -> None:
    """A key that changes nothing may only say what is so anyway."""
    for key, value in given_parts(parts).items():
        is_idle = netlist.parameters.get(key, "0") == f"{value:g}"
        require(netlist.uses(key) or is_idle, f"{parts.title} has {key}, and {otherwise}")
