"""What every form is made from, and what it gives."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from station import readable
from station.export.scale import Scale
from station.results.result import Result

_INDENT = " " * 10
_SIMULATED = "a SIMULATED converter. No real one was measured."


class Export(NamedTuple):
    text: str
    values: Mapping[str, object]
    """The same numbers, for `--json`."""


@dataclass(frozen=True)
class Source:
    result: Result
    run: str
    """Which run this is, in words."""
    prefix: str
    """Of the names in a C header."""
    full_scale: float | None
    """The volts that a fixed-point error of 1.0 stands for, if they are known."""
    scale: Scale
    """The units that the coefficients work in."""

    def provenance(self) -> list[str]:
        """Lines that say where the gains came from, and how far they have been proven."""
        result, ms = self.result, self.result.robustness
        rate = readable.si(1 / result.sample_time, "Hz", 6)
        measured = "NOT measured on a converter"
        if result.verification:
            measured = (
                f"measured {result.verification.ms:.3f}" + " in simulation" * result.simulated
            )
        facts = [
            ("Run:", self.run),
            *[("Source:", _SIMULATED)] * result.simulated,
            ("Points:", ", ".join(result.point_names)),
            ("Gains:", f"{readable.gains_line(result.controller)}, at {rate} only"),
            ("Ms:", f"{ms.ms:.3f}, at most {ms.ms_bound:.3f}, limit {ms.ms_limit:g}; {measured}"),
            *(("Warning:", readable.plain_symbols(warning)) for warning in result.warnings),
        ]
        return [line for label, text in facts for line in labelled(label, text)]


def labelled(label: str, text: str) -> list[str]:
    """Lines that fit a comment, with the text in a column beside the label."""
    return textwrap.wrap(f"{label:<10}{text}", 94, subsequent_indent=_INDENT)
