"""Users' text files, in whatever encoding and with whatever line ends they were saved."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from station.engine.errors import DesignError, InputError
from station.files.text.code_pages import code_page_of

PathLike = str | Path

_LARGEST_DOCUMENT = 16_000_000
"""Bytes, for a bench file and the like. A larger one is the wrong file."""
_PROBED_BYTES = 65_536
"""More than the heading of any export."""
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTROL_CODE = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: PathLike) -> str:
    """The whole of a small text file, with "\\n" for every line end."""
    path = Path(path)
    with reading(path, _LARGEST_DOCUMENT), open_text(path) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a\0")


@contextmanager
def reading(path: Path, most_bytes: int) -> Iterator[None]:
    """Checks that `path` is a file within the limit, and names it in any failure to read it."""
    try:
        if path.is_dir():
            raise InputError("this is a folder. Name a file in it.", "not-a-file")
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("this is a pipe or a device. Save its data to a file.", "not-a-file")
        check_size(size, most_bytes)
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}", error.kind) from error
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file. Check the path.", "missing-file") from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot read it: {error.strerror or error}.", "unreadable"
        ) from error
    except MemoryError as error:
        raise InputError(f"{path}: too large for the memory. Save less.", "too-large") from error


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Names the file in a refusal of what it holds."""
    try:
        yield
    except (InputError, DesignError) as error:
        raise type(error)(f"{path}: {error}", error.kind) from error


def check_size(size: int, most_bytes: int) -> None:
    """Raises InputError for a `size` in bytes above the limit."""
    if size > most_bytes:
        raise InputError(
            f"too large: {size / 1e6:,.0f} MB, and the limit is {most_bytes / 1e6:,.0f} MB. "
            "Check that it is the right file, or save less.",
            "too-large",
        )


def open_text(path: Path) -> TextIO:
    """The file as text, in the encoding that its start shows. Raises InputError if it is binary."""
    if not is_text(path):
        raise InputError("this is a binary file, not text. Save it as text or CSV.", "binary-file")
    encoding = encoding_of(start := start_of(path))
    if encoding == "utf-8-sig":
        encoding = code_page_of(start) or encoding
    errors = "station-legacy" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(path.open("rb"), encoding, errors)


def is_text(path: Path) -> bool:
    """Whether the start of the file has hardly any control codes, once it is decoded."""
    start = start_of(path)
    text = start.decode(encoding := encoding_of(start), "replace")
    if "-16" in encoding and sum(map(str.isascii, text[:4096])) < len(text[:4096]) / 2:
        return False  # the zeros of a binary heading pass for UTF-16
    return len(_CONTROL_CODE.findall(text.rstrip("\0") or text)) <= len(text) / 100


def start_of(path: Path, size: int = _PROBED_BYTES) -> bytes:
    """The first `size` bytes of a file."""
    with path.open("rb") as file:
        return file.read(size)


def encoding_of(start: bytes) -> str:
    """The Unicode encoding that a byte-order mark or a pattern of zeros shows; else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    pairs = start[:64]
    if pairs[1::2].count(0) > len(pairs) / 4:
        return "utf-16-le"
    if pairs[0::2].count(0) > len(pairs) / 4:
        return "utf-16-be"
    return "utf-8-sig"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read in the Western code page, wherever in the file they are."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("station-legacy", _as_windows_1252)
