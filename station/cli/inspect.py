"""`station inspect`: what was read from a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli import options
from station.cli.output import JsonFlag, print_result, table
from station.engine.errors import InputError
from station.files.options import DataOptions, checked

if TYPE_CHECKING:
    from station.files.meaning.responses import SweptColumns
    from station.files.options import Reading
    from station.files.table import Channel, Column, Table

_FIGURES = "first", "last", "mean", "min", "max"
_OPTIONS = "u", "y", "measured", "sample_time", "start", "end", "y_scale"


@options.taking(DataOptions, "Data options", only=_OPTIONS)
def inspect(
    data: Annotated[
        Path,
        typer.Argument(
            metavar="DATA", help="A record, a log, an oscilloscope's file or a frequency response."
        ),
    ],
    as_json: JsonFlag = False,
    **given: Any,
) -> None:
    """Show what is read from a file: its channels and timing, or a loop gain's margins.

    Example: station inspect capture.csv
    """
    from station.files.meaning.responses import SweptColumns
    from station.files.read import read_data
    from station.files.text.decoding import about

    reading = checked(given)
    wanted = [str(name) for name in map(reading.get, ("u", "y")) if name]
    found = read_data(data, wanted, reading.get("sample_time"), "measured" in reading)
    if isinstance(found, SweptColumns):
        with about(data):
            summary = _of_response(found, reading)
        print_result(as_json, summary, _response_as_text(summary))
        return
    if unused := sorted(reading.keys() & {"start", "end", "y_scale"}):
        raise InputError(
            f"inspect shows all of a record, as it is. Leave out --{unused[0].replace('_', '-')}.",
            "bad-option",
        )
    summary = {
        "samples": found.samples,
        "sample_time": found.time.step,
        "start_time": found.time.start,
        "end_time": found.end_time,
        "channels": [_summary(channel, found) for channel in found.channels],
        "warnings": found.warnings,
    }
    print_result(as_json, summary, _as_text(summary))


def _of_response(found: "SweptColumns", reading: "Reading") -> dict[str, Any]:
    from station.files.meaning.loop_gains import measured_loop

    warnings = list(found.warnings)
    loop = measured_loop(found, reading, warnings)
    return {
        "points": len(found.frequency),
        "first_hz": float(found.frequency[0]),
        "last_hz": float(found.frequency[-1]),
        "channels": [
            {"name": c.title or f"CH{n}", "unit": c.unit.symbol if c.unit else "", **_figures(c)}
            for n, c in enumerate(found.columns, 1)
        ],
        "traces": [{"name": trace.name, "measured": trace.role} for trace in found.traces],
        "loop": loop
        and {"trace": loop.trace, "shows_margin": loop.shows_margin, **loop.figures._asdict()},
        "warnings": warnings,
    }


def _response_as_text(summary: dict[str, Any]) -> str:
    from station import readable

    band = (readable.si(summary[key], "Hz", 5) for key in ("first_hz", "last_hz"))
    rows = [[c["name"], *(f"{c[key]:.5g}" for key in _FIGURES)] for c in summary["channels"]]
    traces = (
        f"{number}: {trace['name']}" + (f" ({trace['measured']})" if trace["measured"] else "")
        for number, trace in enumerate(summary["traces"], 1)
    )
    lines = [
        f"A frequency response of {summary['points']} points, from {' to '.join(band)}",
        table([["column", *_FIGURES], *rows]),
        f"{'Traces':<16}{'; '.join(traces)}",
    ]
    if loop := summary["loop"]:
        margins = (loop[key] for key in ("crossover_hz", "phase_margin_deg", "gain_margin_db"))
        figures = readable.margins(*margins) | {"Ms": readable.ms(loop["ms"])}
        lines += [f"{label:<16}{text}" for label, text in figures.items()]
    lines += [f"Warning: {warning}" for warning in summary["warnings"]]
    return readable.plain_symbols("\n".join(lines))


def _figures(column: "Channel | Column") -> dict[str, float]:
    x = column.values
    return dict(zip(_FIGURES, map(float, (x[0], x[-1], x.mean(), x.min(), x.max())), strict=True))


def _summary(channel: "Channel", found: "Table") -> dict[str, Any]:
    from station.files.meaning.commands import UNITS
    from station.files.meaning.plausibility import as_gate

    even, step = found.evenly_sampled(channel)
    gate = None
    if channel.unit not in UNITS and (pwm := as_gate(even)):
        gate = {
            "frequency": 1 / (pwm.period * step) if step else None,
            "duty": float(pwm.duty.mean()),
            "periods": len(pwm.duty),
            "alignment": pwm.alignment,
        }
    return {
        "name": channel.name,
        "unit": "" if channel.unit == "%" else channel.unit,
        **_figures(channel),
        "gate": gate,
    }


def _as_text(summary: dict[str, Any]) -> str:
    timing = f"{summary['samples']} samples, "
    if summary["end_time"] is None:
        timing += "with no time base"
    else:
        timing += f"{summary['sample_time']:.6g} s" if summary["sample_time"] else "unevenly"
        timing += f" apart, from {summary['start_time']:.6g} s to {summary['end_time']:.6g} s"
    rows = [["channel", "unit", *_FIGURES, ""]] + [
        [c["name"], c["unit"], *(f"{c[key]:.5g}" for key in _FIGURES), _gate_as_text(c["gate"])]
        for c in summary["channels"]
    ]
    return "\n".join([timing, table(rows), *(f"Warning: {w}" for w in summary["warnings"])])


def _gate_as_text(gate: dict[str, Any] | None) -> str:
    if gate is None:
        return ""
    frequency = f"{gate['frequency'] / 1e3:.4g} kHz, " if gate["frequency"] else ""
    return f"gate: {frequency}duty {gate['duty']:.2f}, {gate['periods']} periods"
