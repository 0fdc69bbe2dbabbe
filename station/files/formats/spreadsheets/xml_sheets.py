"""Surveys the workbooks that are XML: XLSX and ODS."""

import posixpath
from collections.abc import Iterator
from functools import cache
from xml.parsers import expat
from zipfile import ZipFile

from station.files.formats.spreadsheets.survey import BUILT_IN_FORMATS, Survey

_Element = tuple[str, dict[str, str], list[str]]
"""A name and attributes without their prefixes, and the text that follows the opening tag."""


def survey_xlsx(book: ZipFile) -> list[Survey]:
    """Each sheet, in the workbook's order."""
    codes, forms, is_for_cells = dict(BUILT_IN_FORMATS), list[str](), False
    for name, attributes, _ in _elements(book, "xl/styles.xml"):
        if name == "numFmt":
            codes.setdefault(int(attributes["numFmtId"]), attributes["formatCode"])
        elif name in ("cellXfs", "cellStyleXfs"):
            is_for_cells = name == "cellXfs"
        elif name == "xf" and is_for_cells:
            forms.append(codes.get(int(attributes.get("numFmtId", 0)), ""))
    _, strings, _ = next(_elements(book, "xl/sharedStrings.xml"), ("", {}, []))
    count = strings.get("uniqueCount", "")
    parts, styles = sheet_parts(book, "xml"), {str(n): form for n, form in enumerate(forms)}
    return [
        _xlsx_sheet(book, parts[attributes["id"]], styles, int(count) if count.isdecimal() else 0)
        for name, attributes, _ in _elements(book, "xl/workbook.xml")
        if name == "sheet"
    ]


def sheet_parts(book: ZipFile, suffix: str) -> dict[str, str]:
    """The archive's member for each of the workbook's references."""
    return {
        attributes["Id"]: posixpath.join("/xl", attributes["Target"].removeprefix("xl/"))[1:]
        for name, attributes, _ in _elements(book, f"xl/_rels/workbook.{suffix}.rels")
        if name == "Relationship"
    }


def member(book: ZipFile, name: str) -> str | None:
    """As the archive spells it, if it is there."""
    return next((x for x in book.namelist() if x.replace("\\", "/").lower() == name.lower()), None)


def _xlsx_sheet(book: ZipFile, part: str, styles: dict[str, str], strings: int) -> Survey:
    """A cell with no address follows the one before it. The sheet's stated size is not believed."""
    survey, row, column, form = Survey(declared=strings), -1, -1, ""
    for name, attributes, _ in _elements(book, part):
        if name == "c":
            column, form = column + 1, styles.get(attributes.get("s", "0"), "")
            if address := attributes.get("r"):
                letters = address.rstrip("0123456789")
                row, column = int(address[len(letters) :]) - 1, _column(letters)
        elif name in ("v", "is"):
            survey.note(row, column, form)
        elif name == "row":
            row, column = int(attributes.get("r", row + 2)) - 1, -1
    return survey


@cache
def _column(letters: str) -> int:
    places = enumerate(reversed(letters.upper()))
    return int(sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in places)) - 1


def survey_ods(book: ZipFile) -> list[Survey]:
    """Each sheet. Rows and cells may be repeated, and take their style from their column."""
    surveys, forms = list[Survey](), _ods_formats(book)
    defaults, row_style = list[tuple[int, str]](), ""
    row = height = column = 0
    for name, attributes, _ in _elements(book, "content.xml"):
        width = int(attributes.get("number-columns-repeated", 1))
        default = attributes.get("default-cell-style-name", "")
        if name == "table":
            surveys.append(Survey())
            defaults, row, height = [], 0, 0
        elif name == "table-column":
            defaults.append((width + (defaults[-1][0] if defaults else 0), default))
        elif name == "table-row":
            row, height = row + height, int(attributes.get("number-rows-repeated", 1))
            column, row_style = 0, default
        elif name in ("table-cell", "covered-table-cell"):
            if any(key.endswith(("value", "value-type", "formula")) for key in attributes):
                of_column = next((style for end, style in defaults if column < end), "")
                form = forms.get(attributes.get("style-name") or row_style or of_column, "")
                form = "0%" if attributes.get("value-type") == "percentage" else form
                surveys[-1].note(row, column, form, height, width)
            column += width
    return surveys


def _ods_formats(book: ZipFile) -> dict[str, str]:
    """Each cell style's number format, as Excel would spell it."""
    pieces: dict[str, list[list[str]]] = {}
    styles: dict[str, str] = {}
    current: list[list[str]] = []
    for part in "styles.xml", "content.xml":
        for name, attributes, text in _elements(book, part):
            if name == "body":
                break
            if name == "style":
                inherited = styles.get(attributes.get("parent-style-name", ""), "")
                styles[attributes["name"]] = attributes.get("data-style-name", inherited)
            elif name.endswith("-style"):
                current = pieces.setdefault(attributes.get("name", ""), [])
            elif name in ("number", "scientific-number"):
                current.append(["0", "," * attributes.get("display-factor", "").count("000")])
            elif name in ("text", "currency-symbol"):
                current += [['"'], text, ['"']]
    spelled = {name: "".join(map("".join, parts)) for name, parts in pieces.items()}
    return {style: spelled.get(name, "") for style, name in styles.items()}


def _elements(book: ZipFile, part: str) -> Iterator[_Element]:
    """Streams a member of the archive, which may be far larger than the archive itself."""
    found: list[_Element] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if ":" in name or name == "sheet":
            name = name.rpartition(":")[2]
            attributes = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        found.append((name, attributes, []))

    if (name := member(book, part)) is None:
        return
    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.CharacterDataHandler = lambda text: found[-1][2].append(text) if found else None
    with book.open(name) as file:
        while chunk := file.read(1 << 16):
            parser.Parse(chunk)
            yield from found[:-1]  # the last may still get text
            del found[:-1]
    yield from found
