"""Excel 2003 XML, which offices often serve under the name .xls."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from cohortlife.errors import InputError
from cohortlife.files.cells import to_cell
from cohortlife.files.grid import Cell, Grid, Limits
from cohortlife.files.workbook_markup import UNCALCULATED
from cohortlife.files.workbooks import MergedRange, sheet_grid

_OPENING = re.compile(r"\s*(?:<[?!][^>]*+>\s*|\]>\s*)*+<(?:\w+:)?Workbook\b")
_DECLARATION = re.compile(r"^\s*<\?xml\s[^>]*>")
# Exports that are written by joining strings leave these unescaped.
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")
_BARE_LESS_THAN = re.compile(r"<(?![A-Za-z_/?!])")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_DEEPEST = 50
_SHEET_COST = 100


@dataclass
class _Sheet:
    name: str
    hidden: bool = False
    cells: dict[tuple[int, int], Cell] = field(default_factory=dict)
    merged: list[MergedRange] = field(default_factory=list)

    def shape(self) -> tuple[int, int]:
        places = [(-1, -1), *self.cells]
        return max(row for row, _ in places) + 1, max(column for _, column in places) + 1


def is_spreadsheetml(text: str) -> bool:
    return bool(_OPENING.match(text[:10_000]))


def read_spreadsheetml(text: str, location: str, limits: Limits) -> list[Grid]:
    from defusedxml import DefusedXmlException, sax

    # A cell takes four tags, and its row a share of two more.
    limits.check_cells(text.count("<") // 6 + _SHEET_COST * text.count("Worksheet "), location)
    text = _DECLARATION.sub("", text).replace("&nbsp;", " ")
    text = _BARE_LESS_THAN.sub("&lt;", _BARE_AMPERSAND.sub("&amp;", _CONTROL.sub(" ", text)))
    reader = _Reader()
    try:
        sax.parseString(text.encode(), reader, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(
            location,
            "The XML declares a document type or entities, which are never expanded. "
            "Save the table as xlsx or CSV.",
        ) from None
    except (SAXParseException, ValueError) as error:
        line = f" at line {error.getLineNumber()}" if isinstance(error, SAXParseException) else ""
        raise InputError(
            location,
            f"The Excel XML file is damaged or cut short{line}. Download it again, or open it and "
            "save the table as xlsx or CSV.",
        ) from None
    shapes = [sheet.shape() for sheet in reader.sheets]
    limits.check_cells(sum(height * width for height, width in shapes), location)
    grids = []
    for sheet, (height, width) in zip(reader.sheets, shapes, strict=True):
        rows = [[sheet.cells.get((i, j)) for j in range(width)] for i in range(height)]
        grids.append(sheet_grid(rows, sheet.merged, "excel-xml", sheet.name, sheet.hidden))
    return grids


class _Reader(ContentHandler):
    """Prefixes are ignored, since exports often leave them undeclared."""

    def __init__(self) -> None:
        self.sheets: list[_Sheet] = []
        self._open: list[str] = []
        self._text: list[str] = []
        self._type = ""
        self._row = self._column = self._next_row = self._next_column = 0

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag = name.rpartition(":")[2]
        said = {key.rpartition(":")[2]: value for key, value in attrs.items()}
        self._open.append(tag)
        match self._open[1:]:
            case ["Worksheet"]:
                self.sheets.append(_Sheet(said.get("Name") or f"Sheet{len(self.sheets) + 1}"))
                self._next_row = 0
            case ["Worksheet", "Table", "Row"]:
                self._row = _place(said, self._next_row)
                self._next_row, self._next_column = self._row + 1 + _extent(said, "Span"), 0
            case ["Worksheet", "Table", "Row", "Cell"]:
                self._start_cell(said)
            case ["Worksheet", "Table", "Row", "Cell", "Data"] | [*_, "Visible"]:
                self._text, self._type = [], said.get("Type", "")
            case path if len(path) > _DEEPEST:
                raise ValueError("nested too deeply")

    def characters(self, content: str) -> None:
        # A raised figure is a footnote's mark, and would turn age 70 into 701.
        if "Sup" not in self._open and ("Data" in self._open or "Visible" in self._open):
            self._text.append(content)

    def endElement(self, name: str) -> None:
        match self._open[1:]:
            case ["Worksheet", "Table", "Row", "Cell", "Data"]:
                cell = _typed("".join(self._text), self._type)
                self.sheets[-1].cells[self._row, self._column] = cell
            case ["Worksheet", "WorksheetOptions", "Visible"]:
                self.sheets[-1].hidden = "Hidden" in "".join(self._text)
        self._open.pop()

    def _start_cell(self, said: dict[str, str]) -> None:
        sheet, row = self.sheets[-1], self._row
        self._column = column = _place(said, self._next_column)
        down, across = _extent(said, "MergeDown"), _extent(said, "MergeAcross")
        self._next_column = column + across + 1
        if down or across:
            sheet.merged.append(((row, column), (row + down, column + across)))
        if "Formula" in said:
            sheet.cells[row, column] = UNCALCULATED


def _place(said: dict[str, str], following: int) -> int:
    """An index counts from 1, and may only skip forward."""
    place = int(said.get("Index") or following + 1) - 1
    if place < following:
        raise ValueError("an index goes back")
    return place


def _extent(said: dict[str, str], name: str) -> int:
    return max(int(said.get(name) or 0), 0)


def _typed(text: str, kind: str) -> Cell:
    if kind == "Number":
        with suppress(ValueError):
            return to_cell(float(text))
    if kind == "Boolean":
        return to_cell(text.strip() == "1")
    return to_cell(text.partition("T00:00:00")[0] if kind == "DateTime" else text)
