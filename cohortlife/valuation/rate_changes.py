"""How one projection differs from an earlier one: in what it gives, and in what it was given."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cohortlife.data.surface import Surface
from cohortlife.errors import InputError, Notice, about_population, spans
from cohortlife.options import Age, Options
from cohortlife.tables.annuities import payment_schedule, survival
from cohortlife.tables.completed import pick
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.populations import UNNAMED, choose_population, with_population
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.terms import Rate

Difference = dict[str, Any]


class Comparison(Options):
    age: Age = 65
    """Of the life expectancies and annuities."""
    interest: Rate = 0.02
    """For the annuities, which pay 1 a year in advance."""


class RatesWithSettings(NamedTuple):
    """One population's rates, and the settings that gave them."""

    rates: ProjectedRates
    settings: Mapping[str, Any]


def rate_changes(
    earlier: Mapping[str, RatesWithSettings],
    later: Mapping[str, RatesWithSettings],
    asked: Comparison,
    population: str | None = None,
) -> tuple[pd.DataFrame, list[Notice]]:
    """A row for each cohort that both hold. The table's `attrs` list the `differences`."""
    tables, differences, notices = {}, [], []
    for name, (old, new) in _pairs(earlier, later, population).items():
        with about_population(name):
            tables[name] = _cohort_table(old.rates, new.rates, asked)
        label = {"population": name} if name else {}
        differences += [label | each for each in _differences(old, new)]
        lead = f"Population {name!r}: " if name else ""
        notices += [Notice(n.code, lead + n.message) for n in _notices(old.rates, new.rates)]
    table = with_population(tables)
    table.attrs = {"differences": differences}
    return table, notices


def _pairs(
    earlier: Mapping[str, RatesWithSettings],
    later: Mapping[str, RatesWithSettings],
    population: str | None,
) -> dict[str, tuple[RatesWithSettings, RatesWithSettings]]:
    """Populations meet by name, unless each side has only one."""
    if population is not None:
        later = {population: choose_population(later, population)}
    if len(later) == len(earlier) == 1:
        [old], [(name, new)] = earlier.values(), later.items()
        return {name if population is None else UNNAMED: (old, new)}
    if lacking := [name for name in later if name not in earlier]:
        if UNNAMED in earlier:
            remedy = "The earlier result has one population, so choose one here with `population`."
        else:
            remedy = (
                f"The earlier result has the populations {', '.join(map(repr, earlier))}, and none "
                f"that matches {repr(lacking[0]) if lacking[0] else 'this one'}. Choose one, as "
                "JOB_ID/NAME or from Python as fit[NAME]."
            )
        raise InputError("since", remedy)
    return {n if population is None else UNNAMED: (earlier[n], new) for n, new in later.items()}


def _cohort_table(old: ProjectedRates, new: ProjectedRates, asked: Comparison) -> pd.DataFrame:
    before, after = _values(old, asked), _values(new, asked)
    cohorts = sorted(before.keys() & after.keys())
    if not cohorts:
        raise InputError(
            "age",
            f"No cohort has a table at age {asked.age} in both results. The earlier has "
            f"{spans(before) or 'none'}, and this one {spans(after) or 'none'}.",
        )
    columns: dict[str, Any] = {"cohort": cohorts}
    for at, name in enumerate(("ex", "annuity")):
        was, now = (np.array([each[c][at] for c in cohorts]) for each in (before, after))
        columns |= {f"earlier_{name}": was, name: now, f"{name}_change": now - was}
    return pd.DataFrame(columns)


def _values(rates: ProjectedRates, asked: Comparison) -> dict[int, tuple[float, float]]:
    """The life expectancy and the annuity of each cohort whose table holds the age."""
    completed, values = rates.central, {}
    completed.require_whole_of_life()
    years = int(completed.ages[-1]) + 1 - asked.age
    if years < 1:
        return {}
    weights = payment_schedule().discounted(asked.interest).weights(years)
    for cohort, first_age in completed.first_ages.items():
        if first_age <= asked.age:
            table = LifeTable(completed.of_cohort(cohort)[-years:], asked.age, rates.sex)
            values[cohort] = float(table.ex[0]), float(survival(table.qx) @ weights)
    return values


def _notices(old: ProjectedRates, new: ProjectedRates) -> Iterator[Notice]:
    if old.sex != new.sex:
        message = f"The earlier rates are of sex `{old.sex}`, and these of `{new.sex}`."
        yield Notice("different_sexes", message)
    for which, rates in (("earlier", old), ("later", new)):
        if rates.central.ends_early:
            last_age = rates.central.ages[-1]
            message = f"The {which} tables end at age {last_age}, so annuities pay nothing later."
            yield Notice("table_ends_early", message)
    yield from (Notice(n.code, f"The earlier result: {n.message}") for n in old.warnings)


def _differences(old: RatesWithSettings, new: RatesWithSettings) -> Iterator[Difference]:
    before, after = _data_facts(old.rates), _data_facts(new.rates)
    if old.rates.observed is not None and new.rates.observed is not None:
        shared = _revised(old.rates.observed, new.rates.observed)
        before, after = before | shared[0], after | shared[1]
    yield from _unequal("data", before, after)
    yield from _unequal("settings", _flat(old.settings), _flat(new.settings))


def _unequal(part: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Difference]:
    for name in {**old, **new}:
        if old.get(name) != new.get(name):
            yield {"part": part, "name": name, "earlier": old.get(name), "later": new.get(name)}


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted names. A bootstrap has no bearing on the central rates."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return {name: value for name, value in flat.items() if not name.startswith("bootstrap")}


def _data_facts(rates: ProjectedRates) -> dict[str, Any]:
    surface, facts = rates.observed, {"sex": rates.sex, "source": rates.description or None}
    if surface is None:
        return facts
    return facts | {
        "region": surface.region,
        "years": spans(surface.cell_years[surface.observed]),
        "ages": spans(surface.ages[surface.observed.any(axis=1)]),
        "deaths": float(surface.deaths.sum()),
        "exposure": float(surface.exposures.sum()),
    }


def _revised(old: Surface, new: Surface) -> tuple[dict[str, float], dict[str, float]]:
    """For each side, its totals over the cells that both have and that differ."""
    ages, cohorts = np.broadcast_arrays(new.ages[:, None], new.cohorts)
    shared = new.observed & (pick(old.exposures, old, ages, cohorts) > 0)
    before, after = {}, {}
    for name, was, now in (
        ("deaths", pick(old.deaths, old, ages, cohorts), new.deaths),
        ("exposure", pick(old.exposures, old, ages, cohorts), new.exposures),
    ):
        if (revised := shared & ~np.isclose(was, now, rtol=1e-9, atol=0)).any():
            label = f"{name} revised in {spans(new.cell_years[revised])}"
            before[label], after[label] = float(was[revised].sum()), float(now[revised].sum())
    return before, after
