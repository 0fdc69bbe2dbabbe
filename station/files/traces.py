"""Pairs a frequency response's columns into complex traces, whatever form they have."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.bode import excess_phase
from station.engine.errors import InputError
from station.files.table import Column, plain

Role = Literal["plant", "loop", "other"]

_KINDS = {
    # In this order: "Gain: Phase" is a phase, and "Gain: Real" a real part.
    "real": r"re|real|realteil|vr",
    "imaginary": r"im|imag|imaginary|imaginärteil|vi",
    "phase": r"ph|pha|phi|phs|c?phase|cph|angle|ang|arg|fase|deg|degrees?|rad|radians?|vp|φ|θ|°"
    r"|相位|位相|위상|фаза",
    "magnitude": r"mag|magnitude|gain|amplitude|ampl?|abs|modulus|betrag|ratio|v?db|vm|\|"
    r"|幅度|幅值|增益|ゲイン|이득",
}
_WORD = re.compile(r"[A-Z]?[a-z]+B?(?![a-z])|[A-Z]+(?![a-z])|\d+|[^\W\d_]+|[°|]")
_ROLES: dict[Role, str] = {
    "other": r"cl|closed|comp|compensator|controller|sensitivity|impedance",
    "plant": r"plant|stage|gvd|gid|strecke",
    "loop": r"loop|loopgain|openloop|ol|gh",
}
_MOST_RADIANS = 14.0
"""Over two turns. A sweep whose phase stays within 14° has ended too low to be of use."""
_CLEARLY_BETTER = 0.7
"""A reading wins if its mismatch is this share of the next one's, or less."""


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    values: ComplexArray
    role: Role | None
    """What its title says that it is."""
    is_level: bool
    """Whether its magnitude is a level in dBm or volts, and not a ratio of two signals."""
    columns: tuple[Column, Column]


def has_phase(columns: list[Column]) -> bool:
    """Whether a title names a phase or an imaginary part."""
    return any(_kind(column) in ("phase", "imaginary") for column in columns)


def paired(frequency: Array, columns: list[Column], warnings: list[str]) -> list[Trace]:
    """Each different trace. Columns with no titles, or the same, pair up in order."""
    pairs = [*_pairs(columns, "real", "imaginary"), *_pairs(columns, "magnitude", "phase")]
    if not pairs and len(columns) % 2 == 0 and not any(map(_kind, columns)):
        in_order = zip(columns[::2], columns[1::2], strict=True)
        pairs = [(first, second) for first, second in in_order if first.title == second.title]
    traces: list[Trace] = []
    for first, second in pairs:
        values = _values(frequency, first, second, warnings)
        if not any(np.allclose(values, trace.values, rtol=2e-3, atol=0) for trace in traces):
            name = _stem(first) or _stem(second) or f"trace {len(traces) + 1}"
            traces.append(Trace(name, values, _role(first), _is_level(first), (first, second)))
    return traces


def unpaired(columns: list[Column], traces: list[Trace]) -> list[str]:
    """The titles of the columns that no trace uses, in this or in another form."""
    forms = [column.values for trace in traces for column in trace.columns]
    for trace in traces:
        forms += [20 * np.log10(np.abs(trace.values) + 1e-300), np.angle(trace.values, deg=True)]
    return [
        column.title or f"column {number}"
        for number, column in enumerate(columns, 2)
        if not any(np.allclose(column.values, form, atol=0.01) for form in forms)
    ]


def _pairs(columns: list[Column], first: str, second: str) -> Iterator[tuple[Column, Column]]:
    """For each column of the `second` kind, the best that is left of the `first`."""
    left = [column for column in columns if (_kind(column) or "magnitude") == first]
    for place, column in enumerate(columns):
        if _kind(column) == second and left:
            claims = [
                (
                    _kind(other) != first,
                    plain(_stem(other)) != plain(_stem(column)),
                    _is_level(other),
                    abs(columns.index(other) - place + 0.5),
                )
                for other in left
            ]
            yield left.pop(claims.index(min(claims))), column


def _values(frequency: Array, first: Column, second: Column, warnings: list[str]) -> ComplexArray:
    """Where the titles leave the form open, the gain and the phase must fit each other."""
    a, b = first.values, second.values
    if _kind(first) == "real":
        return np.asarray(a + 1j * b)
    words = _words(second)
    in_radians = bool(words & {"rad", "radian", "radians"})
    if not in_radians and not words & {"deg", "degree", "degrees", "grad", "°"}:
        in_radians = bool(np.abs(b).max() < _MOST_RADIANS)
        if in_radians:
            warnings.append(f"{second.title or 'The phase'} has no unit, and is read as radians.")
    turn = np.exp(1j * (b if in_radians else np.radians(b)))
    gain = 10 ** (np.clip(a, -3000, 3000) / 20)
    readings: dict[str, Any] = {"dB and phase": gain * turn}
    if re.search(r"db[mv]?(?![a-z])", first.title, re.IGNORECASE):
        return np.asarray(readings["dB and phase"])
    if a.min() >= 0:
        readings["a ratio and phase"] = a * (first.unit.scale if first.unit else 1) * turn
        if first.unit or _words(first) & {"ratio", "lin", "linear", "abs", "vm"}:
            return np.asarray(readings["a ratio and phase"])
    if not _kind(second):
        readings["real and imaginary parts"] = a + 1j * b
    mismatch = {form: _mismatch(frequency, values) for form, values in readings.items()}
    best, *others = sorted(mismatch, key=mismatch.__getitem__)
    if others and not mismatch[best] < _CLEARLY_BETTER * mismatch[others[0]]:
        raise InputError(
            f"its columns could hold {best}, or {others[0]}. Title them, as in 'Gain (dB)' or "
            "'Gain (ratio)', and 'Phase (deg)'.",
            "ambiguous-columns",
        )
    if best.startswith("real") and in_radians:
        warnings.pop()
    warnings.append(
        f"The titles do not give the form of {_stem(first) or 'the trace'}. It is read as {best}."
    )
    return np.asarray(readings[best])


def _mismatch(frequency: Array, values: ComplexArray) -> float:
    """How far the phase is from any that this gain can have, in radians on average.

    A converter's phase lags that of its gain by a delay, and by one right-half-plane zero at most.
    """
    if not (values != 0).all():
        return np.inf
    grid, excess = excess_phase(frequency, values)
    excess -= np.pi * np.round(np.median(excess[:20]) / np.pi)
    zeros = np.geomspace(grid[0] * 10, grid[-1] * 100, 40)[:, None]
    rest = excess + 2 * np.arctan(grid / zeros)
    delays = np.maximum(-(rest @ grid) / (grid @ grid), 0)[:, None]
    return float(np.abs(rest + delays * grid).mean(axis=1).min())


def _words(column: Column) -> set[str]:
    return {word.casefold() for word in _WORD.findall(column.title)}


def _kind(column: Column) -> str | None:
    # In ngspice's vp(out) or db(v(re)), only the outer word says what the column holds.
    call = re.fullmatch(r"([a-z]+)\(\S*\)", column.title)
    words = {call[1]} if (call and not column.unit) or (call and call[1] == "v") else _words(column)
    return next(
        (kind for kind, known in _KINDS.items() if any(re.fullmatch(known, w) for w in words)), None
    )


def _stem(column: Column) -> str:
    """The title without the words that say which part of a trace it is."""
    known = "|".join(_KINDS.values())
    stem = _WORD.sub(lambda w: "" if re.fullmatch(known, w[0].casefold()) else w[0], column.name)
    return re.sub(r"^\((.*)\)$", r"\1", re.sub(r"\(\s*\)|\[\s*\]", "", stem).strip(" :_-"))


def _role(column: Column) -> Role | None:
    words = _words(column)
    return next(
        (role for role, known in _ROLES.items() if any(re.fullmatch(known, w) for w in words)), None
    )


def _is_level(column: Column) -> bool:
    return bool(re.search(r"\bdB(m|V)|\(m?V(pp|rms)?\)|\bVpp|\bVrms", column.title))
