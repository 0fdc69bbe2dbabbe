"""Pydantic's findings about a bench file, in words that say what to change."""

import difflib
from collections.abc import Iterator
from typing import get_args

from pydantic_core import ErrorDetails

from station.bench.schema import FORMAT, Bench
from station.bench.section import Section

KeyPath = tuple[str, ...]


def describe(error: ErrorDetails) -> str:
    path = _key_path(error)
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        return f"{_written(path)} is not a known key. {_suggestion(path)}"
    if error["type"] == "missing" and isinstance(error["loc"][-1], str):
        cure = f"start the file with format = {FORMAT}" if path == ("format",) else "add it"
        return f"{_written(path)} is missing: {cure}."
    if error["type"] == "missing":
        return f"{_written(path)} needs two values: [lowest, highest]."
    if error["type"] == "value_error":
        return f"{_written(path)} {message}.".lstrip()
    if error["type"] == "model_type":
        return f"{_written(path)} must be a table. {_keys_of(path)}"
    return f"{_written(path)} = {error['input']!r}: {message[0].lower()}{message[1:]}."


def _known_paths(section: type[Section] = Bench, above: KeyPath = ()) -> Iterator[KeyPath]:
    for name, field in section.model_fields.items():
        yield (*above, name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                yield from _known_paths(kind, (*above, name))


def _key_path(error: ErrorDetails) -> KeyPath:
    """The error's location without list indices and the names of a union's branches."""
    path = tuple(part for part in error["loc"] if isinstance(part, str))
    if error["type"] == "extra_forbidden":
        return path
    while path and path not in _known_paths():
        path = path[:-1]
    return path


def _children(path: KeyPath) -> list[str]:
    return [known[-1] for known in _known_paths() if known[:-1] == path]


def _written(path: KeyPath) -> str:
    if len(path) > 1 or (path and _children(path)):
        return f"[{path[0]}] {'.'.join(path[1:])}".rstrip()
    return "".join(path)


def _keys_of(path: KeyPath) -> str:
    return f"The keys here are: {', '.join(_children(path))}."


def _suggestion(path: KeyPath) -> str:
    homes = [known for known in _known_paths() if known[-1] == path[-1]]
    if homes:
        return f"Did you mean {' or '.join(map(_written, homes))}?"
    if close := difflib.get_close_matches(path[-1], _children(path[:-1]), n=1):
        return f"Did you mean {close[0]}?"
    return _keys_of(path[:-1])
