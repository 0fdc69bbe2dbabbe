"""`station inspect`: what was read from a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli.output import JsonFlag, print_result, table

if TYPE_CHECKING:
    from station.files.table import Channel, Table


def inspect(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A record, or an oscilloscope's export.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Show what is read from a file: its channels, samples and timing.

    Example: station inspect capture.csv
    """
    from station.files import read_table

    found = read_table(data)
    summary = {
        "samples": found.samples,
        "sample_time": found.time.step,
        "start_time": found.time.start,
        "end_time": found.end_time,
        "channels": [_summary(channel, found) for channel in found.channels],
        "warnings": found.warnings,
    }
    print_result(as_json, summary, _as_text(summary))


def _summary(channel: "Channel", found: "Table") -> dict[str, Any]:
    from station.files.plausibility import as_gate

    values = channel.values
    even, step = found.evenly_sampled(channel)
    gate = None
    if pwm := as_gate(even):
        gate = {
            "frequency": 1 / (pwm.period * step) if step else None,
            "duty": float(pwm.duty.mean()),
            "periods": len(pwm.duty),
            "alignment": pwm.alignment,
        }
    return {
        "name": channel.name,
        "unit": "" if channel.unit == "%" else channel.unit,
        "first": float(values[0]),
        "last": float(values[-1]),
        "mean": float(values.mean()),
        "min": float(values.min()),
        "max": float(values.max()),
        "gate": gate,
    }


def _as_text(summary: dict[str, Any]) -> str:
    timing = f"{summary['samples']} samples, "
    if summary["end_time"] is None:
        timing += "with no time base"
    else:
        timing += f"{summary['sample_time']:.6g} s" if summary["sample_time"] else "unevenly"
        timing += f" apart, from {summary['start_time']:.6g} s to {summary['end_time']:.6g} s"
    figures = ["first", "last", "mean", "min", "max"]
    rows = [["channel", "unit", *figures, ""]] + [
        [c["name"], c["unit"], *(f"{c[key]:.5g}" for key in figures), _gate_as_text(c["gate"])]
        for c in summary["channels"]
    ]
    return "\n".join([timing, table(rows), *(f"Warning: {w}" for w in summary["warnings"])])


def _gate_as_text(gate: dict[str, Any] | None) -> str:
    if gate is None:
        return ""
    frequency = f"{gate['frequency'] / 1e3:.4g} kHz, " if gate["frequency"] else ""
    return f"gate: {frequency}duty {gate['duty']:.2f}, {gate['periods']} periods"
