"""Surveys the workbooks that are binary, by Microsoft's [MS-XLSB], [MS-XLS] and [MS-CFB]."""

from collections.abc import Iterator
from struct import unpack_from
from zipfile import ZipFile

import numpy as np

from station.files.formats.spreadsheets.survey import BUILT_IN_FORMATS, Survey
from station.files.formats.spreadsheets.xml_sheets import member, sheet_parts

_BRT_ROW, _BRT_CELLS, _BRT_FORMAT, _BRT_XF = 0, range(2, 12), 44, 47
_BRT_SHEET, _BRT_CELL_XFS = 156, 617

_BOF, _EOF, _SHEET, _FORMAT, _XF, _LOCK = 0x809, 0xA, 0x85, 0x41E, 0xE0, 0x2F
_STRINGS, _DIMENSIONS, _SEVERAL_NUMBERS = 0xFC, 0x200, 0xBD
_CELLS = 0x6, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E
_STREAMS = "workbook", "book"
_BIFF_8 = b"\0\x06"
_LAST_SECTOR = 0xFFFFFFFA


def survey_xlsb(book: ZipFile) -> list[Survey]:
    """Each sheet, in the workbook's order."""
    codes, forms = dict(BUILT_IN_FORMATS), list[str]()
    for kind, data in _xlsb_records(book, "xl/styles.bin"):
        if kind == _BRT_FORMAT:
            codes[unpack_from("<H", data)[0]] = _wide_text(data, 2)
        elif kind == _BRT_CELL_XFS:
            forms = []  # those before are of named styles
        elif kind == _BRT_XF:
            forms.append(codes.get(unpack_from("<H", data, 2)[0], ""))
    parts, styles, surveys = sheet_parts(book, "bin"), dict(enumerate(forms)), []
    for kind, sheet in _xlsb_records(book, "xl/workbook.bin"):
        if kind == _BRT_SHEET and (part := parts.get(_wide_text(sheet, 8))):
            survey, row = Survey(), 0
            for record, data in _xlsb_records(book, part):
                if record == _BRT_ROW:
                    (row,) = unpack_from("<I", data)
                elif record in _BRT_CELLS:
                    column, style = unpack_from("<IH", data)
                    survey.note(row, column, styles.get(style, ""))
            surveys.append(survey)
    return surveys


def _xlsb_records(book: ZipFile, part: str) -> Iterator[tuple[int, bytes]]:
    content, at = book.read(name) if (name := member(book, part)) else b"", 0
    while at < len(content):
        kind, at = _seven_bits_a_byte(content, at)
        size, at = _seven_bits_a_byte(content, at)
        yield kind, content[at : at + size]
        at += size


def _seven_bits_a_byte(content: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place in range(4):
        value |= (content[at + place] & 0x7F) << 7 * place
        if content[at + place] < 0x80:
            break
    return value, at + place + 1


def _wide_text(data: bytes, at: int) -> str:
    return data[at + 4 :][: 2 * unpack_from("<I", data, at)[0]].decode("utf-16-le", "replace")


def survey_xls(content: bytes) -> list[Survey]:
    """Each sheet, in the workbook's order."""
    stream = _workbook_stream(content)
    codes, forms, starts, strings = dict(BUILT_IN_FORMATS), list[int](), list[int](), 0
    for kind, data in _xls_records(stream, 0):
        if kind == _LOCK:
            raise ValueError("it has a password")
        if kind == _FORMAT:
            is_wide = stream[4:6] == _BIFF_8 and data[4] & 1
            text = data[5 if stream[4:6] == _BIFF_8 else 3 :]
            code = text.decode("utf-16-le" if is_wide else "latin-1", "replace")
            codes[unpack_from("<H", data)[0]] = code
        elif kind == _XF:
            forms += unpack_from("<H", data, 2)
        elif kind == _SHEET:
            starts += unpack_from("<I", data)
        elif kind == _STRINGS:
            (strings,) = unpack_from("<I", data, 4)
    styles = {number: codes.get(form, "") for number, form in enumerate(forms)}
    return [_xls_sheet(stream, start, styles, strings) for start in starts]


def _xls_sheet(stream: bytes, start: int, styles: dict[int, str], strings: int) -> Survey:
    survey = Survey(declared=strings)
    for kind, data in _xls_records(stream, start):
        if kind in _CELLS:
            row, column, style = unpack_from("<HHH", data)
            survey.note(row, column, styles.get(style, ""))
        elif kind == _SEVERAL_NUMBERS:
            row, first = unpack_from("<HH", data)
            for column, at in enumerate(range(4, len(data) - 2, 6), first):
                survey.note(row, column, styles.get(unpack_from("<H", data, at)[0], ""))
        elif kind == _DIMENSIONS:
            top, bottom, left, right = unpack_from("<IIHH" if len(data) > 10 else "<HHHH", data)
            if bottom and right:  # the library counts in 32 bits, without a sign
                survey.declared += (
                    (bottom - top) % 2**32 * (right - left if left < right else right)
                )
    return survey


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Of the workbook or the sheet that begins there, without the charts within it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = unpack_from("<HH", stream, at)
        depth += (kind == _BOF) - (kind == _EOF)
        if kind == _EOF and depth < 1:
            return
        if depth < 2:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _workbook_stream(content: bytes) -> bytes:
    """From the compound file, which is a small file system of chained sectors."""
    size = 1 << unpack_from("<H", content, 30)[0]
    tables, directory, _, least, small_table, _, more = unpack_from("<7I", content, 44)
    sectors = [content[at : at + size] for at in range(size, len(content), size)]
    if tables > len(sectors):
        raise ValueError("it is cut short")
    places = _numbers(content[76:512])
    for _ in sectors:
        if more < _LAST_SECTOR:
            *found, more = _numbers(sectors[more])
            places += found
    table = _numbers(b"".join(sectors[place] for place in places if place < _LAST_SECTOR))
    listing = _chain(sectors, table, directory)
    entries = [listing[at : at + 128] for at in range(0, len(listing), 128)]
    for entry in entries:
        if entry[:64].decode("utf-16-le", "replace").lower().partition("\0")[0] in _STREAMS:
            start, length = unpack_from("<II", entry, 116)
            if length < least:  # it lies in small sectors, within the root's stream
                root = _chain(sectors, table, unpack_from("<I", entries[0], 116)[0])
                table = _numbers(_chain(sectors, table, small_table))
                sectors = [root[at : at + 64] for at in range(0, len(root), 64)]
            return _chain(sectors, table, start)[:length]
    raise ValueError("it holds no sheets that can be opened")


def _chain(sectors: list[bytes], table: list[int], at: int) -> bytes:
    parts = []
    while at < len(sectors):
        parts.append(sectors[at])
        at = table[at]
        if len(parts) > len(sectors):
            raise ValueError("its sectors run in a circle")
    return b"".join(parts)


def _numbers(data: bytes) -> list[int]:
    return list(map(int, np.frombuffer(data, "<u4", len(data) // 4)))
