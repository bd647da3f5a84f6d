"""Read one quantity, for one sex, from the tables of a sheet."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortlife.arrays import Mask
from cohortlife.data.layouts.choices import Sheet, listed
from cohortlife.data.layouts.entries import describe_position, refuse_if_varied, take_entries
from cohortlife.data.layouts.groups import KEY, to_cells
from cohortlife.data.layouts.settings import FileOptions, Log
from cohortlife.data.layouts.tables import Table
from cohortlife.data.layouts.vocabulary import COLUMNS
from cohortlife.data.surface import Layout, Sex
from cohortlife.errors import InputError
from cohortlife.files.headers import quoted, words
from cohortlife.files.numbers import is_number


@dataclass(frozen=True, eq=False)
class Part:
    """One quantity for one sex."""

    cells: pd.DataFrame
    entries: pd.DataFrame
    """What the cells were made of, and the entries that hold no number."""


def read_quantity(
    sheet: Sheet, sex: Sex, layout: Layout, options: FileOptions, log: Log
) -> tuple[list[Part], dict[str, str]]:
    """The cells of each sex that makes up `sex`, and the headings of their columns."""
    for row in sheet.tables[0].unread_rows:
        log.skip(f"the numbers from row {row} on, whose headings cannot be read", "unread_block")
    masks = [_values_of_quantity(table, sheet, options, log) for table in sheet.tables]
    if not any(mask.any() for mask in masks):
        raise _wrong_quantity(sheet, options, log)
    sexes: list[str] = [sex] if sex in sheet.sexes else [*sheet.sexes] or [""]
    parts, names = [], []
    for one in sexes:
        entries = _entries(sheet, masks, one, options, log)
        numbers = entries[entries.value.notna()]
        names += _value_names(sheet, numbers)
        omits_zeros = log.quantity == "deaths" and (
            options.absent == "zero" or (options.absent is None and bool(numbers.value.all()))
        )
        omits_zeros &= bool(entries.blank[entries.value.isna()].all())
        cells = to_cells(_without_duplicates(numbers, sheet, log), layout, omits_zeros, log)
        parts.append(Part(cells, entries))
    if any(part.cells.empty for part in parts):
        raise InputError(
            log.field,
            f"`{log.field}` has no {log.quantity} with an age and a year for sex {sex}. "
            "Check the file, the sheet and `sex`.",
        )
    first = sheet.tables[0]
    if first.sex_is_numbered:
        log.convert("read sex 1 as male and 2 as female", "sex_codes")
    columns = {role: first.columns.names[j] for role, j in first.columns.labels.items()}
    if first.block.shape == "long":
        columns["value"] = " + ".join(dict.fromkeys(names))
    return parts, columns


def column_option(quantity: str) -> str:
    return "exposures_column" if quantity == "exposures" else "deaths_column"


def _values_of_quantity(table: Table, sheet: Sheet, options: FileOptions, log: Log) -> Mask:
    """The values of a table that are of the quantity sought."""
    option = column_option(log.quantity)
    names = [table.columns.names[j] for j in table.columns.values]
    sheet_named = options.exposures_sheet if log.quantity == "exposures" else options.deaths_sheet
    if (name := getattr(options, option)) is not None:
        mask = np.array([words(known) == words(name) for known in names])
        if not mask.any():
            raise InputError(
                option,
                f"No column of numbers is headed {quoted(name)}. Choose from {listed(names)}.",
            )
    elif log.quantity in sheet.quantities:
        mask = table.quantities == log.quantity
    else:
        # A table that does not say what it holds is what its field or chosen sheet says.
        mask = (table.quantities == "") & (sheet.field != "table" or sheet_named is not None)
    if name is None and table.block.shape == "long":
        # Beside "Value" or "Female", a column with an unknown heading is a code or a dimension.
        known = np.array([COLUMNS.first(name) == "value" for name in names])
        known |= np.array([table.columns.sexes, table.columns.quantities]).astype(bool).any(axis=0)
        mask = mask & (known | ~known.any())
    return np.broadcast_to(mask, table.values.shape)


def _wrong_quantity(sheet: Sheet, options: FileOptions, log: Log) -> InputError:
    is_named = options.exposures_sheet if log.quantity == "exposures" else options.deaths_sheet
    held = sheet.quantities - {log.quantity}
    where = f"`{sheet.field}`" + (
        f" (sheet {quoted(sheet.grid.sheet)})" if sheet.grid.sheet else ""
    )
    if "probabilities" in held and log.quantity != "exposures":
        cause = "probabilities of death (q), not deaths or central rates. Give the deaths, or m"
    elif sheet.field == "table" and is_named and (other := held & {"deaths", "exposures"}):
        option = "exposures_sheet" if log.quantity == "exposures" else "deaths_sheet"
        cause = f"{min(other)}, not {log.quantity}. Set `{option}` to a sheet of {log.quantity}"
    elif sheet.field == "table":
        cause = (
            f"no column or sheet of {log.quantity}; rates and deaths each need exposures. Head it "
            f"{log.quantity!r}, name it in `{column_option(log.quantity)}`, or give two files, as "
            "`exposures` with `deaths` or `rates`"
        )
    elif "rates" in held:
        cause = f"rates, not {log.quantity}. Give it as `rates`, with `exposures`"
    elif other := held & {"deaths", "exposures"}:
        cause = (
            f"{min(other)}, not {log.quantity}, by its title or header. The files may be swapped; "
            "check which is `deaths` and which is `exposures`"
        )
    else:
        option = column_option(log.quantity)
        cause = f"no {log.quantity}, by its title or header. Name their column in `{option}`"
    return InputError(sheet.field, f"{where} holds {cause}.")


def _entries(
    sheet: Sheet, masks: list[Mask], sex: str, options: FileOptions, log: Log
) -> pd.DataFrame:
    parts = []
    for index, (table, mask) in enumerate(zip(sheet.tables, masks, strict=True)):
        wanted = mask & (table.sexes == sex)
        parts.append(take_entries(table, wanted, sheet.grid, options, log).assign(table=index))
        sexless = mask & ((table.sexes == "") | (table.sexes == "unknown"))
        if sex and any(map(is_number, table.values[sexless & table.data_rows[:, None]])):
            log.skip("the values that state no sex", "rows_skipped")
    return pd.concat(parts, ignore_index=True)


def _value_names(sheet: Sheet, entries: pd.DataFrame) -> list[str]:
    used = entries[["table", "column"]].drop_duplicates().to_numpy()
    columns = [table.columns for table in sheet.tables]
    return [columns[index].names[columns[index].values[j]] for index, j in used]


def _without_duplicates(entries: pd.DataFrame, sheet: Sheet, log: Log) -> pd.DataFrame:
    key = [*KEY, "side", "cohort"]
    repeated = entries.duplicated(key)
    if not repeated.any():
        return entries
    distinct = entries.drop_duplicates([*key, "value"])
    if (conflicts := distinct.duplicated(key)).any():
        second = distinct[conflicts].iloc[0]
        raise _conflict(distinct[(distinct[key] == second[key]).all(axis=1)], sheet, log)
    log.skip(f"{repeated.sum():,} cells that repeat another exactly", "duplicate_cells")
    return entries[~repeated]


def _conflict(rivals: pd.DataFrame, sheet: Sheet, log: Log) -> InputError:
    """Say why one cell has several values: a further dimension, two columns, or a mistake."""
    (one, row, column), (other, other_row, other_column) = rivals[
        ["table", "row", "column"]
    ].to_numpy()[:2]
    table = sheet.tables[one]
    if one == other and column == other_column:
        rows = rivals.row[rivals.table == one].to_numpy()
        for j in table.columns.others:
            if not all(map(is_number, table.block.body[rows, j])):
                refuse_if_varied(table, j, rows, log)
    remedy = "Keep one; if the file is also split by region, cause or the like, keep one part"
    if one == other and row == other_row and table.block.shape == "long":
        remedy = f"Set `{column_option(log.quantity)}` to the column to read"
    first, second = rivals.value.iloc[:2]
    return InputError(
        log.field,
        f"The {log.quantity} have conflicting duplicate cells for age {max(rivals.age.iloc[0], 0)} "
        f"in {rivals.time.iloc[0]}: {first:.10g} in {describe_position(table, row, column)} "
        f"and {second:.10g} in {describe_position(sheet.tables[other], other_row, other_column)}. "
        f"{remedy}.",
    )
