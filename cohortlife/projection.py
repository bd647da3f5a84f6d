"""The result of a fit, and the tables that are read from it."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from cohortlife.errors import CohortlifeWarning, InputError, NoScenariosError, Notice
from cohortlife.estimate import Estimate
from cohortlife.models.references import Baseline
from cohortlife.options import validated
from cohortlife.tables.improvement import Shape, improvement_scale
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.lifelines import Line, cohort_line, period_line
from cohortlife.tables.measures import MEASURES
from cohortlife.tables.scenario_rates import scenario_rates
from cohortlife.uncertainty.bootstrap import Bootstrap, Replicator
from cohortlife.uncertainty.intervals import Levels, bounds, resolve_levels
from cohortlife.uncertainty.scenarios import Scenarios, ScenariosInMemory
from cohortlife.valuation.annuities import Valuer
from cohortlife.valuation.lives import Lives, Pairing
from cohortlife.valuation.terms import Annuities, Annuity, read_annuities
from cohortlife.valuation.value_at_risk import ValueAtRisk

Cohorts = int | Iterable[int] | None
Columns = dict[str, Any]
Others = Mapping[str | None, "Projection"]


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """Completed life tables. After a bootstrap, its tables have intervals."""

    _estimate: Estimate
    _scenarios: Scenarios | None = None
    _bootstrap: Bootstrap | None = None
    _notices: tuple[Notice, ...] = ()

    def __repr__(self) -> str:
        name, cohorts = self._estimate.plan.settings.model.name, self.cohorts
        codes = [notice.code for notice in self.warnings]
        return f"<Projection by {name} of cohorts {cohorts[0]}-{cohorts[-1]}, warnings {codes}>"

    @property
    def cohorts(self) -> list[int]:
        """The cohorts that have a table."""
        return list(self._estimate.completed.first_ages)

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting as resolved, the seed included: enough to repeat the result."""
        bootstrap = self._bootstrap and self._bootstrap.model_dump(mode="json")
        return self._estimate.settings | {"bootstrap": bootstrap}

    @property
    def diagnostics(self) -> dict[str, Any]:
        return dict(self._estimate.diagnostics)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self._estimate.warnings + self._notices

    def bootstrap(
        self, *, progress: Callable[[float], None] | None = None, **settings: Any
    ) -> "Projection":
        """The same result with scenarios. Takes `replicates`, `paths`, `method` and `seed`."""
        bootstrap, plan = validated(Bootstrap, settings), self._estimate.plan
        bootstrap.check(plan)
        replicator = Replicator(self._estimate, bootstrap)
        batches = []
        for replicates in bootstrap.batches(plan):
            batches.append(replicator.run(replicates))
            if progress:
                progress(replicates.stop / bootstrap.replicates)
        notices = bootstrap.verdict([cause for batch in batches for cause in batch.failures])
        announce(notices)
        return Projection(
            self._estimate, ScenariosInMemory(batches, bootstrap.paths), bootstrap, tuple(notices)
        )

    def life_table(
        self,
        cohort: Cohorts = None,
        *,
        year: int | None = None,
        rates: Literal["fitted", "observed"] = "fitted",
        levels: Levels = None,
    ) -> pd.DataFrame:
        """The tables of some cohorts, or of all; or with `year`, that year's period table."""
        levels, scenarios = self._intervals(levels)
        if rates not in ("fitted", "observed"):
            raise InputError("rates", "rates is either fitted or observed.")
        if year is not None and cohort is not None:
            raise InputError("year", "Give cohort for cohort tables or year for a period table.")
        lines: Iterable[Line] = (
            (cohort_line(self._estimate, scenarios, each) for each in self._chosen(cohort))
            if year is None
            else [period_line(self._estimate, scenarios, year)]
        )

        def columns(line: Line) -> Columns:
            if rates == "observed":
                line = line.with_observed_rates(self._estimate.plan.surface)
            central, whole = self._table(line.rates[0], line), self._table(line.rates, line)
            names = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
            spread = {name: getattr(whole, name) for name in ("mx", "qx", "lx", "ex") if levels}
            values = {name: getattr(central, name) for name in names}
            return line.labels() | values | {"source": line.sources} | _bounds(spread, levels)

        return _frame(map(columns, lines))

    def summary(
        self, age: int = 65, *, cohort: Cohorts = None, levels: Levels = None
    ) -> pd.DataFrame:
        """Life expectancy and other measures at `age`, for each cohort whose table holds it."""
        levels, scenarios = self._intervals(levels)

        def columns(each: int) -> Columns:
            line = cohort_line(self._estimate, scenarios, each)
            rates = line.rates[:, age - line.ages[0] :]
            table = LifeTable(rates, age, self._estimate.plan.surface.sex)
            values = {name: measure(table)[:, None] for name, measure in MEASURES.items()}
            return {"cohort": [each]} | _central(values) | _bounds(values, levels)

        return _frame(map(columns, self._chosen(cohort, age)))

    def rates(
        self,
        *,
        age: int | None = None,
        cohort: Cohorts = None,
        year: int | None = None,
        levels: Levels = None,
    ) -> pd.DataFrame:
        """mx and qx in the cells that match every filter given."""
        levels, scenarios = self._intervals(levels)
        chosen = self._chosen(cohort, age)
        if year is not None:
            firsts, last = self._estimate.completed.first_ages, self._estimate.completed.ages[-1]
            chosen = [
                c for c in chosen if firsts[c] <= year - c <= last and age in (None, year - c)
            ]
            if not chosen:
                if age is not None:
                    self._estimate.completed.require(year - age, "year", age)
                raise InputError("year", f"No completed cell in {year} matches the filters.")

        def columns(each: int) -> Columns:
            line = cohort_line(self._estimate, scenarios, each)
            only = age if year is None else year - each
            cells = np.s_[:] if only is None else line.ages == only
            values = {"mx": line.rates[:, cells], "qx": self._table(line.rates, line).qx[:, cells]}
            labels = {name: values[cells] for name, values in line.labels().items()}
            return labels | _central(values) | _bounds(values, levels)

        return _frame(map(columns, chosen))

    def annuities(
        self,
        annuities: Annuities,
        *,
        levels: Levels = None,
        second_lives: "Projection | None" = None,
        pairing: Pairing = "rank",
    ) -> pd.DataFrame:
        """The value of 1 a year for each annuity, in order.

        Each has `cohort`, `age` and `interest`, and may have any other field of `Annuity`. A
        `second_life` follows the tables of `second_lives`, or else these.
        """
        if pairing not in get_args(Pairing):
            raise InputError("pairing", "pairing is either rank or independent.")
        others: Others = {} if second_lives is None else {None: second_lives}
        table, notices = self._value_annuities(read_annuities(annuities), levels, others, pairing)
        announce(notices)
        return table

    def value_at_risk(self, annuities: Annuities, **settings: Any) -> pd.DataFrame:
        """The capital that each annuity needs against one year's news of mortality.

        Takes `replicates`, `level` and `seed`, and gives them back in the frame's `attrs`.
        """
        asked = validated(ValueAtRisk, {"annuities": read_annuities(annuities), **settings})
        announce(asked.check(self._estimate))
        revaluations = asked.run(self._estimate, range(asked.replicates))
        table, notices = asked.capital(self._estimate, [revaluations])
        announce(notices)
        table.attrs.update(asked.model_dump(exclude={"annuities"}))
        return table

    def improvement_scale(
        self, *, first_year: int | None = None, last_year: int | None = None, shape: Shape = "long"
    ) -> pd.DataFrame:
        """1 - q(age, year) / q(age, year - 1). As a `grid`, ages run down and years across."""
        table, notices = self._improvement_scale(first_year, last_year, shape)
        announce(notices)
        return table

    def scenarios(self, cohort: Cohorts = None) -> pd.DataFrame:
        """The simulated mx of some cohorts, or of all, with a row for each scenario and age."""
        return pd.concat(self._scenario_tables(cohort), ignore_index=True)

    def parameters(self, *, levels: Levels = None) -> pd.DataFrame:
        """The estimates, one to a row. Their intervals are over the bootstrap's refits."""
        levels, scenarios = self._intervals(levels)
        table = self._estimate.parameters.astype({"year": "Int64", "cohort": "Int64"})
        if (table["age"].dropna() % 1 == 0).all():
            table = table.astype({"age": "Int64"})
        if scenarios is None:
            return table
        return table.assign(**bounds("value", scenarios.parameters(), levels))

    def residuals(self) -> pd.DataFrame:
        """Each observed cell with its fitted deaths; its deviance residual if it had weight."""
        surface = self._estimate.plan.surface
        return surface.cells().assign(
            fitted_deaths=(surface.exposures * self._estimate.fitted_rates)[surface.observed],
            residual=self._estimate.residuals[surface.observed],
        )

    def _value_annuities(
        self, annuities: Sequence[Annuity], levels: Levels, others: Others, pairing: Pairing
    ) -> tuple[pd.DataFrame, list[Notice]]:
        levels, _ = self._intervals(levels)
        lives = {
            each: Lives(each._estimate, each._scenarios if levels else None)
            for each in (self, *others.values())
        }
        valuer = Valuer(lives[self], {key: lives[each] for key, each in others.items()}, pairing)
        return valuer.table(annuities, levels)

    def _improvement_scale(
        self, first_year: int | None, last_year: int | None, shape: Shape
    ) -> tuple[pd.DataFrame, list[Notice]]:
        completed, sex = self._estimate.completed, self._estimate.plan.surface.sex
        return improvement_scale(completed, sex, first_year, last_year, shape)

    def _scenario_tables(self, cohort: Cohorts) -> Iterator[pd.DataFrame]:
        """A cohort at a time. Any refusal comes at once, before a reply has begun."""
        scenarios, firsts = self._scenarios, self._estimate.completed.first_ages
        if scenarios is None:
            raise NoScenariosError("scenarios", "This fit has no scenarios. Bootstrap it first.")
        return (scenario_rates(scenarios.of_cohort(c), c, firsts[c]) for c in self._chosen(cohort))

    def _as_baseline(self) -> Baseline:
        estimate = self._estimate
        return Baseline(
            estimate.completed, self._scenarios, estimate.plan.surface.sex, self.warnings
        )

    def _intervals(self, levels: Levels) -> tuple[tuple[float, ...], Scenarios | None]:
        resolved = resolve_levels(levels, has_scenarios=self._scenarios is not None)
        return resolved, self._scenarios if resolved else None

    def _chosen(self, cohort: Cohorts, age: int | None = None) -> list[int]:
        completed = self._estimate.completed
        if cohort is not None:
            asked = cohort if isinstance(cohort, Iterable) else [cohort]
            if not (chosen := list(dict.fromkeys(int(each) for each in asked))):
                raise InputError("cohort", "Name at least one cohort, or leave it out for all.")
            for each in chosen:
                completed.require(each, age=age)
            return chosen
        if age is None:
            return self.cohorts
        lowest, last = min(completed.first_ages.values()), completed.ages[-1]
        if not lowest <= age <= last:
            raise InputError(
                "age", f"The tables cover ages {lowest}-{last}; fit again with other `ages`."
            )
        return [each for each, first in completed.first_ages.items() if first <= age]

    def _table(self, rates: Any, line: Line) -> LifeTable:
        return LifeTable(rates, int(line.ages[0]), self._estimate.plan.surface.sex)


def announce(notices: Iterable[Notice]) -> None:
    for notice in notices:
        warnings.warn(f"{notice.code}: {notice.message}", CohortlifeWarning, stacklevel=3)


def _central(values: Mapping[str, Any]) -> Columns:
    return {name: each[0] for name, each in values.items()}


def _bounds(values: Mapping[str, Any], levels: Sequence[float]) -> Columns:
    """Intervals of values whose first row is central and whose other rows are scenarios."""
    columns: Columns = {}
    for name, each in values.items():
        columns |= bounds(name, each[1:], levels) if levels else {}
    return columns


def _frame(parts: Iterator[Columns]) -> pd.DataFrame:
    # Copied at once, so that a view does not keep a cohort's scenarios in memory.
    kept = [{name: np.array(values) for name, values in part.items()} for part in parts]
    return pd.DataFrame({name: np.concatenate([part[name] for part in kept]) for name in kept[0]})
