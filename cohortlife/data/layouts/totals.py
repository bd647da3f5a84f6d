"""Check totals against their parts."""

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats
from cohortlife.data.layouts.settings import Log
from cohortlife.errors import spans

_MOST_LEVELS = 1000
_SAMPLE = 2000


def rounding_of(values: Floats) -> float:
    """The unit to which numbers seem to have been rounded: 100, 5, 1, 0.01 or the like."""
    some = values[values > 0]
    some = some[:: len(some) // _SAMPLE + 1]
    for unit in (1000, 100, 10, 5, 1, 0.1, 0.01, 0.001):
        # A few round numbers may be chance.
        if (unit <= 1 or len(some) > 5) and np.allclose(
            some / unit, np.rint(some / unit), rtol=0, atol=1e-6
        ):
            return unit
    return 1e-4


def compare(totals: pd.DataFrame, parts: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """Each total that has parts, with their sum as `parts` and whether it `differs`."""
    sums = (
        parts.assign(withheld=parts.value.isna() & ~parts.blank)
        .groupby(key, as_index=False, sort=False)
        .agg(
            parts=("value", "sum"),
            terms=("value", "count"),
            withheld=("withheld", "any"),
            slack=("rounding", "max"),
        )
    )
    both = totals[totals.value.notna()].merge(sums[sums.terms > 0], on=key)
    # Errors of rounding add up to half a unit each at most, and to far less when they are many.
    units = np.minimum((both.terms + 1) / 2, 1.5 * np.sqrt(both.terms))
    allowed = units * np.maximum(both.slack, both.rounding) + 1e-9 * both.value
    excess = both.parts - both.value
    return both.assign(differs=(excess > allowed) | ((-excess > allowed) & ~both.withheld))


def check_totals(
    totals: pd.DataFrame, parts: pd.DataFrame, key: list[str], over: str, log: Log
) -> None:
    """Count totals that are not used, and warn if they are not the sums of their parts."""
    if totals.empty:
        return
    if log.quantity == "rates":
        log.skip(f"the rates over {over}")
        return
    compared = compare(totals, parts, key)
    log.totals += int(compared.numbers.sum())
    if len(compared):
        log.skip(f"{len(compared):,} totals over {over}, checked against their parts")
    if unchecked := totals.value.count() - len(compared):
        log.skip(f"{unchecked:,} totals over {over}, whose parts are not given")
    warn_of_mismatch(compared, over, log)


def warn_of_mismatch(compared: pd.DataFrame, over: str, log: Log) -> None:
    wrong = compared[compared.differs]
    if wrong.empty:
        return
    worst = wrong.loc[(wrong.parts - wrong.value).abs().idxmax()]
    years = wrong.time[wrong.time >= 0]
    cause = (
        "Some parts may be counted twice, or misread"
        if worst.parts > worst.value
        else "The file may list only some of the parts"
    )
    log.warn(
        "totals_differ",
        f"{len(wrong):,} of {len(compared):,} totals over {over} are not the sum of their parts"
        f"{f', in {spans(years)}' if len(years) else ''}; one is {worst.value:,.10g}, and its "
        f"parts add up to {worst.parts:,.10g}. {cause}",
    )


def find_subtotals(entries: pd.DataFrame, name: str, key: list[str]) -> list[str]:
    """The values of a dimension that are, in every cell, the sum of several next to them.

    So a country is found among its regions, and each region among its towns.
    """
    codes, levels = pd.factorize(entries[name])
    cells = entries.groupby(key, sort=False).ngroup().to_numpy()
    if not 2 < len(levels) <= _MOST_LEVELS or (cells.max() + 1) * len(levels) > 2e7:
        return []
    values = np.zeros((len(levels), cells.max() + 1))
    values[codes, cells] = entries.value.fillna(0)
    withheld = np.zeros(values.shape, dtype=bool)
    withheld[codes, cells] = entries.value.isna() & ~entries.blank
    sums, unit = values.sum(axis=1), entries.rounding.max()
    kept = list(range(len(levels)))
    # The smallest first, so that a run of parts no longer holds subtotals of its own.
    for level in np.argsort(sums, kind="stable"):
        at = kept.index(level)
        for side in (kept[at + 1 :], kept[:at][::-1], kept[:at] + kept[at + 1 :]):
            length = np.abs(np.cumsum(sums[side]) - sums[level]).argmin() + 1 if side else 0
            run = side[:length]
            seen = ~withheld[[level, *run]].any(axis=0)
            errors = np.abs(values[run].sum(axis=0) - values[level])[seen]
            # Small counts always agree to within rounding, so the whole must agree closely too.
            is_close = errors.sum() < 0.01 * values[level, seen].sum()
            if len(run) > 1 and is_close and errors.max() <= unit * (len(run) + 1) / 2:
                kept.remove(level)
                break
    return [text for level, text in enumerate(levels) if level not in kept]
