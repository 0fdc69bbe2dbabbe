"""Workbooks of each kind, which the tests write by the formats' specifications."""

import zipfile
from struct import pack

import numpy as np
import openpyxl
import pytest

from station.engine.errors import InputError
from station.files.read import read_data, read_table

FORMATS = '0.0" us"', "0.0%", '0.0,"V"'
CELLS = {(k, c): x for k in range(20) for c, x in enumerate([10.0 * k, 0.5, 23600.0 + k])}
RELATIONSHIPS = (
    '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
    '<Relationship Id="rId1" Target="{}" Type="http://schemas.openxmlformats.org/officeDocument/'
    '2006/relationships/{}"/></Relationships>'
)


def archive(path, members):
    with zipfile.ZipFile(path, "w") as book:
        for name, content in members.items():
            book.writestr(name, content)
    return path


def xlsx(path, cells, other=()):
    book = openpyxl.Workbook()
    for sheet, content in (book.active, cells), (book.create_sheet("notes"), dict(other)):
        for (row, column), value in content.items():
            sheet.cell(row + 1, column + 1, value).number_format = FORMATS[column % 3]
    book.save(path)
    return path


def ods(path, cells, repeats=1):
    styles = (
        '<number:number-style style:name="n0"><number:number/><number:text> us</number:text>'
        '</number:number-style><number:number-style style:name="n2"><number:number '
        'number:display-factor="1000"/><number:text>V</number:text></number:number-style>'
        + "".join(f'<style:style style:name="c{n}" style:data-style-name="n{n}"/>' for n in "02")
    )
    body = "".join(f'<table:table-column table:default-cell-style-name="c{n}"/>' for n in "012")
    done = 0
    for row in sorted({row for row, _ in cells}):
        if row > done:
            body += f'<table:table-row table:number-rows-repeated="{row - done}">'
            body += "<table:table-cell/></table:table-row>"
        body, done, at = (
            f'{body}<table:table-row table:number-rows-repeated="{repeats}">',
            row + 1,
            0,
        )
        for column in sorted(column for at_row, column in cells if at_row == row):
            if column > at:
                body += f'<table:table-cell table:number-columns-repeated="{column - at}"/>'
            kind, at = "percentage" if column == 1 else "float", column + 1
            body += f'<table:table-cell office:value-type="{kind}" office:value='
            body += f'"{cells[row, column]}" table:number-columns-repeated="{repeats}"/>'
        body += "</table:table-row>"
    # As LibreOffice pads a sheet.
    body += '<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
    body += 'table:number-columns-repeated="1024"/></table:table-row>'
    content = (
        f"<office:document-content><office:automatic-styles>{styles}</office:automatic-styles>"
        f'<office:body><office:spreadsheet><table:table table:name="data">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return archive(
        path, {"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": content}
    )


def xlsb(path, cells):
    def record(kind, data=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
            + bytes([len(data)])
            + data
        )

    def wide(text):
        return pack("<I", len(text)) + text.encode("utf-16-le")

    styles = record(615, pack("<I", 3))
    styles += b"".join(record(44, pack("<H", 164 + n) + wide(x)) for n, x in enumerate(FORMATS))
    styles += record(617, pack("<I", 3))
    styles += b"".join(record(47, pack("<HH12x", 0, 164 + n)) for n in range(3))
    sheet = record(129) + record(148, bytes(16)) + record(145)
    for (row, column), value in sorted(cells.items()):
        sheet += record(0, pack("<I13x", row)) + record(5, pack("<IId", column, column % 3, value))
    book = record(156, pack("<II", 0, 1) + wide("rId1") + wide("data")) + record(144) + record(132)
    members = {"xl/workbook.bin": book, "xl/styles.bin": styles}
    members["xl/worksheets/sheet1.bin"] = sheet + record(146)
    members["xl/_rels/workbook.bin.rels"] = RELATIONSHIPS.format(
        "worksheets/sheet1.bin", "worksheet"
    )
    members["_rels/.rels"] = RELATIONSHIPS.format("xl/workbook.bin", "officeDocument")
    return archive(path, members)


def xls(path, cells, stated_rows=20):
    def record(kind, data=b""):
        return pack("<HH", kind, len(data)) + data

    start = record(0x809, pack("<HH12x", 0x600, 5))
    for n, code in enumerate(FORMATS):
        start += record(0x41E, pack("<HHB", 164 + n, len(code), 0) + code.encode())
        start += record(0xE0, pack("<HH16x", 0, 164 + n))
    stream = start + record(0x85, pack("<IHBB", len(start) + 20, 0, 4, 0) + b"data") + record(0xA)
    stream += record(0x809, pack("<HH12x", 0x600, 0x10))
    stream += record(0x200, pack("<IIHH2x", 0, stated_rows, 0, 3))
    for (row, column), value in sorted(cells.items()):
        stream += record(0x203, pack("<HHHd", row, column, column % 3, value))
    stream = (stream + record(0xA)).ljust(4096, b"\0")

    def entry(name, kind, child, first, size):
        text = name.encode("utf-16-le") + bytes(2)
        return pack("<64sHBB3i36xiQ", text, len(text), kind, 1, -1, -1, child, first, size)

    heading = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + pack("<16x5H6x", 62, 3, 0xFFFE, 9, 6)
    heading += pack("<10i", 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    table = pack("<10i", -3, -2, *range(3, 10), -2)
    listing = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    sectors = heading.ljust(512, b"\xff"), table.ljust(512, b"\xff"), listing.ljust(512, b"\0")
    path.write_bytes(b"".join(sectors) + stream)
    return path


@pytest.fixture(autouse=True)
def _little_memory(monkeypatch):
    monkeypatch.setattr("station.files.memory.free_memory", lambda: 200_000_000)


@pytest.mark.parametrize("write", [xlsx, ods, xlsb, xls])
@pytest.mark.parametrize("stray", [{}, {(30_000, 7): 1.0}])
def test_a_number_format_states_a_unit(tmp_path, write, stray):
    table = read_table(write(tmp_path / "book", CELLS | stray))
    assert table.time.step == pytest.approx(1e-5)
    assert [channel.unit for channel in table.channels] == ["%", "V"]
    assert table.channels[0].values == pytest.approx([0.5] * 20)
    assert table.channels[1].values == pytest.approx(23.6 + np.arange(20) / 1e3)


def test_a_percent_format_under_a_percent_title_counts_once(tmp_path):
    titles = {(0, c): title for c, title in enumerate(["t", "Duty (%)", "y"])}
    cells = titles | {(row + 1, column): x for (row, column), x in CELLS.items()}
    assert read_table(xlsx(tmp_path / "book", cells)).channels[0].values[0] == 0.5


@pytest.mark.parametrize("write", [xlsx, ods, xlsb, xls])
def test_a_stray_cell_that_would_fill_the_memory_is_named(tmp_path, write):
    with pytest.raises(InputError, match=r"row 65,536 and column 256.*stray") as caught:
        read_table(write(tmp_path / "book", CELLS | {(65_535, 255): 1.0}))
    assert caught.value.kind == "too-large"


@pytest.mark.parametrize(
    "write", [lambda path: ods(path, CELLS, repeats=9999), lambda path: xls(path, CELLS, 2**31)]
)
def test_repeats_and_stated_sizes_count(tmp_path, write):
    with pytest.raises(InputError, match="too large for the memory"):
        read_table(write(tmp_path / "book"))


def test_a_stray_cell_on_another_sheet_is_not_built(tmp_path):
    table = read_table(xlsx(tmp_path / "book", CELLS, {(0, 0): 1, (1_048_575, 16_383): 1}))
    assert table.samples == 20
    assert "'notes'" in table.warnings[0]


@pytest.mark.parametrize("write", [xlsx, ods, xlsb, xls])
def test_a_workbook_that_is_cut_short_is_refused(tmp_path, write):
    content = write(tmp_path / "book", CELLS).read_bytes()
    (tmp_path / "book").write_bytes(content[:1100])
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / "book")


@pytest.mark.parametrize(
    ("name", "words"),
    [("misleading/stray_cell.xlsx", "stray cell"), ("measured/DS1054Z-A.wfm", "calibration")],
)
def test_shared_files_are_refused_with_their_cause(outside_data, name, words):
    with pytest.raises(InputError, match=words):
        read_data(outside_data / name)
