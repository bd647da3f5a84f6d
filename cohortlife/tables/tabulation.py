"""Projected rates as the tables that users ask for, with intervals where there are scenarios."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats
from cohortlife.errors import InputError, NoScenariosError
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.intervals import Levels, bounds
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.lifelines import Line, cohort_line, period_line
from cohortlife.tables.measures import MEASURES
from cohortlife.tables.projected import ProjectedRates

Cohorts = int | Iterable[int] | None
"""One year of birth, several, or None for all."""
RateSource = Literal["fitted", "observed"]
_Columns = dict[str, Any]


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
    lines: Iterable[Line] = (
        (cohort_line(projected, each) for each in _chosen(projected.central, cohort))
        if year is None
        else [period_line(projected, _whole("year", year))]
    )

    def columns(line: Line) -> _Columns:
        if rates == "observed" and projected.observed is not None:
            line = line.with_observed_rates(projected.observed)
        central, whole = (
            LifeTable(mx, int(line.ages[0]), projected.sex) for mx in (line.rates[0], line.rates)
        )
        names = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
        spread = {name: getattr(whole, name) for name in ("mx", "qx", "lx", "ex") if levels}
        values = {name: getattr(central, name) for name in names}
        return line.labels() | values | {"source": line.sources} | _bounds(spread, levels)

    return projected.central.with_own_qx(_frame(map(columns, lines)))


def summary_table(
    projected: ProjectedRates, age: int, cohort: Cohorts, levels: Levels
) -> pd.DataFrame:
    projected, levels = projected.for_levels(levels)
    age = _whole("age", age)
    projected.central.require_whole_of_life()

    def columns(each: int) -> _Columns:
        line = cohort_line(projected, each)
        table = LifeTable(line.rates[:, age - line.ages[0] :], age, projected.sex)
        values = {name: measure(table)[:, None] for name, measure in MEASURES.items()}
        return {"cohort": [each]} | _central(values) | _bounds(values, levels)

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

    def columns(each: int) -> _Columns:
        line = cohort_line(projected, each)
        only = age if year is None else year - each
        cells = np.s_[:] if only is None else line.ages == only
        qx = LifeTable(line.rates, int(line.ages[0]), projected.sex).qx
        values = {"mx": line.rates[:, cells], "qx": qx[:, cells]}
        labels = {name: values[cells] for name, values in line.labels().items()}
        return labels | _central(values) | _bounds(values, levels)

    return central.with_own_qx(_frame(map(columns, chosen)))


def scenario_tables(projected: ProjectedRates, cohort: Cohorts) -> Iterator[pd.DataFrame]:
    """A table for each cohort in turn. Any refusal comes at once, before a reply has begun."""
    scenarios, firsts = projected.scenarios, projected.central.first_ages
    if scenarios is None:
        raise NoScenariosError(
            "scenarios", f"There are no scenarios. {projected.central.for_scenarios}"
        )
    chosen = _chosen(projected.central, cohort)
    return (_scenario_table(scenarios.of_cohort(each), each, firsts[each]) for each in chosen)


def _scenario_table(rates: Floats, cohort: int, first_age: int) -> pd.DataFrame:
    """One cohort's rates (scenario, age), a cell to a row. Narrow types, since rows are many."""
    count, width = rates.shape
    ages = np.tile(np.arange(first_age, first_age + width, dtype=np.int32), count)
    return pd.DataFrame(
        {
            "scenario": np.repeat(np.arange(1, count + 1, dtype=np.int32), width),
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


def _central(values: Mapping[str, Any]) -> _Columns:
    return {name: each[0] for name, each in values.items()}


def _bounds(values: Mapping[str, Any], levels: Sequence[float]) -> _Columns:
    """Intervals of values whose first row is central and whose other rows are scenarios."""
    columns: _Columns = {}
    for name, each in values.items():
        columns |= bounds(name, each[1:], levels) if levels else {}
    return columns


def _frame(parts: Iterator[_Columns]) -> pd.DataFrame:
    # Copied at once, so that a view does not keep a cohort's scenarios in memory.
    kept = [{name: np.array(values) for name, values in part.items()} for part in parts]
    return pd.DataFrame({name: np.concatenate([part[name] for part in kept]) for name in kept[0]})
