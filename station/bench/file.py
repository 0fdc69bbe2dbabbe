"""Finding, reading and writing bench files."""

import os
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

import _station_imports
from station.bench.mistakes import describe
from station.bench.schema import FORMAT, Bench
from station.engine.errors import InputError
from station.engine.loops import CONTROLS
from station.files.text.decoding import read_text

BenchName = str | os.PathLike[str]
"""The path of a bench file, or the name of a bundled one."""

# What word processors and web pages put in place of the characters that TOML wants.
_TYPOGRAPHY = str.maketrans("“”„‘’−\u00a0\u202f", '"""\'\'-  ')


def bundled_benches() -> dict[str, Path]:
    folder = Path(_station_imports.ROOT, "bench_configs")
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_bench(name: BenchName) -> Path:
    path, bundled = Path(name), bundled_benches()
    if path.is_file():
        return path
    if (stem := os.fspath(name).removesuffix(".toml")) in bundled:
        return bundled[stem]
    raise InputError(
        f"There is no bench file {os.fspath(name)!r}. Give the path of one (`station init` writes "
        f"one), or a bundled name: {', '.join(bundled)}.",
        "bench-file",
    )


def read_bench(name: BenchName, *, offline: bool = False) -> Bench:
    """For a command that is `offline`, it needs no devices and no [limits]."""
    path = find_bench(name)
    keys = _with_plain_keys(_parse(read_text(path), path), path)
    version = keys.get("format")
    if isinstance(version, str) and version.strip().isdecimal():
        version = keys["format"] = int(version)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format = {version}, and this station reads up to {FORMAT}. "
            "Upgrade station.",
            "bench-file",
        )
    if offline:
        keys.setdefault("limits", _no_limits(keys))
    try:
        return Bench.model_validate(keys, context={"folder": path.parent, "offline": offline})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, so it goes first.
        found = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        mistakes = "".join(f"\n  {line}" for line in dict.fromkeys(map(describe, found)))
        raise InputError(f"{path} is not a valid bench file:{mistakes}", "bench-file") from error


def bench_text(bench: Bench) -> str:
    """TOML that reads back as this bench."""
    return tomli_w.dumps(bench.model_dump(mode="json", exclude_unset=True, exclude_none=True))


def _no_limits(keys: dict[str, Any]) -> dict[str, Any]:
    """The widest that any firmware has. Those of a frequency or a phase must still be given."""
    limits: dict[str, Any] = {"duty": [0, 0.95], "output_voltage": sys.float_info.max}
    with suppress(AttributeError, KeyError, TypeError):
        if CONTROLS[keys["converter"]["control"].strip().lower()].has_comparator:
            limits["command"] = [0, 1]
    return limits


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        try:
            return tomllib.loads(text.translate(_TYPOGRAPHY))
        except tomllib.TOMLDecodeError:
            raise InputError(
                f"{path} is not valid TOML: {error}. Each line is a [section], key = value, or a "
                '# comment. Text and numbers with units go in quotes ("100 kHz"), and decimals '
                "take a point.",
                "bench-file",
            ) from error


def _with_plain_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_with_plain_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    plain = {}
    for key, item in value.items():
        name = key.strip().lower().replace("-", "_")
        if name in plain:
            raise InputError(f"{path} has the key {name} twice. Remove one.", "bench-file")
        plain[name] = _with_plain_keys(item, path)
    return plain
