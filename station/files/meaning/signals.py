"""Finds u, y and r among a table's channels, and joins files that hold one channel each."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from station.engine.errors import InputError
from station.files.meaning.commands import is_titled_so
from station.files.names import USUAL_NAMES, is_called, is_nearly_called
from station.files.table import Channel, Table, plain
from station.files.units import split_title

_NUMBERED = re.compile(r"(?:ch|chan|channel|c|kanal|canal)?(\d+|[a-h])")


def choose_channels(
    table: Table, asked: dict[str, str | None], warnings: list[str]
) -> dict[str, Channel]:
    """The channel in each role, "u", "y" and perhaps "r": as `asked`, or by its usual name."""
    chosen = {
        role: _asked_for(table, role, str(name), warnings)
        for role, name in asked.items()
        if name is not None
    }
    if len(set(chosen.values())) < len(chosen):
        raise _ambiguous(table, "One channel is chosen twice.")
    free = [channel for channel in table.channels if channel not in chosen.values()]
    for role in [role for role in USUAL_NAMES if role not in chosen]:
        matches = _titled(free, role)
        if role == "u" and not any(np.ptp(channel.values) for channel in matches):
            # A resonant stage's log may hold its fixed duty too.
            matches = [x for x in free if is_titled_so(x) and np.ptp(x.values)] or matches
        if len(matches) > 1:
            raise _ambiguous(table, f"More than one column could be {role}.")
        if matches:
            chosen[role] = matches[0]
    if not chosen:
        chosen = _by_their_levels(free, warnings)
    if missing := [role for role in ("u", "y") if role not in chosen]:
        raise _ambiguous(table, f"Which column is {', and which is '.join(missing)}?")
    return chosen


def _by_their_levels(channels: list[Channel], warnings: list[str]) -> dict[str, Channel]:
    """Of two columns with no titles or units, the duty is the only one within 0 to 1."""
    if [(channel.name, channel.unit) for channel in channels] != [("CH1", ""), ("CH2", "")]:
        return {}
    u, y = sorted(channels, key=lambda channel: abs(channel.values.mean()))
    if not (0 < u.values.min() < u.values.max() < 1 < np.abs(y.values).min()):
        return {}
    warnings.append(
        f"{u.name} stays within 0 to 1, and is taken as the duty; {y.name} as the output."
    )
    return {"u": u, "y": y}


def _titled(channels: list[Channel], role: str) -> list[Channel]:
    """Those with the best claim to a role: by its own letter, by a usual name, or nearly so."""
    claims = (
        (is_called, role),
        (is_called, USUAL_NAMES[role]),
        (is_nearly_called, USUAL_NAMES[role]),
    )
    for test, names in claims[: 2 if role == "r" else 3]:  # "R (ohm)" is no excitation
        if matches := [channel for channel in channels if test(channel.name, names)]:
            return matches
    return []


def _asked_for(table: Table, role: str, name: str, warnings: list[str]) -> Channel:
    for spelling in (str, plain, _channel_number):
        matches = [
            channel for channel in table.channels if spelling(channel.name) == spelling(name)
        ]
        if len(matches) == 1:
            return matches[0]
    if not matches and name.isdecimal() and 1 <= int(name) <= len(table.channels):
        channel = table.channels[int(name) - 1]
        if _NUMBERED.fullmatch(plain(channel.name)) and any(map(str.isdigit, channel.name)):
            warnings.append(f"No channel is called {name}: {role} is {channel.name}, by position.")
        return channel
    raise _ambiguous(table, f"--{role} {name} matches {len(matches) or 'none'} of the channels.")


def _channel_number(name: str) -> str:
    """The 1 in CH1, C1 and "Channel 1 (V)"; any other name without its unit."""
    name = plain(split_title(name)[0])
    match = _NUMBERED.fullmatch(name)
    return match[1] if match else name


def _ambiguous(table: Table, question: str) -> InputError:
    found = ", ".join(
        f"{channel.name} ({channel.values.min():.4g} to {channel.values.max():.4g})"
        for channel in table.channels
    )
    notes = "".join(f" {warning}" for warning in table.warnings)
    return InputError(
        f"{question} Found: {found}. Name the command or gate with --u and the output with --y."
        + notes,
        "ambiguous-columns",
    )


def group_captures(tables: list[tuple[Path, Table]]) -> list[tuple[Path, Table]]:
    """Files with one channel each belong together, up to the next that repeats a channel."""
    if len(tables) < 2 or any(len(table.channels) > 1 for _, table in tables):
        return tables
    names = [table.channels[0].name for _, table in tables]
    if len(set(names)) == 1:
        names = [_name_from(path) for path, _ in tables]
    groups: list[dict[str, tuple[Path, Table]]] = [{}]
    for name, file in zip(names, tables, strict=True):
        if name in groups[-1]:
            groups.append({})
        groups[-1][name] = file
    return [_joined(group) for group in groups]


def _name_from(path: Path) -> str:
    match = re.search(r"(?:CH|^C|[\W_]C)(\d)(?!\d)", path.stem, re.IGNORECASE)
    return f"CH{match[1]}" if match else path.stem


def _joined(files: dict[str, tuple[Path, Table]]) -> tuple[Path, Table]:
    (path, first), *others = files.values()
    for other_path, other in others:
        if not _on_one_time_base(first, other):
            raise InputError(
                f"{path} and {other_path} hold one channel each, but not at the same times "
                f"({first.samples} and {other.samples} samples). Save both from one capture."
            )
    channels = [replace(table.channels[0], name=name) for name, (_, table) in files.items()]
    warnings = [warning for _, table in files.values() for warning in table.warnings]
    seams = sorted({seam for _, table in files.values() for seam in table.time.seams})
    first = replace(first, time=replace(first.time, seams=tuple(seams)))
    return path, replace(first, channels=channels, warnings=list(dict.fromkeys(warnings)))


def _on_one_time_base(first: Table, second: Table) -> bool:
    a, b = first.time, second.time
    if first.samples != second.samples:
        return False
    if a.step and b.step and a.start is not None and b.start is not None:
        return abs(a.start - b.start) + abs(a.step - b.step) * first.samples <= a.step
    return a.step == b.step and np.array_equal(np.asarray(a.instants), np.asarray(b.instants))
