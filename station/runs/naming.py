"""Where a new run goes. No choice made here can land on an earlier run."""

import itertools
import re
from datetime import datetime
from pathlib import Path

from station.engine.errors import InputError
from station.runs.storage import unwritable

MANIFEST = "run.json"
DEFAULT_RUNS = Path("runs")


def is_run(path: Path) -> bool:
    return (path / MANIFEST).is_file()


def claim_folder(out: Path | None, label: str, now: datetime) -> Path:
    """Makes a folder that is ours alone, even when another process asks for the same one."""
    stamped = f"{now:%Y%m%d-%H%M%S}-{file_name(label)}"
    try:
        if out is None:
            return _first_free(DEFAULT_RUNS / stamped)
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file. Give --out a folder.", "unwritable")
        out.mkdir(parents=True, exist_ok=True)
        if not any(out.iterdir()) and _claim(out):
            return out
        if is_run(out):
            return _first_free(out if out.name not in ("", "..") else out.resolve())
        return _first_free(out / stamped)
    except OSError as error:
        raise unwritable(out or DEFAULT_RUNS, error) from error


def file_name(text: str) -> str:
    """A name that every file system takes."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", text)[:60].strip("-") or "run"


def numbered(stem: str, number: int) -> str:
    return stem if number == 1 else f"{stem}-{number}"


def _first_free(wanted: Path) -> Path:
    wanted.parent.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        path = wanted.with_name(numbered(wanted.name, number))
        try:
            path.mkdir()
        except FileExistsError:
            continue
        if _claim(path):
            break
    return path


def _claim(folder: Path) -> bool:
    try:
        (folder / MANIFEST).touch(exist_ok=False)
    except (FileExistsError, PermissionError):  # Windows says the latter while it is replaced.
        if not (folder / MANIFEST).exists():
            raise
        return False
    return True
