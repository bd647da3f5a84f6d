"""Bytes as grids of cells. The format is told by the content, never by a name."""

import re
from dataclasses import replace

from cohortlife.errors import InputError
from cohortlife.files.archives import decompress, unzip
from cohortlife.files.cells import plain_blanks
from cohortlife.files.decoding import decode
from cohortlife.files.delimited import find_delimiter, split_text
from cohortlife.files.frames import frame_grid, read_parquet
from cohortlife.files.grid import FORMATS, Grid, Limits
from cohortlife.files.jsonstat import is_jsonstat, read_jsonstat
from cohortlife.files.pcaxis import is_pcaxis, read_pcaxis
from cohortlife.files.r_tables import is_r_data, read_r_data
from cohortlife.files.sdmx import with_plain_labels
from cohortlife.files.spreadsheetml import is_spreadsheetml, read_spreadsheetml
from cohortlife.files.variables import Selection
from cohortlife.files.workbook_markup import repack, workbook_format
from cohortlife.files.workbooks import encrypted_workbook_error, read_workbook

__all__ = ["frame_grid", "read_grids"]

_DEFAULT_LIMITS = Limits()
_MOST_WRAPPERS = 2
_OTHER_BINARIES = {
    "a PDF": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP|BM....\0{4}",
    "a 7z or RAR archive": rb"7z\xbc\xaf|Rar!\x1a",
    "a tar archive": rb".{257}ustar[\0 ]",
}
_OTHER_TEXTS = {
    "a web page (HTML)": r"(?i)(<[?!][^>]*>\s*)*<(!doctype html|html|head|meta|table|body|div)\b"
    r"|MIME-Version:",
    "XML that is not an Excel workbook": r"<\?xml|<[A-Za-z][\w:]*(\s+[\w:]+=|>\s*<)",
    "a formatted document (RTF)": r"\{\\rtf",
    "JSON that is not JSON-stat": r'\{\s*["}]|\[\s*[\[{]|\[\s*(["\d-][^\]]*,[^\]]*)?\]\s*$',
}


def read_grids(
    content: bytes, location: str, limits: Limits = _DEFAULT_LIMITS, select: Selection | None = None
) -> list[Grid]:
    """A grid for each table, sheet or object in the file.

    `location` is the field that an InputError names. Of a table that is over the limit, only the
    part that `select` picks is read.
    """
    limits.check_bytes(len(content), location)
    grids = _read(content, location, limits, select or {}, _MOST_WRAPPERS)
    if not any(cell is not None for grid in grids for row in grid.rows for cell in row):
        raise InputError(location, "The file is empty. Send one that holds the table.")
    # Plain text was checked as it was decoded, and Parquet as a frame.
    grids = [g if g.format in ("csv", "text", "parquet") else g.checked(location) for g in grids]
    return [with_plain_labels(_split_pasted_text(one, location, limits), location) for one in grids]


def _read(
    content: bytes, location: str, limits: Limits, select: Selection, wrappers: int
) -> list[Grid]:
    if wrappers < 0:
        raise InputError(location, "The file is packed several times over. Send it unpacked.")
    if (unpacked := decompress(content, location, limits)) is not None:
        return _read(unpacked, location, limits, select, wrappers - 1)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        parts = unzip(content, location, limits)
        if b"encryption-data" in parts.get("META-INF/manifest.xml", b""):
            raise encrypted_workbook_error(location)
        if format := workbook_format(parts):
            return read_workbook(repack(parts), format, location, limits)
        return _read(_only_file(parts, location), location, limits, select, wrappers - 1)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(content, "xls", location, limits)
    if content.startswith((b"PAR1\x15", b"PARE")) and b"\0" in content:
        return [read_parquet(content, location, limits)]
    if is_r_data(content):
        return read_r_data(content, location, limits, select)
    for kind, signature in _OTHER_BINARIES.items():
        if re.match(signature, content, re.DOTALL):
            raise _not_a_table(kind, location)
    text, encoding = decode(content, location)
    grids = _read_text(plain_blanks(text), location, limits, select)
    return [replace(grid, encoding=encoding) for grid in grids]


def _read_text(text: str, location: str, limits: Limits, select: Selection) -> list[Grid]:
    if is_pcaxis(text):
        return [read_pcaxis(text, location, limits, select)]
    if is_jsonstat(text):
        return read_jsonstat(text, location, limits, select)
    if is_spreadsheetml(text):
        return read_spreadsheetml(text, location, limits)
    for kind, opening in _OTHER_TEXTS.items():
        if re.match(opening, text[:2000].lstrip()):
            raise _not_a_table(kind, location)
    rows, delimiter = split_text(text, location, limits, select)
    return [Grid(rows, "text" if delimiter == " " else "csv", delimiter=delimiter)]


def _only_file(parts: dict[str, bytes], location: str) -> bytes:
    if "[Content_Types].xml" in parts or "mimetype" in parts:
        raise _not_a_table("a document or a damaged workbook", location)
    if len(parts) > 1:
        names = ", ".join(repr(name[:60]) for name in list(parts)[:6])
        raise InputError(
            location, f"The zip holds {len(parts)} files, such as {names}. Send one data file."
        )
    return next(iter(parts.values()), b"")


def _not_a_table(kind: str, location: str) -> InputError:
    return InputError(
        location, f"The file is {kind}, whatever its name says. Save the table as {FORMATS}."
    )


def _split_pasted_text(grid: Grid, location: str, limits: Limits) -> Grid:
    """Split a table that was pasted into one column, a line to a cell."""
    lines = []
    already_split = 0
    for row in grid.rows:
        cells = [str(cell) for cell in row if cell is not None]
        # A title may have been split at a tab, but not the table.
        already_split += len(cells) > 1
        if already_split > 3:
            return grid
        lines.append("\t".join(cells).replace("\n", " "))
    records = [line for line in lines if line.strip()]
    if len(records) <= 3 * already_split or grid.delimiter == " " or not _is_table(records):
        return grid
    rows, delimiter = split_text("\n".join(lines), location, limits, {})
    return replace(grid, rows=rows, delimiter=delimiter)


def _is_table(lines: list[str]) -> bool:
    """Notes fill one column too, but are mostly letters."""
    sample = "".join(line[:200] for line in lines[len(lines) // 2 :][:50])
    is_numbers = sum(map(str.isdigit, sample)) > sum(map(str.isalpha, sample)) / 2
    return is_numbers and find_delimiter(lines) is not None
