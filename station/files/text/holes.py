"""Missing values, and lines between the rows: what can be mended, and where the data breaks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.names import is_frequency
from station.files.table import SHORTEST_STRETCH, Sheet

NO_READING = 9e37
"""SCPI instruments write 9.9e37 for a sample that they did not get."""
_MOST_MENDED = 0.01
"""Of the rows. More holes than this are no accident, and are not filled in."""


def without_holes(sheet: Sheet, first_fault: str = "") -> Sheet:
    """Fills in lone missing values, and leaves out the other rows that lack one.

    `first_fault` says where the first such row is, in the file's own terms.
    """
    bad = np.zeros(len(sheet.columns[0].values), bool)
    for column in sheet.columns:
        bad |= ~(np.abs(column.values) < NO_READING)
    if not bad.any() and not sheet.seams:
        return sheet
    (whole,) = np.nonzero(~bad)
    if len(whole) < 2:
        raise InputError(
            "it has fewer than two rows that are free of NaN and infinities. Export it again.",
            "no-data",
        )
    warnings = list(sheet.warnings)
    if _is_sweep(sheet):  # whose points do not depend on each other
        warnings.append(f"Left out {bad.sum() + len(sheet.seams)} point(s) that lack a value.")
        columns = [replace(column, values=column.values[whole]) for column in sheet.columns]
        return replace(sheet, columns=columns, warnings=warnings, seams=[], pauses=[])
    if at_ends := len(bad) - (whole[-1] + 1 - whole[0]):
        warnings.append(f"Left out {at_ends} row(s) at the ends that lack a value.")
    inner = whole[0] + np.flatnonzero(bad[whole[0] : whole[-1]])
    fault = first_fault or (f"sample {inner[0] + 1} is NaN or infinite" if len(inner) else "")
    lone = inner[~bad[inner - 1] & ~bad[inner + 1]]
    lone = lone if len(inner) <= _MOST_MENDED * len(bad) else lone[:0]
    bad[lone] = False
    (kept,) = np.nonzero(~bad)
    seams = {*np.searchsorted(kept, sheet.seams), *(np.flatnonzero(np.diff(kept) > 1) + 1)}
    breaks = sorted(int(row) for row in seams if 0 < row < len(kept))
    if breaks and np.diff([0, *breaks, len(kept)]).max() < SHORTEST_STRETCH:
        raise InputError(
            f"{fault}. What is missing, NaN, over range or ambiguous cannot be guessed, and no "
            f"{SHORTEST_STRETCH} rows in a row are whole. Mend the file, or capture it again "
            "with every channel within its range.",
            "gap",
        )
    if len(lone):
        warnings.append(
            f"{len(lone)} lone row(s) hold a value that is missing or over range, which was "
            f"replaced by the mean of its neighbours. The first fault: {fault}."
        )
    if breaks:
        warnings.append(
            f"At {len(breaks)} place(s), rows that are damaged or over range were left out, which "
            f"leaves a gap. The first fault: {fault}."
        )
    columns = [replace(c, values=_filled(c.values, lone)[kept]) for c in sheet.columns]
    pauses = np.searchsorted(kept, sheet.pauses).tolist()
    return replace(sheet, columns=columns, warnings=warnings, seams=breaks, pauses=pauses)


def jumps_at(rows: Sequence[int], signals: Sequence[Array]) -> list[int]:
    """Those of `rows` at which a signal bends far more sharply than it does elsewhere."""
    at = np.array([row for row in rows if 2 <= row < len(signals[0]) - 1], np.intp)
    jumped = np.zeros(len(at), bool)
    for signal in signals if len(at) else []:
        bends = np.abs(np.diff(signal, 2))
        if len(elsewhere := np.delete(bends, np.r_[at - 2, at - 1])):
            # Gaussian noise passes this at one place in 600, and a needless seam does no harm.
            jumped |= np.maximum(bends[at - 2], bends[at - 1]) > 1.3 * np.quantile(elsewhere, 0.99)
    return [int(row) for row in at[jumped]]


def _is_sweep(sheet: Sheet) -> bool:
    units = {column.unit.symbol for column in sheet.columns if column.unit}
    if "s" not in units and units & {"Hz", "rad/s"} and units & {"dB", "deg", "rad"}:
        return True
    first = sheet.columns[0]
    return is_frequency(replace(first, values=first.values[np.isfinite(first.values)]))


def _filled(values: Array, rows: Sequence[int] | np.ndarray) -> Array:
    at = np.asarray(rows, np.intp)
    at = at[~(np.abs(values[at]) < NO_READING)]
    values = values.copy()
    values[at] = (values[at - 1] + values[at + 1]) / 2
    return values
