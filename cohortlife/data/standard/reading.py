"""Read a base table or an improvement scale from a file."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from cohortlife.data.standard.choosing import chosen_sheets, chosen_table
from cohortlife.data.standard.found import Found, kinds_in
from cohortlife.data.standard.plausibility import check_base, check_scale
from cohortlife.data.standard.settings import FILE, ImprovementSign, TableOptions
from cohortlife.data.standard.sheets import find_in_sheet
from cohortlife.data.standard.table import StandardTable, TableKind, TableSource
from cohortlife.data.standard.values import read_values, with_corners
from cohortlife.data.standard.xtbml import find_in_xtbml, is_xtbml
from cohortlife.data.surface import Sex
from cohortlife.errors import InputError, announce
from cohortlife.files.archives import decompress, unzip
from cohortlife.files.decoding import decode
from cohortlife.files.grid import Limits
from cohortlife.files.numbers import DecimalMark
from cohortlife.files.paths import File, content_of
from cohortlife.files.reading import frame_grid, read_grids
from cohortlife.options import from_arguments, refusing_unknown_settings

MOST_CELLS = 1_000_000
_DEFAULT_LIMITS = Limits()
_KINDS = {"base": "death probabilities", "improvement": "an improvement scale"}


@refusing_unknown_settings
def read_table(
    file: File,
    *,
    kind: TableKind | None = None,
    name: str | None = None,
    sex: Sex | None = None,
    sheet: str | None = None,
    column: str | None = None,
    select: Mapping[str, str] | None = None,
    part: int | None = None,
    year: int | None = None,
    ages: tuple[int, int] | None = None,
    rates_per: float | None = None,
    decimal: DecimalMark | None = None,
    improvement_sign: ImprovementSign | None = None,
) -> StandardTable:
    r"""Read a base table or an improvement scale. A refusal names any argument that it needs.

    Args:
        file: A path, bytes or a DataFrame: XTbML, or a list or grid in any format of datasets.
        kind: "base" for death probabilities, or "improvement", where the file does not say.
        name: What reports call the table. Left out, the name that an XTbML file gives.
        sex: The sex to read, where the file has a sheet, a column or rows for each.
        sheet: The sheet to read.
        column: The heading of the rates.
        select: The value to read of each other column of a list, such as `{"Collar": "Blue"}`.
        part: Which table of an XTbML file that holds several, counted from 1.
        year: The year to read, of death probabilities that are given for several.
        ages: The first and the last age to read.
        rates_per: 1 for fractions, 100 for percentages, or 1000 for rates per mille.
        decimal: The decimal mark, for numbers such as 1,234 that can be read both ways.
        improvement_sign: "negative" for a scale that writes a fall in mortality with a minus.

    Example:
        >>> table = cohortlife.read_table(b"Age;qx per 1000\n65;12,5\n66;14\n")
        >>> table.kind, table.values.ravel().tolist()
        ('base', [0.0125, 0.014])
    """
    options = from_arguments(TableOptions, locals())
    table = read_standard_table(content_of(file, FILE), options)
    announce(table.warnings)
    return table


def read_standard_table(
    content: bytes | pd.DataFrame, options: TableOptions, limits: Limits = _DEFAULT_LIMITS
) -> StandardTable:
    limits = replace(limits, cells=min(limits.cells, MOST_CELLS))
    found = chosen_table(_tables_in(content, options, limits), options)
    kind = _kind(found, options.kind)
    ages, years, values, per = read_values(found, kind, options)
    has_signs = any(str(entry.value).endswith(("%", "‰")) for entry in found.entries)
    is_unit_sure = bool(options.rates_per or found.rates_per or has_signs)
    notices = list(found.warnings)
    if kind == "improvement":
        check_scale(values[~np.isnan(values)], per, is_unit_sure, options)
        values, carried = with_corners(ages, years, values)
        notices += carried
        values = 0 - values if options.improvement_sign == "negative" else values
    elif options.improvement_sign:
        raise InputError("improvement_sign", "A base table has no `improvement_sign`.")
    else:
        notices += check_base(ages, values[:, 0], per, is_unit_sure)
    return StandardTable(
        kind,
        ages,
        values,
        years,
        name=options.name or found.name,
        warnings=tuple(notices),
        sex=found.sex or options.sex,
        source=TableSource(found.format, found.sheet, found.heading or None, per),
    )


def _tables_in(content: bytes | pd.DataFrame, options: TableOptions, limits: Limits) -> list[Found]:
    if isinstance(content, bytes) and (text := _xtbml_text(content, limits)):
        if options.sheet is not None:
            raise InputError("sheet", "XTbML has no sheets. Choose a table with `part`.")
        limits.check_cells(text.count("<") // 2, FILE)
        return [find_in_xtbml(text, options)]
    if options.part is not None:
        raise InputError("part", "`part` is for XTbML. Choose with `sheet`, `column` or `sex`.")
    if isinstance(content, bytes):
        grids = read_grids(content, FILE, limits)
    else:
        grids = [frame_grid(content, FILE, limits)]
    tables = []
    for grid in chosen_sheets(grids, options.sheet):
        limits.check_cells(len(grid.rows) * max(map(len, grid.rows), default=0), FILE)
        try:
            tables += find_in_sheet(grid)
        except InputError as error:
            if len(grids) == 1 or options.sheet:
                raise
            message = f"Sheet {grid.sheet!r:.60}: {error} To read another, give `sheet`."
            raise InputError(FILE, message) from None
    if not tables:
        raise InputError(
            FILE,
            "No table by age was found. Give a column headed `age`, and beside it the rates, or a "
            "column of them for each year.",
        )
    return tables


def _xtbml_text(content: bytes, limits: Limits) -> str | None:
    """The text of a file, packed or not, if it is XTbML. `read_grids` tells of any fault."""
    with suppress(InputError):
        limits.check_bytes(len(content), FILE)
        content = decompress(content, FILE, limits) or content
        if content.startswith(b"PK\x03\x04") and len(parts := unzip(content, FILE, limits)) == 1:
            (content,) = parts.values()
        if b"XTbML" in content[:20_000].replace(b"\0", b""):
            text = decode(content, FILE)[0]
            return text if is_xtbml(text) else None
    return None


def _kind(found: Found, asked: TableKind | None) -> TableKind:
    own = {found.kind} if found.kind else kinds_in(found.own_words)
    if len(own) > 1:  # as in "improvement in qx"
        own = {"improvement"}
    if asked and own - {asked}:
        raise InputError(
            "kind", f"`kind` is {asked}, but the file says that it holds {_KINDS[own.pop()]}."
        )
    said = {asked} if asked else own or kinds_in(found.surrounding_words)
    if len(said) != 1:
        raise InputError(
            "kind",
            "The file does not say what its rates are. Give `kind` as base for death "
            "probabilities, or as improvement for a scale.",
        )
    return said.pop()
