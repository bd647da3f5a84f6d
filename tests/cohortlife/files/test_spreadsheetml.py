import pytest

from cohortlife.errors import InputError
from cohortlife.files.reading import read_grids


def cell(text, kind="String", more=""):
    return f'<Cell {more}><Data ss:Type="{kind}">{text}</Data></Cell>'


def sheet(rows, name="Deaths", options=""):
    return f'<Worksheet ss:Name="{name}"><Table>{rows}</Table>{options}</Worksheet>'


def book(sheets, start='<?xml version="1.0"?>'):
    return f"{start}<Workbook>{sheets}</Workbook>".encode("cp1252")


def test_indexes_skip_cells_and_merged_labels_are_repeated():
    top = cell("Age", more='ss:MergeDown="1"') + cell("Men", more='ss:MergeAcross="1"') + cell("x")
    years = cell(2000, "Number", 'ss:Index="2"') + cell("2001-01-01T00:00:00.000", "DateTime")
    note = "<Cell><Comment><Data>9</Data></Comment></Cell>"
    last = cell("70<Sup>1</Sup>") + note + cell("..", "Number") + cell(1.234, "Number")
    rows = f'<Row>{top}</Row><Row>{years}</Row><Row ss:Index="4">{last}</Row>'
    (grid,) = read_grids(book(sheet(rows)), "deaths")
    assert grid.rows == [
        ["Age", "Men", "Men", "x"],
        ["Age", 2000, "2001-01-01", None],
        [None, None, None, None],
        ["70", None, "..", 1.234],
    ]


def test_sloppy_exports_are_read_with_their_hidden_sheets():
    hidden = "<WorksheetOptions><Visible>SheetHidden</Visible></WorksheetOptions>"
    rows = f"<Row>{cell('Età <1 & &gt;0&nbsp;')}</Row>"
    start = '\r\n <?xml version="1.0" encoding="ISO-8859-1"?>'
    grids = read_grids(book(sheet(rows) + sheet(rows, "Old", hidden), start), "deaths")
    assert [(grid.sheet, grid.hidden) for grid in grids] == [("Deaths", False), ("Old", True)]
    assert grids[0].rows == [["Età <1 & >0"]]


REFUSED = [
    (book(sheet(cell("&a;")), '<!DOCTYPE Workbook [<!ENTITY a "70">]>'), "never expanded"),
    (book(sheet(f"<Row>{cell(1)}</Row>"))[:-20], "cut short at line 1"),
    (book(sheet(f'<Row ss:Index="999999999999">{cell(1)}</Row>')), "limit"),
    (book(sheet('<Row/><Row ss:Index="1"/>')), "damaged"),
    (book("<a>" * 99 + "</a>" * 99), "damaged"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read_grids(content, "deaths")
