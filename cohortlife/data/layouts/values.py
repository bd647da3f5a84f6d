"""Turn the chosen cells of a table into numbers, by its decimal mark and its units."""

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints
from cohortlife.data.layouts.settings import FileOptions, Log
from cohortlife.data.layouts.tables import Table
from cohortlife.data.layouts.vocabulary import QUANTITIES, count_unit, rate_base
from cohortlife.errors import InputError
from cohortlife.files.grid import Cell, Grid
from cohortlife.files.headers import quoted, text_of, words
from cohortlife.files.numbers import (
    CellArray,
    DecimalMark,
    NumberKind,
    decimal_evidence,
    parse_numbers,
)

# SDMX and the OECD give a unit as a power of ten.
_POWER_COLUMNS = ("unit mult", "powercode", "power code")
_POWERS = {"3": 1e3, "6": 1e6}


def describe_position(table: Table, row: int, column: int) -> str:
    name = table.columns.names[table.columns.values[column]]
    return f"row {table.block.lines[row]}, column {quoted(name)}"


def bad_cell(table: Table, row: int, column: int, fault: str, log: Log) -> InputError:
    return InputError(
        log.field,
        f"{quoted(table.values[row, column])} in {describe_position(table, row, column)} of the "
        f"{log.quantity} {fault}. Correct it, or leave the cell empty.",
    )


def read_numbers(
    table: Table, rows: Ints, columns: Ints, grid: Grid, options: FileOptions, log: Log
) -> tuple[Floats, Ints]:
    cells = table.values[rows, columns]
    mark = options.decimal or _decimal_mark(cells, table, grid, log)
    numbers = parse_numbers(cells, mark)
    values, kinds = numbers.values, numbers.kinds
    faults = {
        f"is not a number with {mark!r} as the decimal mark": kinds == NumberKind.UNREADABLE,
        "is too large": values > 1e12,
    }
    for fault, found in faults.items():
        if found.any():
            at = found.argmax()
            raise bad_cell(table, rows[at], columns[at], fault, log)
    count = np.bincount(kinds, minlength=len(NumberKind))
    if mark == ",":
        log.convert("read the comma as the decimal mark")
    if count[NumberKind.FLAGGED]:
        log.convert(f"dropped the flags beside {count[NumberKind.FLAGGED]:,} numbers")
    if count[NumberKind.MISSING]:
        log.skip(f"{count[NumberKind.MISSING]:,} cells with no value")
    # Gaps in the deaths are warned of later, when it is known what exposure they cost.
    warns = log.quantity == "exposures"
    if suppressed := count[NumberKind.SUPPRESSED]:
        log.skip(f"{suppressed:,} suppressed cells", "suppressed_cells" if warns else None)
    if dashes := count[NumberKind.DASH]:
        if options.dash == "zero":
            log.convert(f"read {dashes:,} dashes as zero")
            return np.where(kinds == NumberKind.DASH, 0.0, values), kinds
        what = f"{dashes:,} cells with a dash; set `dash` to zero if it means none"
        log.skip(what, "dashes" if warns and not options.dash else None)
    return values, kinds


def _decimal_mark(cells: CellArray, table: Table, grid: Grid, log: Log) -> DecimalMark:
    evidence = decimal_evidence(cells)
    if set(evidence) == {None}:
        evidence = decimal_evidence(table.values[table.data_rows].ravel()) | evidence
    if "." in evidence and "," in evidence:
        raise InputError(
            "decimal",
            f"The {log.quantity} mix decimal marks, as in {quoted(evidence['.'])} and "
            f"{quoted(evidence[','])}. Write every number the same way.",
        )
    # Whoever groups thousands with a point has a decimal comma, and does not separate by commas.
    if set(evidence) == {None} and not (grid.delimiter == "," and "." in evidence[None]):
        raise InputError(
            "decimal",
            f"{quoted(evidence[None])} in the {log.quantity} is ambiguous: its mark may start the "
            "decimals or separate thousands. Set `decimal` to the decimal mark, '.' or ','.",
        )
    return "," if "," in evidence else "."


def read_scales(table: Table, rows: Ints, columns: Ints, options: FileOptions, log: Log) -> Floats:
    """What each value is multiplied by: its heading's unit, or its row's, or the title's."""
    rates = log.quantity == "rates"
    read = rate_base if rates else count_unit
    names = [table.columns.names[j] for j in table.columns.values]
    units = np.array([read(name) or np.nan for name in names])[columns]
    beside = [
        j for j, known in zip(table.columns.values, table.columns.known, strict=True) if not known
    ]
    for j in [*table.columns.others, *beside, table.columns.labels.get("quantity")]:
        is_power = j is not None and words(table.columns.names[j]).startswith(_POWER_COLUMNS)
        if j is None or (j in beside and not is_power):
            continue
        codes, levels = pd.factorize(table.block.body[rows, j])
        if len(levels) <= 20:
            power = _power if is_power and not rates else read
            said = np.array([read(level) or power(level) or np.nan for level in (*levels, None)])
            units = np.where(np.isnan(units), said[codes], units)
    if len(rows) and np.isnan(units).any():
        units = np.nan_to_num(units, nan=_unit_in_title(table, int(rows[0]), log))
    if rates and options.rates_per:
        units = np.full(len(rows), options.rates_per)
    for unit in np.unique(units[units != 1]):
        log.convert(f"{'divided' if rates else 'multiplied'} the values by {unit:,.0f}", "units")
    return 1 / units if rates else units


def _power(cell: Cell) -> float | None:
    return _POWERS.get(text_of(cell))


def _unit_in_title(table: Table, first_row: int, log: Log) -> float:
    lower = [table.columns.names[j] for j in table.columns.labels.values()]
    above = [text for row, text in table.headings.items() if row < first_row]
    lines = [*table.context, *lower, *above][::-1]
    if log.quantity == "rates":
        return next(filter(None, map(rate_base, [*lines, *table.headings.values()])), 1.0)
    shared = {"deaths", "exposures"} <= set(table.quantities.ravel())
    for line in lines:
        if not (unit := count_unit(line)):
            continue
        about = {"deaths", "exposures"} & set(QUANTITIES.mentioned(line))
        if about == {log.quantity} or not (about or shared):
            return unit
        if len(about) != 1:
            raise InputError(
                log.field,
                f"The title {quoted(line)} gives a unit, but not whether it is of the deaths or "
                "the exposures. Move it to the heading it belongs to, as in "
                "'Population (thousands)'.",
            )
    return 1.0
