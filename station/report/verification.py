"""A measured loop alone, for `station verify`: a page with its Bode plot, or the numbers."""

import csv
import io
import math
from pathlib import Path

import numpy as np

from station.engine.arrays import Array
from station.report import drawing as draw
from station.report.bode_charts import bode_dots
from station.report.drawing import axis, below, decibels, dots, line, panels, rule
from station.report.page import Chart, Section, Table, Tone, Verdict, render_page
from station.results import checklist
from station.results.result import PointVerification, Verification

_TONES: dict[str, Tone] = {"passed": "good", "warning": "caution", "FAILED": "bad"}


def verification_file(path: Path, measured: Verification, title: str) -> bytes:
    """What to write to `path`: a CSV if its name ends so, and otherwise a page."""
    is_csv = path.suffix.lower() == ".csv"
    return _as_csv(measured) if is_csv else _as_page(measured, title)


def _as_page(measured: Verification, title: str) -> bytes:
    point = measured.points[0]
    hertz, gain, phase = _bode(point)
    assert point.lines is not None
    omega, values = point.lines
    at = omega / np.pi * point.frequency[-1]  # The fit ends at half the control rate.
    traces = bode_dots("measured", at, 1 / values - 1, np.interp(at, hertz, phase))
    traces += [line("fit", hertz, gain, draw.BLUE), below(line("fit", hertz, phase, draw.BLUE))]
    layout = panels(draw.FREQUENCY, axis("|L| (dB)"), draw.PHASE, shapes=[rule(-180, panel="y2")])
    sensitivity = [
        dots("measured", at, np.abs(values), draw.ORANGE, 5),
        line("fit", point.frequency, point.magnitude, draw.BLUE),
    ]
    charts = [
        Chart(
            "Loop gain",
            traces,
            layout,
            "L = 1/S − 1. The dots are measured, and the line is their fit.",
        ),
        Chart("Sensitivity", sensitivity, panels(draw.FREQUENCY, axis("|S|")), "Its peak is Ms."),
    ]
    rows = list(checklist.rows(measured))
    tones = [_TONES.get(row[-1]) for row in rows]
    limits = Table("", rows, checklist.HEADER, wide=True, tones=tones)
    verdict = Verdict(
        "good" if measured.passed else "bad",
        "The running loop passes" if measured.passed else "The running loop fails",
        " ".join(measured.objections),
        [(label, value) for label, value, *_ in rows],
        measured.warnings,
    )
    if measured.simulated:
        verdict = verdict.as_simulated(has_figures=True)
    sections = [Section("Limits", [limits]), Section("Measured", charts)]
    return render_page(title, sections, checklist.heading(measured), verdict)


def _as_csv(measured: Verification) -> bytes:
    """The loop gain, as an analyser would save it."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["frequency (Hz)", "loop gain (dB)", "loop phase (deg)"])
    writer.writerows([f"{x:.6g}" for x in row] for row in _bode(measured.points[0]).T)
    return text.getvalue().encode()


def _bode(point: PointVerification) -> Array:
    """Rows of hertz, decibels and degrees. The phase starts between −270 and 90."""
    assert point.loop_gain is not None
    kept = (point.frequency > 0) & np.isfinite(point.loop_gain)
    phase = np.degrees(np.unwrap(np.angle(point.loop_gain[kept])))
    phase -= 360 * math.floor((phase[0] + 270) / 360)
    return np.array([point.frequency[kept], decibels(point.loop_gain[kept]), phase])
