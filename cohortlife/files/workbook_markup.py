"""Prepare zipped workbooks for calamine, which reads errors and bare formulas as empty cells."""

import io
import re
import zipfile

UNCALCULATED = "#UNCALCULATED"
"""Stands in a grid for a formula whose result was never saved."""

_ERROR_TYPE = re.compile(rb"""\st=["']e["']""")
_TYPE = re.compile(rb"""\st=["'](\w*)["']""")
_FORMULA_CELL = re.compile(
    rb"<(?P<prefix>(?:\w{1,20}:)?)c(?P<attributes>(?:\s[^<>]*+)?)(?<!/)>\s*+"
    rb"<(?P=prefix)f\b[^<>]*+>(?:[^<]*+</(?P=prefix)f>)?\s*+"
    rb"(?P<result><(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<value>[^<]*+)</(?P=prefix)v>)?\s*+"
    rb"</(?P=prefix)c>"
)
_ODS_CELL = re.compile(rb"<table:table-cell\s[^<>]*+>")
_ODS_VALUE = re.compile(rb'\soffice:(?:[a-z]+-)?value(?:-type)?="[^"]*"')


def workbook_format(parts: dict[str, bytes]) -> str | None:
    """The kind of workbook that the files of a zip make up, if any."""
    if parts.get("mimetype", b"").startswith(b"application/vnd.oasis.opendocument.spreadsheet"):
        return "ods"
    names = {name.replace("\\", "/").lower() for name in parts}
    if "xl/workbook.bin" in names:
        return "xlsb"
    return "xlsx" if "xl/workbook.xml" in names else None


def repack(parts: dict[str, bytes]) -> bytes:
    """The workbook with its errors and its formulas without results turned into text."""
    recalculates = re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b""))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, part in parts.items():
            if name == "content.xml":
                part = _ODS_CELL.sub(_mark_ods_cell, part)
            elif "worksheets" in name and name.endswith(".xml"):
                part = _mark_xlsx_sheet(part, bool(recalculates))
            archive.writestr(zipfile.ZipInfo(name), part)
    return packed.getvalue()


def _mark_xlsx_sheet(sheet: bytes, recalculates: bool) -> bytes:
    sheet = _ERROR_TYPE.sub(b' t="str"', sheet)
    if not any(tag in sheet for tag in (b"<f", b":f>", b":f ")):
        return sheet
    # Libraries that cannot calculate save 0 for every formula and ask for a recalculation.
    placeholders = recalculates and all(
        cell["value"] in (None, b"", b"0") for cell in _FORMULA_CELL.finditer(sheet)
    )

    def marked(cell: re.Match[bytes]) -> bytes:
        is_empty_text = cell["result"] and b't="str"' in cell["attributes"]
        if not placeholders and (cell["value"] or is_empty_text):
            return cell[0]
        attributes = _TYPE.sub(b"", cell["attributes"])
        return b'<%bc%b t="str"><v>%b</v></%bc>' % (
            cell["prefix"],
            attributes,
            UNCALCULATED.encode(),
            cell["prefix"],
        )

    return _FORMULA_CELL.sub(marked, sheet)


def _mark_ods_cell(cell: re.Match[bytes]) -> bytes:
    tag = cell[0]
    if b'calcext:value-type="error"' in tag:
        text = b"#ERROR"
    elif b"table:formula=" in tag and tag.endswith(b"/>") and b'value="' not in tag:
        text = UNCALCULATED.encode()
    else:
        return tag
    start = b'<table:table-cell office:value-type="string" office:string-value="%b"' % text
    return start + _ODS_VALUE.sub(b"", tag).removeprefix(b"<table:table-cell")
