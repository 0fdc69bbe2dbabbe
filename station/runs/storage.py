"""Files of a run folder: written whole or not at all, and read with their version checked."""

import json
import os
import time
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from station.engine.errors import InputError
from station.json_values import json_values

FORMAT = 1
_PAUSES_S = 0.01, 0.05, 0.2, 0.5

_DAMAGE = (
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError),
    *(EOFError, zipfile.BadZipFile, zlib.error),
)


@contextmanager
def writing(path: Path, durable: bool = True) -> Iterator[Path]:
    """Gives a draft to write. It takes the place of `path` once it is whole.

    What cannot be made again is `durable`: it is on the disk by then.
    """
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if durable:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        _replace(draft, path)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _replace(draft: Path, path: Path) -> None:
    """Windows refuses while another run or a virus scanner has either file open, which is brief."""
    for pause in _PAUSES_S:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)


def write_bytes(path: Path, content: bytes, durable: bool = True) -> None:
    with writing(path, durable) as draft:
        draft.write_bytes(content)


def write_output(path: Path, content: bytes, marks: tuple[bytes, ...]) -> None:
    """Writes where the user asks. A file is replaced only if one of `marks` shows it to be ours."""
    try:
        ours = not path.exists()
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(200)
            ours = not start or any(mark in start for mark in marks)
    except OSError as error:
        raise unwritable(path, error) from error
    if not ours:
        raise InputError(
            f"{path} exists, and is not a file that this command wrote. Choose another name.",
            "exists",
        )
    write_bytes(path.resolve(), content)


def write_json(path: Path, data: Mapping[str, Any], indent: int | None = 2) -> None:
    text = json.dumps({"format": FORMAT, **json_values(data)}, indent=indent, allow_nan=False)
    write_bytes(path, f"{text}\n".encode())


def name_taken(path: Path) -> InputError:
    """The refusal to write over a user's file."""
    return InputError(f"{path} exists already. Give another name, or remove it.", "exists")


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Choose another place with --out.",
        "unwritable",
    )


@contextmanager
def reading_json(path: Path) -> Iterator[dict[str, Any]]:
    """Gives the file's data. A key or value that is wrong in use is reported as damage."""
    with reporting_damage(path):
        data = json.loads(path.read_bytes())
        version = data["format"]
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this release reads format {FORMAT}. "
            "Upgrade dcdc-tuning-station.",
            "newer-format",
        )
    with reporting_damage(path):
        if version != FORMAT:
            raise ValueError(f"there is no format {version!r}")
        yield data


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    cure = "Restore it from a copy, or repeat the run."
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot read {path}: {cause}. {cure}", "damaged-run") from error
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {cause}. {cure}", "damaged-run") from error
