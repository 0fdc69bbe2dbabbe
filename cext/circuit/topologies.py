"""The topologies that the station knows. Each is a netlist in `netlists/`, and a line here."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from cext.circuit.netlist import Netlist


class Traits(NamedTuple):
    label: str
    variants: tuple[Mapping[str, float], ...] = ({},)
    """The ways in which a board of this name may be built or run, as values for parameters."""
    rests_at_its_input: bool = False
    """With its switches open, a diode still feeds the output."""
    has_coupling_capacitor: bool = False
    """With a second inductor, that makes a resonance which noise can hide. "other" may have."""
    is_resonant: bool = False
    """Its gain falls as its frequency rises, on the safe side of a peak."""
    shifts_two_bridges: bool = False
    """The phase between them sets its current, which is highest at 90 degrees."""
    least_drop: float = 0.0
    """The share of its output that it surely loses at full load, if its gain is a Buck's."""


TRAITS = {
    "boost": Traits("Boost", rests_at_its_input=True),
    "sepic": Traits("SEPIC", has_coupling_capacitor=True),
    "buck": Traits("Buck"),
    "buck-boost": Traits("Four-switch buck-boost", ({}, {"boost_leg": 0}, {"buck_leg": 0})),
    "flyback": Traits("Flyback"),
    # How its core is reset does not show at the output, so take a winding that allows any duty.
    "forward": Traits("Forward", ({"reset_ratio": 0.05},)),
    # By its losses alone. Its leakage mostly takes several times more, but need not.
    "full-bridge": Traits("Phase-shifted full bridge", least_drop=0.015),
    # At its resonance, below it and above it.
    "llc": Traits(
        "LLC",
        ({}, {"resonant_capacitance": 18e-9}, {"resonant_capacitance": 55e-9}),
        is_resonant=True,
    ),
    "dual-active-bridge": Traits("Dual active bridge", shifts_two_bridges=True),
    "other": Traits("Converter", (), has_coupling_capacitor=True),
}


@cache
def netlist_of(topology: str) -> "Netlist | None":
    """None for "other". Its parameters' own values are those of a typical stage."""
    from cext.circuit.netlist import Netlist

    if not TRAITS[topology].variants:
        return None
    return Netlist(files(__package__).joinpath("netlists", f"{topology}.cir").read_text("utf-8"))
