"""Pairs a frequency response's columns into complex traces, whatever form they have."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.errors import InputError
from station.engine.lti.bode import excess_phase
from station.files.table import Column, plain

Role = Literal["plant", "loop", "other"]
Side = Literal["input", "output"]

_WORD_START = r"(?:(?<![^\W\d_])|(?<=phase)|(?<=unit))"
ANGLE_UNIT = re.compile(
    rf"(?P<milliradians>{_WORD_START}mrad\b)|(?P<millidegrees>{_WORD_START}m(?:deg\b|°))"
    rf"|(?P<radians>{_WORD_START}rad(?:ian)?s?(?![a-z]| ?(?:/|per|_) ?[st]))"
    rf"|(?P<degrees>{_WORD_START}(?:deg(?:ree)?s?|grad)(?![a-z])|°|(?<=\()[*?\ufffd](?=\)))"
    rf"|(?P<turns>{_WORD_START}(?:turns|cycles)\b)",
    re.IGNORECASE,
)
_DEGREES = {"degrees": 1.0, "millidegrees": 1e-3, "turns": 360.0}
_DEGREES |= {"radians": 180 / np.pi, "milliradians": 0.18 / np.pi}
GAIN_UNIT = re.compile(
    r"(?P<level>(?<![a-z])db(?:m|[mµμu]?[vṽ]|u|fs)\b|(?<![a-z])[mµμu]?v(?:pp|rms|pk|peak)\b"
    r"|(?<=[(\[])[mµμu]?[vṽ](?=[)\]]))|(?P<millidecibels>\bmdb\b)"
    r"|(?P<decibels>db(?![a-z])|decibels?|20 ?\*? ?(?:log|lg))"
    r"|(?P<decades>\blog10|\blg(?=[(|]))|(?P<nepers>\bnp(?=[)\]])|\bnepers?\b|\bln(?=[(|]))"
    r"|(?P<ratio>(?<![a-z])(?:ratio|lin(?:ear)?|abs(?:olute)?|v/v|(?<=\()x(?=\))|^vm)(?![a-z]))",
    re.IGNORECASE,
)
_DECIBELS = {"decibels": 1.0, "millidecibels": 1e-3, "decades": 20.0, "nepers": 20 / np.log(10)}
_LEVEL = re.compile(r"(db)?([mµμu](?=[vṽ]))?(.*)")
_VECTOR = re.compile(r"\b[VvIi]\([^()]*\)")
_CARTESIAN = re.compile(r"(.*?) ?\((real|imag)\)")
_CHANNEL = re.compile(r"(?:ch|c|chan|channel|kanal|in|input)(\d|(?<=[hl])[a-d])(?:level|voltage)?")
_SIDES: dict[Side, str] = {
    "input": r"v?(in|input|ref|reference|source|src|duty)",
    "output": r"v?(out|output|test|response)",
}

_KINDS = {
    # In this order: "Gain: Phase" is a phase, and "Gain: Real" a real part.
    "real": r"re|real|realteil|vr",
    "imaginary": r"im|imag|imaginary|imaginärteil|vi",
    "phase": r"ph|pha|phi|phs|c?phase|cph|angle|ang|arg|fase|vp|φ|θ|°"
    r"|(phase|m)?(deg|rad)|degrees?|rads|radians?|相位|位相|위상|фаза",
    "magnitude": r"mag|magnitude|gain|amplitude|ampl?|abs|modulus|betrag|ratio|(v|gain|mag)?db|vm"
    r"|\||幅度|幅值|增益|ゲイン|이득",
}
_WORD = re.compile(r"[A-Z]?[a-z]+B?(?![a-z])|[A-Z]+(?![a-z])|\d+|[^\W\d_]+|[°|]")
_ROLES: dict[Role, str] = {
    "other": r"cl|closed|comp|compensator|controller|sensitivity|impedance",
    "plant": r"plant|stage|gvd|gid|strecke",
    "loop": r"loop|loopgain|openloop|ol|gh",
}
_NOTHING = 1e-9
"""−180 dB. No analyser measures so little, and files write −200 dB or less for zero."""
_MOST_RADIANS = 14.0
"""Over two turns. A sweep whose phase stays within 14° has ended too low to be of use."""
CLEARLY_BETTER = 0.7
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

    @property
    def channel(self) -> int | None:
        """The number of the analyser's channel that it is named for."""
        return channel_number(self.name)

    @property
    def side(self) -> Side | None:
        """Where its name says that it was probed. Channel 1 is the input, and any other not."""
        return _side(self.name)

    @property
    def level_unit(self) -> str:
        """What a level's values are in, such as "v", "vpp" or the "m" of dBm."""
        return _level(self.columns[0])[2]

    @property
    def is_empty(self) -> bool:
        """Whether it only fills the place of what was not measured."""
        return bool(np.abs(self.values).max() <= _NOTHING)

    @property
    def is_closed_loop(self) -> bool:
        return bool(_words(self.columns[0]) & {"cl", "closed"})


def channel_number(name: str) -> int | None:
    """The 2 in "Channel 2", CH2 and "Ch B"."""
    found = _CHANNEL.fullmatch(plain(name))
    return None if not found else int(found[1]) if found[1].isdigit() else ord(found[1]) - 96


def has_phase(columns: list[Column]) -> bool:
    """Whether a title names a phase or an imaginary part."""
    return any(kind_of(column) in ("phase", "imaginary") for column in columns)


def paired(frequency: Array, columns: list[Column], warnings: list[str]) -> list[Trace]:
    """The traces, in the file's order. Columns with no titles, or the same, pair up in order."""
    cartesian = [*_pairs(columns, "real", "imaginary")]
    polar = [*_pairs(columns, "magnitude", "phase")]
    pairs = sorted(cartesian + polar, key=lambda pair: columns.index(pair[0]))
    if not pairs and len(columns) % 2 == 0 and not any(map(kind_of, columns)):
        in_order = zip(columns[::2], columns[1::2], strict=True)
        pairs = [(a, b) for a, b in in_order if a.title == b.title or not (a.name or b.name)]
    traces: list[Trace] = []
    for first, second in pairs:
        values = _values(frequency, first, second, warnings)
        # An analyser may save one trace in both forms.
        if not (cartesian and polar and any(are_alike(values, x.values) for x in traces)):
            name = _stem(first) or _stem(second) or f"trace {len(traces) + 1}"
            traces.append(Trace(name, values, _role(first), _is_level(first), (first, second)))
    return traces


def are_alike(first: ComplexArray, second: ComplexArray) -> bool:
    """Whether two traces are the same, within the rounding of their cells."""
    return np.allclose(first, second, rtol=2e-3, atol=0)


def lone_magnitudes(columns: list[Column], traces: list[Trace]) -> list[Trace]:
    """The named gains and levels that no trace uses, each with a phase of 0."""
    used = [column for trace in traces for column in trace.columns]
    taken, found = {"", *(trace.name for trace in traces)}, []
    is_linear = np.allclose(np.abs(traces[0].values), traces[0].columns[0].values)
    for column in columns:
        kind, name = kind_of(column), _stem(column)
        if column in used or name in taken or kind not in ("magnitude", None):
            continue
        gain = _stated_gain(column)
        if gain is None and (kind or _side(name)):  # with no unit, it has the traces' form
            gain = column.values if is_linear else _from_decibels(column.values)
        if gain is not None and gain.min() >= 0:
            found.append(Trace(name, gain.astype(complex), None, _is_level(column), (column,) * 2))
    return found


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
    left = [column for column in columns if (kind_of(column) or "magnitude") == first]
    for place, column in enumerate(columns):
        if kind_of(column) == second and left:
            claims = [
                (
                    kind_of(other) != first and not _is_level(other),
                    plain(_stem(other)) != plain(_stem(column)),
                    _is_level(other),
                    _side(_stem(other)) == "input",
                    abs(columns.index(other) - place + 0.5),
                )
                for other in left
            ]
            yield left.pop(claims.index(min(claims))), column


def _values(frequency: Array, first: Column, second: Column, warnings: list[str]) -> ComplexArray:
    """Where the titles leave the form open, the gain and the phase must fit each other."""
    a, b = first.values, second.values
    if kind_of(first) == "real":
        return np.asarray(a * _scale(first) + 1j * b * _scale(second))
    if re.search(r"π|\bpi\b|\bgon\b", second.title):
        raise InputError(f"the unit of {second.title!r} is unknown. Save it in degrees or radians.")
    in_cells = second.unit and ANGLE_UNIT.search(second.unit.symbol)
    unit = in_cells or [None, *ANGLE_UNIT.finditer(second.title)][-1]
    in_radians = not unit and bool(np.abs(b).max() < _MOST_RADIANS)
    if in_radians:
        warnings.append(f"{second.title or 'The phase'} has no unit, and is read as radians.")
    turn = np.exp(1j * (b if in_radians else np.radians(b * _DEGREES[_named(unit) or "degrees"])))
    gain = _stated_gain(first)
    if gain is not None and gain.min() >= 0:
        return np.asarray(gain * turn)
    # Outside brackets, a word such as "ratio" may be a name and no unit.
    if gain is not None and (first.unit or first.title.endswith((")", "]"))):
        raise InputError(
            f"{first.title!r} has negative values, which a magnitude cannot have. If it is in dB, "
            "title it so.",
            "ambiguous-columns",
        )
    readings: dict[str, Any] = {"dB and phase": _from_decibels(a) * turn}
    if a.min() >= 0:
        readings["a ratio and phase"] = a * turn
    if not kind_of(second):
        readings["real and imaginary parts"] = a + 1j * b
    misfit = {form: mismatch(frequency, values) for form, values in readings.items()}
    best, *others = sorted(misfit, key=misfit.__getitem__)
    if others and not misfit[best] < CLEARLY_BETTER * misfit[others[0]]:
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


def _stated_gain(column: Column) -> Array | None:
    """A magnitude as a ratio, or a level with no prefix. None if its title gives no unit."""
    units = {_named(unit) for unit in GAIN_UNIT.finditer(_without_vectors(column.title))}
    units |= {"decibels"} if column.unit and column.unit.symbol == "dB" else set()
    if _is_level(column):
        in_decibels, scale, _ = _level(column)
        return scale * (_from_decibels(column.values) if in_decibels else column.values)
    if unit := next((unit for unit in _DECIBELS if unit in units), None):
        return _from_decibels(_DECIBELS[unit] * column.values)
    if _VECTOR.fullmatch(column.title):  # ngspice gives both of its parts this title
        return None
    if column.unit or "ratio" in units or "ratio" in _words(column):
        return column.values * _scale(column)
    return None


def _scale(column: Column) -> float:
    return column.unit.scale if column.unit else _level(column)[1]


def _from_decibels(values: Array) -> Array:
    return np.asarray(10 ** (np.clip(values, -3000, 3000) / 20))


def _named(unit: re.Match[str] | None) -> str:
    return unit.lastgroup or "" if unit else ""


def _level(column: Column) -> tuple[bool, float, str]:
    """Whether it is in decibels, the factor of its prefix, and its unit: "" if it is no level."""
    units = [x[0] for x in GAIN_UNIT.finditer(_without_vectors(column.title)) if x["level"]]
    found = _LEVEL.fullmatch("".join(units[-1:]).lower())
    assert found
    is_voltage = not _VECTOR.fullmatch(column.title) and "V/V" not in column.title
    if column.unit and column.unit.symbol == "V" and is_voltage:
        return False, column.unit.scale, found[3] or "v"
    return bool(found[1]), {None: 1.0, "m": 1e-3}.get(found[2], 1e-6), found[3]


def mismatch(frequency: Array, values: ComplexArray) -> float:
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


def _without_vectors(title: str) -> str:
    """In "V(phase) (dB)", the name of the simulator's node says nothing of the column."""
    return _VECTOR.sub("", title) if " " in title else title


def kind_of(column: Column) -> str | None:
    """The part of a trace that its title names: a key of `_KINDS`, or None."""
    if part := _CARTESIAN.fullmatch(column.title):
        return "real" if part[2] == "real" else "imaginary"
    # In ngspice's vp(out) or db(v(re)), only the outer word says what the column holds.
    call = re.fullmatch(r"([a-z]+)\(\S*\)", column.title)
    words = {word.casefold() for word in _WORD.findall(_without_vectors(column.title))}
    words = {call[1]} if call and (not column.unit or call[1] == "v") else words
    return next(
        (kind for kind, known in _KINDS.items() if any(re.fullmatch(known, w) for w in words)), None
    )


def _stem(column: Column) -> str:
    """The title without its unit, and the words that say which part of a trace it is."""
    name = GAIN_UNIT.sub(lambda unit: "" if unit["level"] else unit[0], column.name)
    name = re.sub(r"\((X|V/V|[*?\ufffd])\)", "", name) if " " in name else name
    if _CARTESIAN.fullmatch(column.title):
        stem = re.sub(r"\((real|imag)\)$", "", name)
    else:
        known, words = "|".join(_KINDS.values()), f"{_VECTOR.pattern}|{_WORD.pattern}"
        stem = re.sub(words, lambda w: "" if re.fullmatch(known, w[0].casefold()) else w[0], name)
    return re.sub(r"^\((.*)\)$", r"\1", re.sub(r"\(\s*\)|\[\s*\]", "", stem).strip(" :_-"))


def _role(column: Column) -> Role | None:
    words = _words(column)
    return next(
        (role for role, known in _ROLES.items() if any(re.fullmatch(known, w) for w in words)), None
    )


def _side(name: str) -> Side | None:
    if number := channel_number(name):
        return "input" if number == 1 else "output"
    return next((side for side, known in _SIDES.items() if re.fullmatch(known, plain(name))), None)


def _is_level(column: Column) -> bool:
    return bool(_level(column)[2])
