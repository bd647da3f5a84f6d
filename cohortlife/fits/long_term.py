"""Put a long-term rate that the user chose in place of a model's own future trend."""

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface
from cohortlife.errors import FitError, InputError, Notice, spans
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.life_table import LifeTable, central_rates
from cohortlife.tables.long_term import LongTerm

# The starting improvement is the slope of log q over so many years, so that no one year sets it.
TREND_YEARS = 5


def resolve_long_term(asked: LongTerm | None, observed: Surface) -> LongTerm | None:
    if asked is None:
        return None
    first, last = int(observed.years[0]), int(observed.years[-1])
    if asked.from_year is not None and asked.from_year <= first:
        raise InputError(
            "long_term.from_year",
            f"The data start in {first}, so they give no improvement in {asked.from_year}. Give a "
            f"later from_year, or leave it out to start from {last}.",
        )
    return asked.model_copy(update={"from_year": asked.from_year or last})


def long_term_warnings(long_term: LongTerm | None, observed: Surface) -> list[Notice]:
    last = int(observed.years[-1])
    if long_term is None or (start := long_term.from_year or last) >= last:
        return []
    message = (
        f"The long-term rate takes over after {start}, so the rates of "
        f"{spans(range(start + 1, last + 1))} do not follow their data. If these are the settings "
        "of an earlier fit, leave out `long_term.from_year`."
    )
    return [Notice("long_term_replaces_data", message)]


def long_term_factors(long_term: LongTerm, trend: CompletedRates, observed: Surface) -> Floats:
    """What multiplies the closed rates of a model's trend, so that they improve as chosen."""
    ages = trend.ages
    elapsed, usable, logs, slopes = _trend_of_q(long_term, trend, observed)

    # An age that no cohort has in `from_year` is carried back to it along its own slope.
    nearest = _first(usable & (elapsed >= 0), 1)
    levels = ((logs - slopes[:, None] * elapsed) * nearest).sum(axis=1, keepdims=True)
    improvements = long_term.improvements(ages, -np.expm1(slopes), max(int(elapsed.max()), 1))
    falls = np.take_along_axis(np.log1p(-improvements).cumsum(axis=1), elapsed.clip(1) - 1, axis=1)
    chosen = central_rates(np.exp(levels + falls).clip(max=1).T, int(ages[0]), observed.sex).T
    factors = np.where(usable & (elapsed > 0), chosen / trend.rates, 1.0)
    # The open age has no q of its own, so it moves with the age before it.
    factors[-1, :-1] = np.where(elapsed[-1, :-1] > 0, factors[-2, 1:], 1.0)
    factors[-1, -1] = factors[-2, -1]
    return factors


def initial_improvements(long_term: LongTerm, trend: CompletedRates, observed: Surface) -> Floats:
    """Each age's improvement in `from_year`, from which the long-term rate takes over."""
    return -np.expm1(_trend_of_q(long_term, trend, observed)[-1])


def _trend_of_q(
    long_term: LongTerm, trend: CompletedRates, observed: Surface
) -> tuple[Ints, Mask, Floats, Floats]:
    """Each cell's years since `from_year`, whether it has a q, and its log q; each age's slope."""
    last_seen = int(observed.years[-1])
    ages, start = trend.ages, long_term.from_year or last_seen
    elapsed = ages[:, None] + trend.cohorts - start
    qx = LifeTable(trend.rates.T, int(ages[0]), observed.sex).qx.T
    usable = trend.held & (qx < 1)
    logs = np.log(np.where(usable, qx, 1))
    # A forecast has no yearly noise. Among the data, the years on both sides are averaged.
    earliest = 1 if start >= last_seen else -(TREND_YEARS // 2)
    slopes = _slopes(logs, elapsed, _first(usable & (elapsed >= earliest), TREND_YEARS), ages)
    return elapsed, usable, logs, slopes


def _first(cells: Mask, count: int) -> Mask:
    return cells & (cells.cumsum(axis=1) <= count)


def _slopes(logs: Floats, years: Ints, cells: Mask, ages: Ints) -> Floats:
    """Each age's least-squares slope over its cells. An age with too few takes its neighbours'."""
    counts = cells.sum(axis=1)
    if not (known := counts > 1).any():
        raise FitError(
            "A long-term rate starts from the fit's own improvements, which need two cohorts that "
            "live past `from_year`. Fit more cohorts, or give an earlier from_year."
        )
    centred = cells * (years - ((years * cells).sum(axis=1) / counts.clip(1))[:, None])
    slopes = (centred * logs)[known].sum(axis=1) / (centred**2)[known].sum(axis=1)
    return np.asarray(np.interp(ages, ages[known], slopes))
