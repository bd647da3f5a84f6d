"""Bytes as grids of cells. The format is told by the content, never by a name."""

import re
from dataclasses import replace

from cohortlife.errors import InputError
from cohortlife.files.archives import gunzip, unzip
from cohortlife.files.cells import plain_blanks
from cohortlife.files.decoding import decode
from cohortlife.files.delimited import find_delimiter, split_text
from cohortlife.files.frames import frame_grid, read_parquet
from cohortlife.files.grid import Grid, Limits
from cohortlife.files.workbook_markup import repack, workbook_format
from cohortlife.files.workbooks import encrypted_workbook_error, read_workbook

__all__ = ["frame_grid", "read_grids"]

_DEFAULT_LIMITS = Limits()
_MOST_WRAPPERS = 2
_OTHER_BINARIES = {
    "a PDF": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP|BM....\0{4}",
    "an archive other than zip or gzip": rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY|\(\xb5/\xfd",
    "a tar archive": rb".{257}ustar[\0 ]",
    "R data": rb"RD[XA][23]\n|X\n\0\0\0",
}
_OTHER_TEXTS = {
    "a web page (HTML)": r"(?i)(<[?!][^>]*>\s*)*<(!doctype html|html|head|meta|table|body|div)\b"
    r"|MIME-Version:",
    "XML": r"<\?xml|<[A-Za-z][\w:]*(\s+[\w:]+=|>\s*<)",
    "a formatted document (RTF)": r"\{\\rtf",
    "JSON": r'\{\s*["}]|\[\s*[\[{]|\[\s*(["\d-][^\]]*,[^\]]*)?\]\s*$',
}


def read_grids(content: bytes, location: str, limits: Limits = _DEFAULT_LIMITS) -> list[Grid]:
    """One grid for a text or Parquet file, and one for each sheet of a workbook.

    `location` is the field that an InputError names.
    """
    limits.check_bytes(len(content), location)
    grids = _read(content, location, limits, _MOST_WRAPPERS)
    if not any(cell is not None for grid in grids for row in grid.rows for cell in row):
        raise InputError(location, "The file is empty. Send one that holds the table.")
    return [_split_pasted_text(grid, location, limits) for grid in grids]


def _read(content: bytes, location: str, limits: Limits, wrappers: int) -> list[Grid]:
    if wrappers < 0:
        raise InputError(location, "The file is packed several times over. Send it unpacked.")
    if content.startswith(b"\x1f\x8b"):
        return _read(gunzip(content, location, limits), location, limits, wrappers - 1)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        parts = unzip(content, location, limits)
        if b"encryption-data" in parts.get("META-INF/manifest.xml", b""):
            raise encrypted_workbook_error(location)
        if format := workbook_format(parts):
            return read_workbook(repack(parts), format, location, limits)
        return _read(_only_file(parts, location), location, limits, wrappers - 1)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(content, "xls", location, limits)
    if content.startswith((b"PAR1\x15", b"PARE")) and b"\0" in content:
        return [read_parquet(content, location, limits)]
    return [_read_text(content, location, limits)]


def _only_file(parts: dict[str, bytes], location: str) -> bytes:
    if "[Content_Types].xml" in parts or "mimetype" in parts:
        raise _not_a_table("a document or a damaged workbook", location)
    if len(parts) > 1:
        names = ", ".join(repr(name[:60]) for name in list(parts)[:6])
        raise InputError(
            location, f"The zip holds {len(parts)} files, such as {names}. Send one data file."
        )
    return next(iter(parts.values()), b"")


def _read_text(content: bytes, location: str, limits: Limits) -> Grid:
    for kind, signature in _OTHER_BINARIES.items():
        if re.match(signature, content, re.DOTALL):
            raise _not_a_table(kind, location)
    text, encoding = decode(content, location)
    text = plain_blanks(text)
    for kind, opening in _OTHER_TEXTS.items():
        if re.match(opening, text[:2000].lstrip()):
            raise _not_a_table(kind, location)
    rows, delimiter = split_text(text, location, limits)
    format = "text" if delimiter == " " else "csv"
    return Grid(rows, format, delimiter=delimiter, encoding=encoding)


def _not_a_table(kind: str, location: str) -> InputError:
    return InputError(
        location,
        f"The file is {kind}, whatever its name says. "
        "Save the table as CSV, text, xlsx, xls, ods or Parquet.",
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
    rows, delimiter = split_text("\n".join(lines), location, limits)
    return replace(grid, rows=rows, delimiter=delimiter)


def _is_table(lines: list[str]) -> bool:
    """Notes fill one column too, but are mostly letters."""
    sample = "".join(line[:200] for line in lines[len(lines) // 2 :][:50])
    is_numbers = sum(map(str.isdigit, sample)) > sum(map(str.isalpha, sample)) / 2
    return is_numbers and find_delimiter(lines) is not None
