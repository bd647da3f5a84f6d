"""From the labelled numbers of a file to one value for each age group and year."""

import numpy as np
import pandas as pd

from cohortlife.arrays import Ints
from cohortlife.data.counts import OPEN, Counts
from cohortlife.data.layouts.labels import AFTER, BEFORE, OPEN_END, TOTAL, UNKNOWN
from cohortlife.data.layouts.settings import Log
from cohortlife.data.layouts.totals import check_totals
from cohortlife.data.surface import Layout
from cohortlife.errors import InputError, spans
from cohortlife.options import OLDEST_AGE

KEY = ["time", "age", "width"]
ENTRY_KEY = [*KEY, "side", "cohort"]
# A triangle with more deaths than this is unlikely to have had none in the other half of its cell.
MOST_IN_A_LONE_TRIANGLE = 10


def to_cells(entries: pd.DataFrame, layout: Layout, omits_zeros: bool, log: Log) -> pd.DataFrame:
    """Entries, of which no two have the same labels, as cells that do not overlap."""
    is_total = (entries.age == TOTAL) | (entries.time == TOTAL)
    totals, entries = entries[is_total], entries[~is_total]
    marks, entries = entries[entries.value.isna()], entries[entries.value.notna()]
    _check_totals_over_years(totals, entries, marks, log)
    unknown = entries[entries.age == UNKNOWN]
    if len(unknown):
        total, years = unknown.value.sum(), spans(unknown.time[unknown.value > 0])
        if total > 0 and log.quantity != "rates":
            log.skip(f"{total:,.10g} {log.quantity} of unknown age, in {years}", "unknown_age")
        else:
            log.skip("the cells of unknown age")
    entries = _number_open_groups(entries[entries.age != UNKNOWN], log)
    by_triangle = (entries.cohort >= 0).any()
    parts = entries
    entries = _join_triangles(entries, layout, omits_zeros, log)
    cells, subtotals = _split_subtotals(
        _widen_abridged_ages(_part_touching(entries, log), log), log
    )
    if len(totals := totals[totals.time != TOTAL]):
        parts = pd.concat([parts if by_triangle else cells, unknown, marks])
        key = ["time", "side", *(["cohort"] if (totals.cohort >= 0).all() else [])]
        check_totals(totals, parts, key, "ages", log)
    if len(subtotals) and not by_triangle:
        _check_subtotals(subtotals, pd.concat([cells, marks[marks.age >= 0]]), log)
    log.used += int(cells.numbers.sum())
    return cells


def cell_codes(entries: pd.DataFrame, key: list[str]) -> Ints:
    """One number for each combination of labels, in their order. Grouping by it is quick."""
    codes = np.zeros(len(entries), dtype=np.int64)
    for name in key:
        labels = entries[name].to_numpy(np.int64)
        labels = labels - labels.min(initial=0)
        codes = codes * (labels.max(initial=0) + 1) + labels
    return codes


def to_counts(cells: pd.DataFrame) -> Counts:
    return Counts(*(cells[name].to_numpy() for name in ("age", "width", "time", "value")))


def from_counts(counts: Counts) -> pd.DataFrame:
    cells = zip(("age", "width", "time", "value"), vars(counts).values(), strict=True)
    return pd.DataFrame(dict(cells)).assign(side=0)


def after_territory_changes(cells: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Of 1959- and 1959+, the second is the territory that the year's deaths belong to."""
    if not cells.side.any():
        return cells
    years = spans(cells.time[cells.side != 0])
    log.convert(f"the territory changed in {years}; used the figures after it", "territory_change")
    return cells.sort_values("side", kind="stable").drop_duplicates(KEY, keep="last")


def average_across_territory_changes(populations: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Central exposures, where 1959- closes 1958 and 1959+ opens 1959."""
    years = spans(populations.time[populations.side != 0])
    opening, closing = (populations[populations.side != side] for side in (BEFORE, AFTER))
    both = opening.merge(closing.assign(time=closing.time - 1), on=KEY, suffixes=("", "_end"))
    log.convert(
        f"the territory changed in {years}; averaged 1 January populations within each territory",
        "territory_change",
    )
    return both.assign(value=(both.value + both.value_end) / 2, side=0).drop_duplicates(KEY)


def add_sexes(sexes: list[pd.DataFrame], log: Log) -> pd.DataFrame:
    if len(sexes) == 1:
        return sexes[0]
    female, male = sexes
    both = female.merge(male, on=[*KEY, "side"], suffixes=("", "_male"))
    log.convert("added female and male")
    if lone := len(female) + len(male) - 2 * len(both):
        code = "one_sex_only" if log.quantity == "exposures" else None
        log.skip(f"{lone:,} cells that are given for one sex only", code)
    return both.assign(value=both.value + both.value_male)


def _ends(cells: pd.DataFrame) -> "pd.Series[int]":
    return (cells.age + cells.width).where(cells.width != OPEN, 10 * OLDEST_AGE)


def _check_totals_over_years(
    totals: pd.DataFrame, entries: pd.DataFrame, marks: pd.DataFrame, log: Log
) -> None:
    if (is_over_years := totals.time == TOTAL).any():
        parts = pd.concat([entries, marks, totals[~is_over_years]]).drop(columns="time")
        check_totals(totals[is_over_years], parts, ["age", "width"], "years", log)


def _check_subtotals(subtotals: pd.DataFrame, cells: pd.DataFrame, log: Log) -> None:
    subtotals = subtotals.assign(group=subtotals.groupby(["age", "end"]).ngroup())
    starts, ends = cells.age.to_numpy(), _ends(cells).to_numpy()
    parts = []
    for group, age, end in subtotals[["group", "age", "end"]].drop_duplicates().to_numpy()[:300]:
        inside = (starts >= age) & (ends <= end)
        # 18 and over cannot be made of five-year groups.
        cut = cells.time[(starts < end) & (ends > age) & ~inside]
        parts.append(cells[inside & ~cells.time.isin(cut)].assign(group=group))
    check_totals(subtotals, pd.concat(parts), ["time", "side", "group"], "age groups", log)


def _number_open_groups(entries: pd.DataFrame, log: Log) -> pd.DataFrame:
    """An open group with no number starts after the last age that has a value in its year."""
    unnumbered = entries.age == OPEN_END
    if not unnumbered.any():
        return entries
    numbered, groups = entries[~unnumbered], entries[unnumbered]
    starts = groups.time.map(_ends(numbered).groupby(numbered.time).max())
    if starts.isna().any():
        years = spans(groups.time[starts.isna()])
        log.skip(f"{years}, where only the open group has a value", "open_group_alone")
    placed = starts <= OLDEST_AGE
    groups = groups[placed].assign(age=starts[placed].astype(np.int64))
    if len(groups):
        log.convert(f"started the open group after each year's last age: {spans(groups.age)}")
    return pd.concat([numbered, groups])


def _join_triangles(
    entries: pd.DataFrame, layout: Layout, omits_zeros: bool, log: Log
) -> pd.DataFrame:
    """Add the two Lexis triangles of each cell: those of one year, or those of one cohort."""
    born = entries.cohort >= 0
    if not born.any():
        return entries
    lag = (entries.time - entries.age - entries.cohort)[born & (entries.width == 1)]
    if not lag.isin((0, 1)).all():
        odd = entries[born & (entries.width == 1)][~lag.isin((0, 1))].iloc[0]
        raise InputError(
            log.field,
            f"Nobody born in {odd.cohort:.0f} is aged {odd.age:.0f} in {odd.time:.0f}, as a row of "
            f"the {log.quantity} has it. Correct the year or the cohort, or remove one column.",
        )
    if layout == "cohort":
        if not born.all():
            log.skip(f"{(~born).sum():,} cells with no cohort, such as an open age group")
        entries = entries[born].assign(time=entries.cohort[born])
    if lag.nunique() < 2:
        return entries
    if log.quantity == "rates":
        raise InputError(log.field, "Rates by Lexis triangle cannot be added. Give the deaths.")
    _, firsts, where, parts = np.unique(
        cell_codes(entries, [*KEY, "side"]),
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    cells = pd.DataFrame(
        {name: entries[name].to_numpy()[firsts] for name in (*KEY, "side")}
        | {"value": np.bincount(where, entries.value), "parts": parts}
        | {"numbers": np.bincount(where, entries.numbers).astype(np.int64)}
    )
    whole = (cells.parts == 2) | (cells.width != 1)
    if omits_zeros and (lone := ~whole & (cells.value <= MOST_IN_A_LONE_TRIANGLE)).any():
        what = (
            f"read {lone.sum():,} absent Lexis triangles as zero; if not, set `absent` to missing"
        )
        log.convert(what, "absent_as_zero")
        whole |= lone
    log.convert(f"added Lexis triangles into {layout} cells")
    if not whole.all():
        log.skip(f"{(~whole).sum():,} cells that have only one of their two triangles")
    return cells[whole]


def _part_touching(cells: pd.DataFrame, log: Log) -> pd.DataFrame:
    """In 1-5, 5-10, 10-15 and so on, each group stops short of its second age."""
    ranges = cells[(cells.width > 1) & (cells.age > 0)]
    starts = np.unique(ranges.age)
    lasts = np.unique(ranges.age + ranges.width - 1)
    if len(starts) < 3 or not np.array_equal(lasts[:-1], starts[1:]):
        return cells
    what = f"read {starts[0]}-{lasts[0]} as {starts[0]} to under {lasts[0]}, and so on"
    log.convert(what, "ages_read_as_groups")
    touching = (cells.width > 1) & (cells.age + cells.width - 1).isin([*starts, lasts[-1]])
    return cells.assign(width=cells.width - touching)


def _widen_abridged_ages(cells: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Ages 0, 1, 5, 10 and so on name groups by their first age."""
    ages = np.unique(cells.age)
    steps = np.diff(ages)
    grouped = len(ages) > 2 and (ages[ages > 4] % 5 == 0).all() and steps[-1] in (5, 10)
    if not grouped or (cells.width > 1).any():
        return cells
    last_is_open = ages[-1] >= 80 or (cells.width == OPEN).any()
    widths = np.append(np.minimum(steps, steps[-1]), OPEN if last_is_open else steps[-1])
    last = f"{ages[-1]}+" if last_is_open else f"{ages[-1]}-{ages[-1] + steps[-1] - 1}"
    log.convert(
        f"read the ages {spans(ages, 4)} as the first ages of groups, the last being {last}",
        "ages_read_as_groups",
    )
    return cells.assign(
        width=np.where(cells.width == OPEN, OPEN, widths[ages.searchsorted(cells.age)])
    )


def _split_subtotals(cells: pd.DataFrame, log: Log) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The finest age groups, and those that hold finer ones, as 0-4 does beside 0 and 1-4."""
    cells = cells.assign(end=_ends(cells))
    cells = cells.iloc[np.lexsort((-cells.end, cells.age, cells.side, cells.time))]
    # In this order, a group holds another if a later one of its year ends no later.
    year = (cells.time * 3 + cells.side).to_numpy() * 100 * OLDEST_AGE
    ends = year + cells.end.to_numpy()
    holds = np.append(np.minimum.accumulate(ends[::-1])[::-1][1:], np.inf)[: len(ends)] <= ends
    finest = cells[~holds]
    crossing = np.flatnonzero((year + cells.age.to_numpy())[~holds][1:] < ends[~holds][:-1])
    if len(crossing):
        first = finest.iloc[crossing[0]]
        raise InputError(
            log.field,
            f"In {first.time:.0f} the age group {first.age:.0f}-{first.end - 1:.0f} of the "
            f"{log.quantity} overlaps the next. Label each group by its first and last age.",
        )
    if holds.any():
        what = f"the age groups from {spans(cells.age[holds])}, which hold finer ones"
        log.skip(what, "subtotals_skipped")
    return finest, cells[holds]
