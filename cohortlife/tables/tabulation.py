"""Projected rates as the tables that users ask for, with intervals where there are scenarios."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats
from cohortlife.errors import InputError, NoScenariosError
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.intervals import Levels, bounds, bounds_in_pieces, joined
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.lifelines import Line, cohort_line, period_line
from cohortlife.tables.measures import MEASURES
from cohortlife.tables.pieces import ALL, pieces
from cohortlife.tables.projected import ProjectedRates
from cohortlife.tables.scenarios import Scenarios

Cohorts = int | Iterable[int] | None
"""One year of birth, several, or None for all."""
RateSource = Literal["fitted", "observed"]
_Columns = dict[str, Any]
_ReadLine = Callable[[ProjectedRates, int, slice], Line]

ESTIMATES_AT_ONCE, MOST_REPLICATES = 4_000_000, 100_000


def life_tables(
    projected: ProjectedRates, cohort: Cohorts, year: int | None, rates: RateSource, levels: Levels
) -> pd.DataFrame:
    projected, levels = projected.for_levels(levels)
    if rates not in ("fitted", "observed"):
        raise InputError("rates", "rates is either fitted or observed.")
    if rates == "observed" and projected.observed is None:
        raise InputError("rates", "A basis has no observed rates; leave `rates` out.")
    projected.central.require_whole_of_life()
    if year is not None and cohort is not None:
        raise InputError("year", "Give cohort for cohort tables or year for a period table.")
    chosen = _chosen(projected.central, cohort) if year is None else [_whole("year", year)]
    read_fitted: _ReadLine = cohort_line if year is None else period_line

    def read(source: ProjectedRates, each: int, rows: slice) -> Line:
        line = read_fitted(source, each, rows)
        if rates == "observed" and projected.observed is not None:
            return line.with_observed_rates(projected.observed)
        return line

    def spread(line: Line) -> _Columns:
        whole = LifeTable(line.rates, int(line.ages[0]), projected.sex)
        return {name: getattr(whole, name) for name in ("mx", "qx", "lx", "ex")}

    def columns(each: int) -> _Columns:
        line = read(projected.without_scenarios(), each, ALL)
        central = LifeTable(line.rates[0], int(line.ages[0]), projected.sex)
        names = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
        values = {name: getattr(central, name) for name in names}
        intervals = _bounds(projected, lambda rows: spread(read(projected, each, rows)), levels)
        return line.labels() | values | {"source": line.sources} | intervals

    return projected.central.with_own_qx(_frame(map(columns, chosen)))


def summary_table(
    projected: ProjectedRates, age: int, cohort: Cohorts, levels: Levels
) -> pd.DataFrame:
    projected, levels = projected.for_levels(levels)
    age = _whole("age", age)
    projected.central.require_whole_of_life()

    def measures(line: Line) -> _Columns:
        table = LifeTable(line.rates[:, age - line.ages[0] :], age, projected.sex)
        return {name: measure(table)[:, None] for name, measure in MEASURES.items()}

    def columns(each: int) -> _Columns:
        return {"cohort": [each]} | _with_bounds(projected, each, measures, levels)

    return _frame(map(columns, _chosen(projected.central, cohort, age)))


def rate_table(
    projected: ProjectedRates, age: int | None, cohort: Cohorts, year: int | None, levels: Levels
) -> pd.DataFrame:
    projected, levels = projected.for_levels(levels)
    central, age = projected.central, None if age is None else _whole("age", age)
    chosen = _chosen(central, cohort, age)
    if year is not None:
        year, firsts, last = _whole("year", year), central.first_ages, central.ages[-1]
        chosen = [c for c in chosen if firsts[c] <= year - c <= last and age in (None, year - c)]
        if not chosen:
            if age is not None:
                central.require(year - age, "year", age)
            raise InputError("year", f"No completed cell in {year} matches the filters.")

    def cells_of(line: Line) -> Any:
        only = age if year is None else year - line.cohorts
        return np.s_[:] if only is None else line.ages == only

    def values(line: Line) -> _Columns:
        qx, cells = LifeTable(line.rates, int(line.ages[0]), projected.sex).qx, cells_of(line)
        return {"mx": line.rates[:, cells], "qx": qx[:, cells]}

    def columns(each: int) -> _Columns:
        line = cohort_line(projected.without_scenarios(), each)
        labels = {name: values[cells_of(line)] for name, values in line.labels().items()}
        return labels | _with_bounds(projected, each, values, levels)

    return central.with_own_qx(_frame(map(columns, chosen)))


def parameter_bounds(scenarios: Scenarios, count: int, levels: Sequence[float]) -> _Columns:
    """The intervals of `count` parameters over the refits, a group of them at a time."""
    size = ESTIMATES_AT_ONCE // min(sum(scenarios.sizes()), MOST_REPLICATES)
    groups = pieces(count, size)
    return joined([bounds("value", scenarios.parameters(group), levels) for group in groups])


def scenario_tables(projected: ProjectedRates, cohort: Cohorts) -> Iterator[pd.DataFrame]:
    """Each cohort in turn, in pieces. Any refusal comes at once, before a reply has begun."""
    scenarios, firsts = projected.scenarios, projected.central.first_ages
    if scenarios is None:
        raise NoScenariosError(
            "scenarios", f"There are no scenarios. {projected.central.for_scenarios}"
        )
    chosen = _chosen(projected.central, cohort)
    return (
        _scenario_table(scenarios.of_cohort(each, rows), rows.start + 1, each, firsts[each])
        for each in chosen
        for rows in pieces(projected.scenario_count)
    )


def _scenario_table(rates: Floats, first: int, cohort: int, first_age: int) -> pd.DataFrame:
    """One cohort's rates (scenario, age), a cell to a row. Narrow types, since rows are many."""
    count, width = rates.shape
    ages = np.tile(np.arange(first_age, first_age + width, dtype=np.int32), count)
    return pd.DataFrame(
        {
            "scenario": np.repeat(np.arange(first, first + count, dtype=np.int32), width),
            "cohort": np.full_like(ages, cohort),
            "age": ages,
            "year": ages + cohort,
            "mx": rates.astype(np.float32).ravel(),
        }
    )


def _chosen(central: CompletedRates, cohort: Cohorts, age: int | None = None) -> list[int]:
    """The cohorts asked for, or all of them. Each one's table holds `age`."""
    if cohort is not None:
        given = cohort if isinstance(cohort, Iterable) and not isinstance(cohort, str) else [cohort]
        if not (chosen := list(dict.fromkeys(_whole("cohort", each) for each in given))):
            raise InputError("cohort", "Name at least one cohort, or leave it out for all.")
        for each in chosen:
            central.require(each, age=age)
        return chosen
    if age is None:
        return central.completed_cohorts
    lowest, last = min(central.first_ages.values()), central.ages[-1]
    if not lowest <= age <= last:
        message = f"The tables cover ages {lowest}-{last}. {central.for_other_ages}"
        raise InputError("age", message)
    return [each for each, first in central.first_ages.items() if first <= age]


def _whole(name: str, value: Any) -> int:
    """An age or a year, which a DataFrame may hold as a float."""
    if not (isinstance(value, Real) and float(value).is_integer()):
        raise InputError(name, f"{name} is {value!r:.60}; give a whole number.")
    return int(float(value))


def _with_bounds(
    projected: ProjectedRates,
    cohort: int,
    measure: Callable[[Line], _Columns],
    levels: Sequence[float],
) -> _Columns:
    """What `measure` finds on a cohort's central rates, then its intervals."""
    central = measure(cohort_line(projected.without_scenarios(), cohort))
    intervals = _bounds(
        projected, lambda rows: measure(cohort_line(projected, cohort, rows)), levels
    )
    return {name: each[0] for name, each in central.items()} | intervals


def _bounds(
    projected: ProjectedRates, read: Callable[[slice], Mapping[str, Any]], levels: Sequence[float]
) -> _Columns:
    """Intervals of values whose first row is central and whose other rows are scenarios."""
    return bounds_in_pieces(
        lambda rows: {name: each[1:] for name, each in read(rows).items()},
        projected.scenario_count,
        levels,
    )


def _frame(parts: Iterator[_Columns]) -> pd.DataFrame:
    return pd.DataFrame(joined(list(parts)))
