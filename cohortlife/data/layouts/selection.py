"""Keep the values of other dimensions that `select` names, and add them up."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohortlife.arrays import Ints, Mask
from cohortlife.data.layouts.dimensions import Dimension, is_total
from cohortlife.data.layouts.groups import ENTRY_KEY, cell_codes
from cohortlife.data.layouts.settings import FileOptions, Log
from cohortlife.data.layouts.tables import Table, distinct_labels
from cohortlife.data.layouts.totals import compare, find_subtotals, warn_of_mismatch
from cohortlife.data.layouts.vocabulary import COLUMNS, ROLES
from cohortlife.errors import InputError
from cohortlife.files.headers import listed, quoted
from cohortlife.files.variables import ALL, Selection


@dataclass(frozen=True, eq=False)
class _Split:
    """A dimension, as it divides the entries of all the tables of a sheet."""

    dimension: Dimension
    texts: "pd.Series[str]"
    totals: set[str]


def check_select(select: Selection, tables: Sequence[Table]) -> None:
    """Refuse a key, or a value, that none of the files has."""
    dimensions = [one for table in tables for one in table.dimensions] if select else []
    for key, values in select.items():
        if not (named := [one for one in dimensions if one.is_named(key)]):
            names = [one.names[0] for one in dimensions if _is_worth_naming(one)]
            remedy = f"Choose from {listed(names)}." if names else "They have none; leave it out."
            if ROLES.exact(key):
                remedy = "The sex is chosen with `sex`, and ages and years when fitting."
            message = f"`select` names {quoted(key)}, which is no other dimension of the files."
            raise InputError("select", f"{message} {remedy}")
        for value in values:
            if value != ALL and not any(one.matching(value) for one in named):
                texts = listed(text for one in named for text in one.texts)
                message = f"`select` gives {quoted(value)} for {quoted(key)}, which has {texts}."
                raise InputError("select", f"{message} Choose one of these.")


def selected(tables: Sequence[Table], masks: list[Mask], select: Selection, log: Log) -> list[Mask]:
    """The masks, without the values that `select` passes over."""
    for key, values in select.items():
        named = [next((d for d in table.dimensions if d.is_named(key)), None) for table in tables]
        if ALL in values or not any(named):
            continue
        kept = [
            mask & np.isin(one.codes, _levels(one, values)) if one else mask
            for one, mask in zip(named, masks, strict=True)
        ]
        first = next(one for one in named if one)
        if any(mask[table.data_rows].any() for table, mask in zip(tables, kept, strict=True)):
            masks = kept
            log.convert(f"selected {listed(values)} of {quoted(first.names[0])}")
        elif not _is_the_other_quantity(tables[0], first, values, log):
            texts = listed(text for one in named if one for text in one.texts)
            raise InputError(
                "select",
                f"`select` gives {listed(values)} for {quoted(key)}, but leaves no "
                f"{log.quantity}, which have {texts}. If the files spell a value differently, "
                "give both spellings in a list.",
            )
    return masks


def selected_texts(table: Table, select: Selection) -> list[str]:
    """The chosen values as the table writes them, such as "Population on 1 January"."""
    return [
        one.texts[level]
        for key, values in select.items()
        for one in table.dimensions
        if one.is_named(key)
        for level in _levels(one, values)
    ]


def add_up(
    entries: pd.DataFrame, tables: Sequence[Table], options: FileOptions, log: Log
) -> pd.DataFrame:
    """Entries that no other dimension divides: the sum that was asked for, or a checked total."""
    select = options.selection
    splits = _splits(entries, tables, select)
    if not splits:
        return entries
    entries = entries.assign(**{f"split {n}": split.texts for n, split in enumerate(splits)})
    names = [f"split {n}" for n in range(len(splits))]
    added = False
    for name, split in zip(names, splits, strict=True):
        key = [*ENTRY_KEY, *(other for other in names if other != name)]
        asked = [values for said, values in select.items() if split.dimension.is_named(said)]
        if entries[name].nunique() < 2:
            continue
        if not asked:
            states_sex = bool(distinct_labels(tables, "sexes") & {"female", "male"})
            # A total of two parts may be of sexes whose names were not understood.
            may_be_sex = options.sex in ("female", "male") and not states_sex
            if may_be_sex and entries[name].nunique() == 3:
                raise _unsettled(entries[name], split, "", log)
            entries = _checked_total(entries, name, key, split, log)
        elif log.quantity == "rates":
            raise InputError(
                "select",
                f"Rates cannot be added up over {quoted(split.dimension.names[0])}. Set `select` "
                f"to one of {listed(entries[name])}, or give the deaths.",
            )
        else:
            entries, added = _parts(entries, name, key, split, log), True
    return _summed(entries, names, options, log) if added else entries.drop(columns=names)


def _is_worth_naming(one: Dimension) -> bool:
    is_values = one.is_doubtful and one.columns and 2 * len(one.levels) > one.codes.size
    return not is_values and bool(one.columns or len(one.levels) > 1)


def _levels(dimension: Dimension, values: Sequence[str]) -> list[int]:
    found = [dimension.matching(value) for value in values]
    for value, levels in zip(values, found, strict=True):
        if len(levels) > 1:
            texts = listed(dimension.texts[level] for level in levels)
            message = f"In `select`, {quoted(value)} could be any of {texts}. Give one in full."
            raise InputError("select", message)
    return [level for levels in found for level in levels]


def _is_the_other_quantity(table: Table, one: Dimension, values: Sequence[str], log: Log) -> bool:
    """A choice among several kinds of population says nothing of the deaths beside them."""
    is_measure = table.columns.labels.get("quantity") in one.columns
    return is_measure and (log.field != "table" or bool(_levels(one, values)))


def _splits(entries: pd.DataFrame, tables: Sequence[Table], select: Selection) -> list[_Split]:
    """The dimensions that are known to be such, and the fewest more that tell entries apart."""
    cells: Ints = pd.factorize(cell_codes(entries, ENTRY_KEY))[0]
    headings = (name for table in tables for name in table.columns.names)
    if not len(cells) or (
        cells.max() + 1 == len(cells) and not select and not any(map(_is_known, headings))
    ):
        return []
    names = dict.fromkeys(one.names[0] for table in tables for one in table.dimensions)
    candidates = [split for name in names if (split := _split(entries, tables, name))]
    found: list[_Split] = []
    parts: Ints = np.zeros(len(cells), dtype=np.int64)
    asked = [split for split in candidates if any(map(split.dimension.is_named, select))]
    known = [split for split in candidates if any(map(_is_known, split.dimension.names))]
    for split in dict.fromkeys(asked + known):
        if (finer := _divided(parts, split)).max() > parts.max():
            found.append(split)
            parts, cells = finer, _divided(cells, split)
    for doubtful in (False, True):
        # Rows that repeat each other are not told apart by their flags or their serial numbers.
        if doubtful and entries.value.groupby(cells).nunique().max() < 2:
            break
        tried = [
            split
            for split in candidates
            if split.dimension.is_doubtful == doubtful
            and not (doubtful and 2 * split.texts.nunique() > len(cells))
        ]
        while tried and cells.max() + 1 < len(cells):
            counts = [_divided(cells, split).max() for split in tried]
            if max(counts) == cells.max():
                break
            found.append(tried[np.argmax(counts)])
            cells = _divided(cells, found[-1])
    return found


def _is_known(heading: str) -> bool:
    return COLUMNS.first(heading) == "dimension"


def _split(entries: pd.DataFrame, tables: Sequence[Table], name: str) -> _Split | None:
    texts, totals, dimension = np.full(len(entries), "", dtype=object), set(), None
    index, rows, columns = (entries[facet].to_numpy() for facet in ("table", "row", "column"))
    for n, table in enumerate(tables):
        one = next((one for one in table.dimensions if one.names[0] == name), None)
        here = index == n
        if one is None or {table.columns.values[j] for j in set(columns[here])} & {*one.columns}:
            continue
        codes = np.broadcast_to(one.codes, table.values.shape)[rows[here], columns[here]]
        written = one.texts
        texts[here], dimension = np.array(written, dtype=object)[codes], one
        totals |= {written[code] for code in set(codes) if is_total(one.levels[code])}
    if dimension is None or len(set(texts[entries.value.notna() | ~entries.blank])) < 2:
        return None
    return _Split(dimension, pd.Series(texts, entries.index, dtype=object), totals)


def _divided(groups: Ints, split: _Split) -> Ints:
    codes, distinct = pd.factorize(split.texts)
    return np.asarray(pd.factorize(groups * len(distinct) + codes)[0])


def _checked_total(
    entries: pd.DataFrame, name: str, key: list[str], split: _Split, log: Log
) -> pd.DataFrame:
    """With nothing selected, only a total that its parts bear out can be read."""
    heading, why = split.dimension.names[0], ""
    for text in sorted(split.totals if log.quantity != "rates" else ()):
        total, parts = entries[entries[name] == text], entries[entries[name] != text]
        subtotals = find_subtotals(parts, name, key)
        compared = compare(total, parts[~parts[name].isin(subtotals)], key)
        covers = len(parts.dropna(subset="value").merge(total[key].drop_duplicates()))
        if len(compared) and not compared.differs.any() and covers == parts.value.count():
            log.not_selected += int(parts.numbers.sum())
            what = f"used {quoted(text)} of {quoted(heading)}, which is the sum of its other values"
            log.convert(f"{what}; set `select` to read one of those", "total_selected")
            return total
        why = f" {quoted(text)} is not the sum of the others."
    raise _unsettled(entries[name], split, why, log)


def _unsettled(values: "pd.Series[str]", split: _Split, why: str, log: Log) -> InputError:
    heading, texts = split.dimension.names[0], list(dict.fromkeys(values))
    example = json.dumps({heading[:200]: texts[0][:200]}, ensure_ascii=False)
    remedy = f"Set `select` to one of them, as in {example}"
    if log.quantity != "rates":
        remedy += f', or to "{ALL}" to add them up'
    if split.dimension.is_of_long_columns:
        option = "exposures_column" if log.quantity == "exposures" else "deaths_column"
        remedy += f"; or set `{option}` to the column to read"
    if len(set(texts) - split.totals) == 2 and not _is_known(heading):
        remedy += ". If they are the sexes, say which is which in `labels`"
    return InputError(
        "select",
        f"The {log.quantity} are also split by {quoted(heading)}: {listed(texts)}.{why} {remedy}.",
    )


def _parts(
    entries: pd.DataFrame, name: str, key: list[str], split: _Split, log: Log
) -> pd.DataFrame:
    """The entries to add: none that is a total, by its label or by its numbers."""
    heading = quoted(split.dimension.names[0])
    labelled = entries[name].isin(split.totals)
    # Of "Total" and "All other causes", only the larger can be the total of all.
    sums = entries[labelled].groupby(name).value.sum()
    top = entries[name] == sums.idxmax() if len(sums) else labelled
    subtotals = find_subtotals(entries[~top], name, key)
    parts = entries[~top & ~entries[name].isin(subtotals)]
    compared = compare(entries[top], parts, key)
    if (compared.differs & (compared.parts > compared.value)).any():
        raise InputError(
            "select",
            f"In the {log.quantity}, the values of {heading} add up to more than "
            f"{quoted(sums.idxmax())}, so some may hold others: {listed(entries[name])}. Set "
            "`select` to one of them, or to a list of those to add.",
        )
    warn_of_mismatch(compared, heading, log)
    if totals := [*entries[name][top].unique(), *subtotals]:
        log.totals += int(entries.numbers.sum() - parts.numbers.sum())
        log.skip(f"the totals {listed(totals)} of {heading}")
    log.convert(f"added up {listed(parts[name])} of {heading}")
    return parts


def _summed(
    entries: pd.DataFrame, names: list[str], options: FileOptions, log: Log
) -> pd.DataFrame:
    """A sum is unknown if a part is withheld. A part with no entry adds nothing, with a warning."""
    if (twice := entries.duplicated([*ENTRY_KEY, *names])).any():
        first = entries[twice].iloc[0]
        raise InputError(
            log.field,
            f"The {log.quantity} have duplicate cells for age {max(first.age, 0)} in {first.time}, "
            "so they cannot be added up. Keep one of each.",
        )
    entries = entries.assign(withheld=entries.value.isna() & ~entries.blank)
    cells = entries.sort_values("withheld", kind="stable").groupby(ENTRY_KEY, sort=False)
    sums = cells.agg(
        {"value": "sum", "numbers": "sum", "withheld": "any", "blank": "all", "rounding": "sum"}
        | dict.fromkeys(("kind", "table", "row", "column"), "last")
    ).assign(parts=cells.value.count())
    sums = sums.reset_index()
    lacking = sums.parts.between(1, len(entries[entries.value.notna()].groupby(names)) - 1)
    if sums[lacking & (sums.age >= 0)].duplicated(["time", "age", "side", "cohort"]).any():
        raise InputError(
            "select",
            f"The parts of the {log.quantity} have different age groups, so they cannot be added "
            "up. Set `select` to one of them.",
        )
    is_missing = options.absent == "missing" and log.quantity == "deaths"
    unknown = sums.withheld | (sums.parts == 0) | (lacking & is_missing)
    if lost := int(sums.numbers[unknown].sum()):
        log.skip(f"{lost:,} numbers whose sum lacks a part", "parts_missing")
    if short := int((lacking & ~unknown).sum()):
        log.convert(f"took a part with no entry as zero in {short:,} sums", "parts_missing")
    sums = sums.assign(value=sums.value.mask(unknown), numbers=sums.numbers.mask(unknown, 0))
    return sums.drop(columns=["withheld", "parts"])
