"""A script that reads a workbook from standard input and writes its sheets to standard output.

Calamine allocates the whole rectangle that a sheet spans before its size can be asked, and a failed
allocation aborts the process. So it runs apart, under a cap on memory. The script imports nothing
from the package, which lets it start in a few hundredths of a second.
"""

import io
import pickle
import sys
from contextlib import suppress


def _cap_memory(size: int) -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError, OSError):  # A tighter cap is in force, or the system has none.
            resource.setrlimit(resource.RLIMIT_AS, (size, size))


def _read(content: bytes, most_cells: int) -> object:
    """Each sheet's name, whether it is hidden, its rows and its merged ranges; or a cause."""
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except PasswordError:
        return "encrypted"
    sheets = []
    cells = 0
    for index, about in enumerate(book.sheets_metadata):
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_index(index)
        if sheet.end is not None:
            cells += (sheet.end[0] + 1) * (sheet.end[1] + 1)
        if cells > most_cells:
            return "too large"
        rows = sheet.to_python(skip_empty_area=False)
        hidden = about.visible != SheetVisibleEnum.Visible
        sheets.append((about.name, hidden, rows, sheet.merged_cell_ranges or []))
    return sheets


if __name__ == "__main__":
    most_cells, memory = map(int, sys.argv[1:])
    _cap_memory(memory)
    pickle.dump(_read(sys.stdin.buffer.read(), most_cells), sys.stdout.buffer)
