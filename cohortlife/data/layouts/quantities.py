"""Read one quantity, for one sex, from the tables of a sheet."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortlife.arrays import Mask
from cohortlife.data.layouts.choices import Sheet
from cohortlife.data.layouts.entries import check_labels, take_entries
from cohortlife.data.layouts.groups import ENTRY_KEY, cell_codes, to_cells
from cohortlife.data.layouts.labels import TOTAL
from cohortlife.data.layouts.selection import add_up, selected
from cohortlife.data.layouts.settings import FileOptions, Log
from cohortlife.data.layouts.tables import Table, distinct_labels
from cohortlife.data.layouts.totals import compare, warn_of_mismatch
from cohortlife.data.layouts.values import bad_cell, describe_position
from cohortlife.data.surface import Layout, Sex
from cohortlife.errors import InputError
from cohortlife.files.headers import listed, quoted, words

# The total of the sexes is checked in full when it is read, and otherwise in about so many cells.
_CELLS_CHECKED_IN_PASSING = 3000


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
    masks = [_values_of_quantity(table, sheet, options, log) for table in sheet.tables]
    if not any(mask.any() for mask in masks):
        raise _wrong_quantity(sheet, options, log)
    masks = selected(sheet.tables, masks, options.selection, log)
    sexes: list[str] = [sex] if sex in sheet.sexes else [*sheet.sexes] or [""]
    _count_numbers(sheet, masks, sexes, log)
    parts, names = [], []
    for one in sexes:
        entries = _entries(sheet, masks, one, options, log)
        names += _value_names(sheet, entries)
        whole = add_up(entries, sheet.tables, options, log)
        # Only now, since a measure such as growth may be negative, and calls for `select`.
        _refuse_negative(entries, sheet, log)
        entries = _without_duplicates(whole, sheet, log)
        placed = entries[(entries.age != TOTAL) & (entries.time != TOTAL)]
        omits_zeros = log.quantity == "deaths" and (
            options.absent == "zero" or (options.absent is None and not (placed.value == 0).any())
        )
        omits_zeros &= bool(placed.blank[placed.value.isna()].all())
        parts.append(Part(to_cells(entries, layout, omits_zeros, log), placed))
    if any(part.cells.empty for part in parts):
        raise InputError(
            log.field,
            f"`{log.field}` has no {log.quantity} with an age and a year for sex {sex}. "
            "Check the file, the sheet and `sex`.",
        )
    if len(sheet.sexes) == 3 and log.quantity != "rates":
        checked = masks if sex == "total" else _in_some_years(sheet.tables, masks)
        _check_total_of_sexes(sheet, checked, options, log)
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
    elif sheet.field != "table" and _selects_a_measure(table, options):
        mask = (table.quantities == log.quantity) | (table.quantities == "other")
    elif log.quantity in sheet.quantities:
        mask = table.quantities == log.quantity
    else:
        # A table that does not say what it holds is what its field or chosen sheet says.
        mask = (table.quantities == "") & (sheet.field != "table" or sheet_named is not None)
    by_column = (
        [one for one in table.dimensions if one.is_of_long_columns] if options.select else []
    )
    if name is None and not any(
        one.is_named(key) for one in by_column for key in options.selection
    ):
        # Beside "Value" or "Female", a column with an unknown heading is a code or a dimension.
        known = np.array(table.columns.known)
        if known.any() and not known.all():
            log.skip(f"columns {listed(np.array(names, dtype=object)[~known])}")
            mask = mask & known
    return np.broadcast_to(mask, table.values.shape)


def _selects_a_measure(table: Table, options: FileOptions) -> bool:
    """Whether `select` chooses among the quantities, whose names then need not be known."""
    column = table.columns.labels.get("quantity")
    return any(
        column in one.columns and one.is_named(key) and any(map(one.matching, values))
        for key, values in options.selection.items()
        for one in table.dimensions
    )


def _count_numbers(sheet: Sheet, masks: list[Mask], sexes: list[str], log: Log) -> None:
    """Count the sheet's numbers, and account for those that are of no sex or quantity sought."""
    for row, count in sheet.tables[0].unread.items():
        log.numbers += count
        log.skip(f"the numbers from row {row} on, whose headings cannot be read", "unread_block")
    for table, mask in zip(sheet.tables, masks, strict=True):
        check_labels(table, mask, log)
        other = np.isin(table.sexes, [sex for sex in sheet.sexes if sex not in sexes])
        sought = table.numbers & mask & ~other
        log.numbers += int(np.count_nonzero(table.numbers))
        log.not_selected += int(np.count_nonzero(table.numbers) - np.count_nonzero(sought))
        if sexless := np.count_nonzero(sought & ~np.isin(table.sexes, sexes)):
            log.skip(f"{sexless:,} numbers that state no sex", "rows_skipped")


def _refuse_negative(entries: pd.DataFrame, sheet: Sheet, log: Log) -> None:
    if (negative := entries.value < 0).any():
        index, row, column = entries[negative][["table", "row", "column"]].to_numpy()[0]
        raise bad_cell(sheet.tables[index], row, column, "is negative", log)


def _in_some_years(tables: list[Table], masks: list[Mask]) -> list[Mask]:
    """The masks, cut to evenly spread years back from the last if they hold very many cells."""
    step = sum(map(np.count_nonzero, masks)) // _CELLS_CHECKED_IN_PASSING + 1
    if step == 1:
        return masks
    years = np.unique(np.concatenate([table.times[0].ravel() for table in tables]))[::-step]
    return [mask & np.isin(t.times[0], years) for t, mask in zip(tables, masks, strict=True)]


def _check_total_of_sexes(sheet: Sheet, masks: list[Mask], options: FileOptions, log: Log) -> None:
    unheard = Log(log.field, log.quantity)
    sexes = ["total", "female", "male", *{"unknown"} & distinct_labels(sheet.tables, "sexes")]
    try:
        read = [
            add_up(_entries(sheet, masks, sex, options, unheard), sheet.tables, options, unheard)
            for sex in sexes
        ]
    except InputError:
        log.skip("the check of the total against female and male, which cannot be read")
        return
    distinct = [entries[~_repeats(entries)] for entries in read]
    every = pd.concat(distinct, ignore_index=True)
    every["cell"], totals = cell_codes(every, ENTRY_KEY), len(distinct[0])
    warn_of_mismatch(compare(every[:totals], every[totals:], ["cell"]), "sexes", log)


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
        parts.append(take_entries(table, wanted, sheet.grid, options, log))
        parts[-1]["table"] = index
    return pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]


def _value_names(sheet: Sheet, entries: pd.DataFrame) -> list[str]:
    index, column = (
        entries[facet].to_numpy()[entries.value.notna()] for facet in ("table", "column")
    )
    width = column.max(initial=0) + 1
    used = zip(*np.divmod(pd.unique(index * width + column), width), strict=True)
    columns = [table.columns for table in sheet.tables]
    return [columns[index].names[columns[index].values[j]] for index, j in used]


def _repeats(entries: pd.DataFrame) -> Mask:
    return pd.Index(cell_codes(entries, ENTRY_KEY)).duplicated()


def _without_duplicates(entries: pd.DataFrame, sheet: Sheet, log: Log) -> pd.DataFrame:
    if not _repeats(entries).any():
        return entries
    numbers = entries[entries.value.notna()]
    distinct = numbers.drop_duplicates([*ENTRY_KEY, "value"])
    conflicts = distinct.duplicated(ENTRY_KEY, keep=False)
    # Several totals with one label are subtotals, of parts that the file does not name.
    unclear = conflicts & ((distinct.age == TOTAL) | (distinct.time == TOTAL))
    if (conflicts & ~unclear).any():
        rivals = distinct[conflicts & ~unclear]
        first = rivals[ENTRY_KEY].iloc[0]
        raise _conflict(rivals[(rivals[ENTRY_KEY] == first).all(axis=1)], sheet, log)
    if unclear.any():
        log.skip(f"{unclear.sum():,} totals that cannot be told apart", "rows_skipped")
    if repeats := len(numbers) - len(distinct):
        log.skip(f"{repeats:,} cells that repeat another exactly", "duplicate_cells")
    return pd.concat([distinct[~unclear], entries[entries.value.isna()]])


def _conflict(rivals: pd.DataFrame, sheet: Sheet, log: Log) -> InputError:
    first, second = (
        f"{value:.10g} in {describe_position(sheet.tables[int(table)], int(row), int(column))}"
        for value, table, row, column in rivals[["value", "table", "row", "column"]].to_numpy()[:2]
    )
    return InputError(
        log.field,
        f"The {log.quantity} have conflicting duplicate cells for age {max(rivals.age.iloc[0], 0)} "
        f"in {rivals.time.iloc[0]}: {first} and {second}. Nothing tells them apart; keep one.",
    )
