import io
import struct
import zipfile
from datetime import date

import pytest
import xlsxwriter

from cohortlife.errors import InputError
from cohortlife.files.reading import read_grids


def xlsx(fill):
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"default_date_format": "d-mmm"}) as book:
        fill(book.add_worksheet("Data"), book)
    return packed.getvalue()


def edited(content, old, new):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(packed, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return packed.getvalue()


def ods(rows):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content><table:table table:name="Data">'
            f"{rows}</table:table></office:document-content>",
        )
    return packed.getvalue()


def xls(numbers):
    """BIFF8 records in a compound file: a header, a sector table, a directory and one stream."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def entry(name, kind, child, start, size):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", name, len(name), kind, 1, -1, -1, child, start, size)

    book, sheet = (record(0x809, struct.pack("<HH12x", 0x600, kind)) for kind in (5, 16))
    book += record(0x85, struct.pack("<I4B4s", 40, 0, 0, 4, 0, b"Data")) + record(10)
    for (row, column), value in numbers.items():
        sheet += record(0x203, struct.pack("<3Hd", row, column, 0, value))
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x10i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return (
        header.ljust(512, b"\xff")
        + sectors.ljust(512, b"\xff")
        + directory.ljust(512, b"\0")
        + (book + sheet + record(10)).ljust(4096, b"\0")
    )


ODS_NUMBER = '<table:table-cell office:value-type="float" office:value="2.5"/>'


def first(content):
    return read_grids(content, "deaths")[0]


def test_typed_cells_keep_their_places():
    values = [" a\u00a0b ", 2, True, date(2020, 1, 4)]
    grid = first(xlsx(lambda sheet, _: sheet.write_row(1, 1, values)))
    assert grid.rows == [[None] * 5, [None, "a b", 2.0, "TRUE", "2020-01-04"]]
    assert (grid.format, grid.sheet) == ("xlsx", "Data")


def test_hidden_sheets_are_marked():
    def fill(sheet, book):
        sheet.write(0, 0, 1)
        book.add_worksheet("Old").hide()

    assert [grid.hidden for grid in read_grids(xlsx(fill), "deaths")] == [False, True]


def test_merged_headings_are_repeated_but_not_titles_or_amounts():
    def fill(sheet, _):
        sheet.merge_range("A1:C1", "Title")
        sheet.merge_range("B2:C2", 1990)
        sheet.merge_range("A3:A4", "Male")
        sheet.merge_range("B3:B4", 7)
        sheet.write_column("C3", [1, 2])
        sheet.write_row("A5", ["Female", 3, 4])

    assert first(xlsx(fill)).rows[:4] == [
        ["Title", None, None],
        [None, 1990, 1990],
        ["Male", 7, 1],
        ["Male", None, 2],
    ]


def test_errors_and_saved_results_of_formulas_are_read():
    def fill(sheet, _):
        for column, result in enumerate(["#DIV/0!", 2, 0]):
            sheet.write_formula(0, column, "=Z9", None, result)

    assert first(xlsx(fill)).rows == [["#DIV/0!", 2, 0]]


@pytest.mark.parametrize("result", [b"<v>0</v>", b"<v></v>", b"<v/>", b""])
def test_a_formula_never_calculated_is_neither_blank_nor_zero(result):
    content = xlsx(lambda sheet, _: sheet.write_row(0, 0, [5, "=A1+1"]))
    grid = first(edited(content, b"<v>0</v>", result))
    assert grid.rows == [[5, "#UNCALCULATED"]]
    assert [notice.code for notice in grid.warnings] == ["uncalculated_formulas"]


@pytest.mark.parametrize("title", [["Land, Deaths (period 1x1)"], ["Land, Deaths", "Modified"], []])
def test_text_pasted_into_one_column_is_split(title):
    def fill(sheet, _):
        sheet.write_row(0, 0, title)
        sheet.write_column(2, 0, ["  Year   Age   Male", *["  1990   110+   1.50"] * 3])

    rows = [list(row) for row in first(xlsx(fill)).rows]
    assert " ".join(filter(None, rows[0])) == " ".join(title)
    assert rows[2:4] == [["Year", "Age", "Male"], ["1990", "110+", "1.50"]]


def test_a_false_declared_size_does_no_harm():
    content = xlsx(lambda sheet, _: sheet.write(0, 0, 1))
    assert first(edited(content, b'ref="A1"', b'ref="A1:XFD1048576"')).rows == [[1]]


def test_xls():
    grid = first(xls({(0, 0): 1.5, (1, 1): 2}))
    assert (grid.format, grid.rows) == ("xls", [[1.5, None], [None, 2]])


def test_ods():
    bare = '<table:table-cell table:formula="of:=1+1"/>'
    grid = first(ods(f"<table:table-row>{ODS_NUMBER}{bare}</table:table-row>"))
    assert (grid.format, grid.rows) == ("ods", [[2.5, "#UNCALCULATED"]])


@pytest.mark.parametrize(
    "content",
    [
        xlsx(lambda sheet, _: (sheet.write("A1", 1), sheet.write("XFD1048576", 1))),
        xlsx(lambda sheet, _: sheet.write("XFD1048576", 1)),
        xls({(0, 0): 1, (65535, 255): 2}),
        ods(
            '<table:table-row table:number-rows-repeated="1000000">'
            f"{ODS_NUMBER * 90}</table:table-row>"
        ),
    ],
    ids=["two corners", "far cell", "xls", "repeated rows"],
)
def test_a_small_file_that_spans_too_many_cells_is_refused(content):
    with pytest.raises(InputError, match="5,000,000 cells"):
        first(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (xlsx(lambda *_: None), "empty"),
        (xlsx(lambda *_: None)[:900], "damaged"),
        (xls({(0, 0): 1})[:700], "damaged"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "encrypted"),
        (edited(ods(""), b"<manifest:manifest/>", b"<manifest:encryption-data/>"), "encrypted"),
    ],
    ids=range(5),
)
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        first(content)
