"""Take one quantity for one sex out of a table, as numbers with labels."""

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.layouts.choices import listed
from cohortlife.data.layouts.labels import BLANK, OPEN_END, SEVERAL_YEARS, TOTAL, UNKNOWN, UNREAD
from cohortlife.data.layouts.settings import FileOptions, Log
from cohortlife.data.layouts.tables import UNREAD_SEX, Table
from cohortlife.data.layouts.vocabulary import COLUMNS, QUANTITIES, count_unit, rate_base
from cohortlife.errors import InputError, spans
from cohortlife.files.grid import Grid
from cohortlife.files.headers import quoted, text_of, words
from cohortlife.files.numbers import (
    CellArray,
    DecimalMark,
    NumberKind,
    decimal_evidence,
    is_number,
    is_value,
    parse_numbers,
)


def take_entries(
    table: Table, wanted: Mask, grid: Grid, options: FileOptions, log: Log
) -> pd.DataFrame:
    """The wanted cells: age, width, time, side, cohort, value, kind, blank, row and column.

    The value is NaN where a cell is `blank`, or holds a mark in place of a number.
    """
    _refuse_unread_labels(table, log)
    _refuse_second_table(table, log)
    ages, times = (np.broadcast_to(axis[0], wanted.shape) for axis in (table.ages, table.times))
    _log_margins(table, wanted, log)
    rows, columns = np.nonzero(wanted & (times >= 0) & ((ages >= OPEN_END) | (ages == UNKNOWN)))
    _refuse_dimensions(table, np.unique(rows), log)
    values, kinds = _numbers(table, rows, columns, grid, options, log)
    values = values * _scales(table, rows, columns, options, log)
    facets = {
        "age": ages,
        "width": table.ages[1],
        "time": times,
        "side": table.times[1],
        "cohort": BLANK if table.cohorts is None else table.cohorts,
    }
    blank = pd.isna(table.values[rows, columns])
    return pd.DataFrame(
        {
            name: np.broadcast_to(facet, wanted.shape)[rows, columns].astype(np.int64)
            for name, facet in facets.items()
        }
        | {"value": values, "kind": kinds, "blank": blank, "row": rows, "column": columns}
    )


def describe_position(table: Table, row: int, column: int) -> str:
    name = table.columns.names[table.columns.values[column]]
    return f"row {table.block.lines[row]}, column {quoted(name)}"


def _refuse_unread_labels(table: Table, log: Log) -> None:
    """A row of numbers whose label cannot be read is refused; a note or a summary is skipped."""
    if (table.times[0] == SEVERAL_YEARS).any() and not (table.times[0] >= 0).any():
        raise InputError(
            log.field,
            f"The {log.quantity} are in periods of several years, such as five-year periods. "
            "Give single calendar years or single years of birth.",
        )
    time = "year" if "year" in table.labels else "cohort"
    unread = {"age": table.ages[0] == UNREAD, time: table.times[0] == UNREAD}
    if "sex" in table.labels:
        unread["sex"] = (table.sexes == UNREAD_SEX) & table.data_rows[:, None]
    last = np.flatnonzero(table.data_rows)[-1]
    examples = {"age": "70, 70-74 or 85+", "sex": "female, male or total"}
    for role in (role for role in unread if role in table.labels):
        for row in np.flatnonzero(unread[role].any(axis=1)):
            cells, label = [c for c in table.values[row] if c is not None], table.labels[role][row]
            is_note = not table.data_rows[row] and not all(map(is_value, cells))
            if is_note or not any(map(is_number, cells)):
                continue
            line, has_digit = table.block.lines[row], any(map(str.isdigit, text_of(label)))
            if table.data_rows[row] or has_digit or row < last:
                raise InputError(
                    log.field,
                    f"Row {line} of the {log.quantity} has {quoted(label)} as its {role}, which "
                    f"cannot be read. Write it like {examples.get(role, '1990')}, or remove "
                    "the row.",
                )
            if len(log.skipped) < 10:
                log.skip(f"row {line}, labelled {quoted(label)}", "rows_skipped")


def _refuse_second_table(table: Table, log: Log) -> None:
    """Tables side by side can be read as one only if their rows have the same labels."""
    names, body = table.columns.names, table.block.body
    lowest = [words(cell) for cell in table.block.header[-1]]
    for role, first in table.columns.labels.items():
        for j in table.columns.others:
            twin = lowest[j] and lowest[j] == lowest[first]
            if twin and (body[:, j] != body[:, first])[table.data_rows].any():
                raise InputError(
                    log.field,
                    f"Two columns headed {quoted(names[j])} give different labels for the "
                    f"{role}. Keep one, or put each table on a sheet of its own.",
                )


def _log_margins(table: Table, wanted: Mask, log: Log) -> None:
    wanted = wanted & pd.notna(table.values)
    ages, times = table.ages[0], table.times[0]
    total = (ages == TOTAL) | (times == TOTAL)
    margins = {
        "of totals": (total, None),
        "for periods of several years": (times == SEVERAL_YEARS, "rows_skipped"),
        "of unknown year": (times == UNKNOWN, "rows_skipped"),
        "with no age or year, taken for totals": (
            ((ages == BLANK) | (times == BLANK)) & ~total,
            "rows_skipped",
        ),
    }
    for what, (margin, code) in margins.items():
        rows, columns = np.nonzero(wanted & margin)
        if lines := {
            table.block.lines[i] for i in rows[[*map(is_number, table.values[rows, columns])]]
        }:
            log.skip(f"cells {what} (rows {spans(lines)})", code)
    if names := [name for j in table.columns.others if (name := table.columns.names[j])]:
        # In a wide table, a heading with a digit may be a year or an age that was not understood.
        odd = table.block.shape != "long" and any(map(str.isdigit, "".join(names)))
        log.skip(f"columns {listed(names)}", "columns_skipped" if odd else None)
    unnamed = [j for j in table.columns.others if not table.columns.names[j]]
    if filled := [j + 1 for j in unnamed if pd.notna(table.block.body[:, j]).any()]:
        log.skip(f"columns with no heading ({spans(filled)})")


def _refuse_dimensions(table: Table, rows: Ints, log: Log) -> None:
    for j in table.columns.others:
        if COLUMNS.first(table.columns.names[j]) == "dimension":
            refuse_if_varied(table, j, rows, log)


def refuse_if_varied(table: Table, column: int, rows: Ints, log: Log) -> None:
    levels = dict.fromkeys(cell for cell in table.block.body[rows, column] if cell is not None)
    if len(levels) > 1:
        name = table.columns.names[column]
        raise InputError(
            log.field,
            f"The {log.quantity} are also split by column {quoted(name) if name else column + 1} "
            f"({listed(levels, 4)}). Keep the rows of one of these, or add them up.",
        )


def _numbers(
    table: Table, rows: Ints, columns: Ints, grid: Grid, options: FileOptions, log: Log
) -> tuple[Floats, Ints]:
    cells = table.values[rows, columns]
    mark = options.decimal or _decimal_mark(cells, table, grid, log)
    numbers = parse_numbers(cells, mark)
    values, kinds = numbers.values, numbers.kinds
    faults = {
        f"is not a number with {mark!r} as the decimal mark": kinds == NumberKind.UNREADABLE,
        "is negative": values < 0,
        "is too large": values > 1e12,
    }
    for fault, found in faults.items():
        if found.any():
            at = found.argmax()
            raise InputError(
                log.field,
                f"{quoted(cells[at])} in {describe_position(table, rows[at], columns[at])} of the "
                f"{log.quantity} {fault}. Correct it, or leave the cell empty.",
            )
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


def _scales(table: Table, rows: Ints, columns: Ints, options: FileOptions, log: Log) -> Floats:
    """What each value is multiplied by: its heading's unit, or its row's, or the title's."""
    rates = log.quantity == "rates"
    read = rate_base if rates else count_unit
    names = [table.columns.names[j] for j in table.columns.values]
    units = np.array([read(name) or np.nan for name in names])[columns]
    for j in [
        *table.columns.others,
        *filter(lambda j: j is not None, [table.columns.labels.get("quantity")]),
    ]:
        codes, levels = pd.factorize(table.block.body[rows, j])
        if len(levels) <= 20:
            said = np.array([read(level) or np.nan for level in (*levels, None)])
            units = np.where(np.isnan(units), said[codes], units)
    if len(rows) and np.isnan(units).any():
        units = np.nan_to_num(units, nan=_unit_in_title(table, int(rows[0]), log))
    if rates and options.rates_per:
        units = np.full(len(rows), options.rates_per)
    for unit in np.unique(units[units != 1]):
        log.convert(f"{'divided' if rates else 'multiplied'} the values by {unit:,.0f}", "units")
    return 1 / units if rates else units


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
