"""List the wanted values of a table with their labels, and say which others are left out."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from cohortlife.arrays import Mask
from cohortlife.data.layouts.labels import BLANK, OPEN_END, SEVERAL_YEARS, TOTAL, UNKNOWN, UNREAD
from cohortlife.data.layouts.settings import FileOptions, Log
from cohortlife.data.layouts.tables import UNREAD_SEX, Table, heading_sex
from cohortlife.data.layouts.totals import rounding_of
from cohortlife.data.layouts.values import read_numbers, read_scales
from cohortlife.data.layouts.vocabulary import COLUMNS
from cohortlife.errors import InputError, spans
from cohortlife.files.grid import Grid
from cohortlife.files.headers import listed, quoted, text_of, words
from cohortlife.files.numbers import NumberKind, are_numbers, is_value

_AVERAGE = re.compile(r"\b(?:median|mean\b|average|moyen|durchschnitt|gemiddeld)")


def take_entries(
    table: Table, wanted: Mask, grid: Grid, options: FileOptions, log: Log
) -> pd.DataFrame:
    """The wanted cells, with the totals over ages or years among them.

    The columns are age, width, time, side, cohort, row, column, value and its kind, the unit of
    its `rounding`, and how many `numbers` of the file it stands for. The value is NaN where a cell
    is `blank`, or holds a mark in place of a number.
    """
    ages, times = table.ages[0], table.times[0]
    if "age" in table.labels:
        # The numbers in the heading of a sex are its totals over ages.
        heads = [row for row in table.headings if heading_sex(table.labels["age"][row])]
        ages = ages.copy()
        ages[heads] = TOTAL
    rows, columns = np.divmod(np.flatnonzero(wanted), wanted.shape[1])
    age, time = (np.broadcast_to(facet, wanted.shape)[rows, columns] for facet in (ages, times))
    is_number = table.numbers[rows, columns]
    placed = (time >= 0) & ((age >= OPEN_END) | (age == UNKNOWN))
    if not {"age", table.time_role} & {*table.labels}:
        placed &= table.data_rows[rows]
    taken = placed | (((age == TOTAL) | (time == TOTAL)) & is_number)
    if (lost := is_number & ~taken).any():
        unplaced = np.zeros(wanted.shape, dtype=bool)
        unplaced[rows[lost], columns[lost]] = True
        _log_unplaced(table, unplaced, log)
    rows, columns = rows[taken], columns[taken]
    values, kinds = read_numbers(table, rows, columns, grid, options, log)
    scales = read_scales(table, rows, columns, options, log)
    facets = {
        "age": ages,
        "width": table.ages[1],
        "time": times,
        "side": table.times[1],
        "cohort": BLANK if table.cohorts is None else table.cohorts,
    }
    blank = kinds == NumberKind.MISSING
    blank[blank] = pd.isna(table.values[rows[blank], columns[blank]])
    return pd.DataFrame(
        {
            name: np.broadcast_to(facet, wanted.shape)[rows, columns].astype(np.int64)
            for name, facet in facets.items()
        }
        | {"value": values * scales, "kind": kinds, "blank": blank, "row": rows, "column": columns}
        | {"rounding": rounding_of(values) * scales, "numbers": is_number[taken] * 1},
        copy=False,
    )


def check_labels(table: Table, wanted: Mask, log: Log) -> None:
    """Refuse numbers whose labels cannot be read, and report the columns that are not values."""
    if (table.times[0] == SEVERAL_YEARS).any() and not (table.times[0] >= 0).any():
        raise InputError(
            log.field,
            f"The {log.quantity} are in periods of several years, such as five-year periods. "
            "Give single calendar years or single years of birth.",
        )
    unread = {"age": table.ages[0] == UNREAD, table.time_role: table.times[0] == UNREAD}
    if "sex" in table.labels:
        unread["sex"] = (table.sexes == UNREAD_SEX) & table.data_rows[:, None]
    for role in (role for role in unread if role in table.labels and unread[role].any()):
        _refuse_unread(table, role, (unread[role] & wanted & table.numbers).any(axis=1), log)
    _refuse_second_table(table, log)
    _log_other_columns(table, log)
    _log_numbers_beyond(table, log)


def _refuse_unread(table: Table, role: str, unread: Mask, log: Log) -> None:
    """A note, an average or a summary below the table is left out. Any other row is refused."""
    last, refused = np.flatnonzero(table.data_rows)[-1], []
    for row in np.flatnonzero(unread):
        label, is_data = table.labels[role][row], table.data_rows[row]
        if role == "age" and not is_data and heading_sex(label):
            continue
        is_note = not is_data and not all(is_value(c) for c in table.values[row] if c is not None)
        is_summary = not (is_data or row < last or any(map(str.isdigit, text_of(label))))
        if not (is_note or is_summary or (role == "age" and _AVERAGE.search(words(label)))):
            refused.append(row)
        if len(refused) > 1000:
            break
    if refused:
        first, *more = dict.fromkeys(table.labels[role][refused])
        examples = {"age": "70, 70-74, 85+", "sex": "female, male"}.get(role, "1990")
        raise InputError(
            log.field,
            f"Row {table.block.lines[refused[0]]} of the {log.quantity} has {quoted(first)} as its "
            f"{role}, which cannot be read{f'; nor can {listed(more, 5)}' if more else ''}. Say "
            f"in `labels` what it means, such as {examples}, total or unknown.",
        )


def _refuse_second_table(table: Table, log: Log) -> None:
    """Tables side by side can be read as one only if their rows have the same labels."""
    names, body = table.columns.names, table.block.body
    lowest = [words(cell) for cell in table.block.header[-1]]
    for role, first in table.columns.labels.items():
        for j in table.columns.others:
            if not lowest[j] or lowest[j] != lowest[first]:
                continue
            # Side by side, they are a code and its label.
            is_apart = abs(j - first) > 1
            if is_apart and (body[:, j] != body[:, first])[table.data_rows].any():
                raise InputError(
                    log.field,
                    f"Two columns headed {quoted(names[j])} give different labels for the "
                    f"{role}. Keep one, or put each table on a sheet of its own.",
                )


def _log_unplaced(table: Table, unplaced: Mask, log: Log) -> None:
    ages, times = table.ages[0], table.times[0]
    causes = {
        "for periods of several years": times == SEVERAL_YEARS,
        "of unknown year": times == UNKNOWN,
        "with no age or no year": (ages == BLANK) | (times == BLANK),
        "whose labels cannot be read": unplaced,
    }
    for what, found in causes.items():
        if (cells := unplaced & found).any():
            rows = np.flatnonzero(cells.any(axis=1))
            where = f"rows {spans(table.block.lines[i] for i in rows)}"
            if found is unplaced:
                role = "age" if (cells & (ages == UNREAD)).any() else table.time_role
                where += f": {listed(table.labels[role][rows], 4)}" if role in table.labels else ""
            log.skip(f"{cells.sum():,} numbers {what} ({where})", "rows_skipped")
            unplaced &= ~found


def _log_numbers_beyond(table: Table, log: Log) -> None:
    """Numbers to the right of the last heading, which a stray delimiter may have pushed there."""
    block, columns = table.block, table.columns
    counts = Counter(block.beyond)
    if not columns.across:
        last = max(j for j, name in enumerate(columns.names) if name or j not in columns.others)
        found = are_numbers(block.body[:, last + 1 :]).sum(axis=1)
        counts.update({block.lines[i]: int(found[i]) for i in np.flatnonzero(found)})
    if counts:
        log.numbers += counts.total()
        what = (
            f"{counts.total():,} numbers to the right of the last heading (rows {spans(counts)}); "
            "if a delimiter split a cell there, those rows are misread"
        )
        log.skip(what, "columns_skipped")


def _holds_values(table: Table, column: int) -> bool:
    """Before the values, codes repeat and have a dimension's name or none."""
    name, cells = table.columns.names[column], table.block.body[table.data_rows, column]
    return bool(name) and not COLUMNS.first(name) and 2 * len(set(cells)) > len(cells)


def _log_other_columns(table: Table, log: Log) -> None:
    names, body, first = table.columns.names, table.block.body, table.columns.values[0]
    others = [j for j in table.columns.others if names[j] or pd.notna(body[:, j]).any()]
    last_label = max(table.columns.labels.values(), default=-1)
    # In a wide table, such numbers may be of a year or an age whose heading was not understood.
    counts = {
        j: int(are_numbers(body[:, j]).sum())
        for j in others
        if table.columns.across and (j > first or (j > last_label and _holds_values(table, j)))
    }
    log.numbers += sum(counts.values())
    if lost := [names[j] or f"column {j + 1}" for j, count in counts.items() if count]:
        what = f"the numbers under {listed(lost)}; if one is an age or a year, say so in `labels`"
        log.skip(what, "columns_skipped")
    if named := [names[j] for j in others if names[j] and not counts.get(j)]:
        log.skip(f"columns {listed(named)}")
    if unnamed := [j + 1 for j in others if not names[j] and not counts.get(j)]:
        log.skip(f"columns with no heading ({spans(unnamed)})")
