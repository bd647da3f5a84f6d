"""The tables of a fit, as users of the library ask for them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from cohortlife.errors import InputError, Notice, announce
from cohortlife.fits.bootstrap import Bootstrap, Replicator
from cohortlife.options import validated
from cohortlife.result import Result
from cohortlife.tables.improvement import Shape, improvement_scale
from cohortlife.tables.intervals import Levels, bounds
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.lifelines import Line, cohort_line, period_line
from cohortlife.tables.measures import MEASURES
from cohortlife.tables.scenarios import ScenariosInMemory
from cohortlife.valuation.lives import Pairing
from cohortlife.valuation.terms import Annuities, read_annuities
from cohortlife.valuation.value_at_risk import ValueAtRisk

Cohorts = int | Iterable[int] | None
Columns = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """Completed life tables. After a bootstrap, its tables have intervals."""

    _result: Result

    def __repr__(self) -> str:
        name, cohorts = self._result.estimate.plan.settings.model.name, self.cohorts
        codes = [notice.code for notice in self.warnings]
        return f"<Projection by {name} of cohorts {cohorts[0]}-{cohorts[-1]}, warnings {codes}>"

    @property
    def cohorts(self) -> list[int]:
        """The cohorts that have a table."""
        return self._result.cohorts

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting as resolved, the seed included: enough to repeat the result."""
        bootstrap = self._result.bootstrap and self._result.bootstrap.model_dump(mode="json")
        return self._result.estimate.settings | {"bootstrap": bootstrap}

    @property
    def diagnostics(self) -> dict[str, Any]:
        return dict(self._result.estimate.diagnostics)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self._result.warnings

    def bootstrap(
        self, *, progress: Callable[[float], None] | None = None, **settings: Any
    ) -> "Projection":
        """The same result with scenarios. Takes `replicates`, `paths`, `method` and `seed`."""
        bootstrap, plan = validated(Bootstrap, settings), self._result.estimate.plan
        bootstrap.check(plan)
        replicator = Replicator(self._result.estimate, bootstrap)
        batches = []
        for replicates in bootstrap.batches(plan):
            batches.append(replicator.run(replicates))
            if progress:
                progress(replicates.stop / bootstrap.replicates)
        notices = bootstrap.verdict([cause for batch in batches for cause in batch.failures])
        announce(notices)
        scenarios = ScenariosInMemory(batches, bootstrap.paths)
        return Projection(Result(self._result.estimate, scenarios, bootstrap, tuple(notices)))

    def life_table(
        self,
        cohort: Cohorts = None,
        *,
        year: int | None = None,
        rates: Literal["fitted", "observed"] = "fitted",
        levels: Levels = None,
    ) -> pd.DataFrame:
        """The tables of some cohorts, or of all; or with `year`, that year's period table."""
        levels, scenarios = self._result.intervals(levels)
        if rates not in ("fitted", "observed"):
            raise InputError("rates", "rates is either fitted or observed.")
        if year is not None and cohort is not None:
            raise InputError("year", "Give cohort for cohort tables or year for a period table.")
        estimate, chosen = self._result.estimate, self._result.chosen(_listed(cohort))
        lines: Iterable[Line] = (
            (cohort_line(estimate, scenarios, each) for each in chosen)
            if year is None
            else [period_line(estimate, scenarios, _whole("year", year))]
        )

        def columns(line: Line) -> Columns:
            if rates == "observed":
                line = line.with_observed_rates(estimate.plan.surface)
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
        levels, scenarios = self._result.intervals(levels)
        age = _whole("age", age)

        def columns(each: int) -> Columns:
            line = cohort_line(self._result.estimate, scenarios, each)
            rates = line.rates[:, age - line.ages[0] :]
            table = LifeTable(rates, age, self._result.sex)
            values = {name: measure(table)[:, None] for name, measure in MEASURES.items()}
            return {"cohort": [each]} | _central(values) | _bounds(values, levels)

        return _frame(map(columns, self._result.chosen(_listed(cohort), age)))

    def rates(
        self,
        *,
        age: int | None = None,
        cohort: Cohorts = None,
        year: int | None = None,
        levels: Levels = None,
    ) -> pd.DataFrame:
        """mx and qx in the cells that match every filter given."""
        levels, scenarios = self._result.intervals(levels)
        age = None if age is None else _whole("age", age)
        chosen = self._result.chosen(_listed(cohort), age)
        if year is not None:
            year = _whole("year", year)
            firsts, last = self._result.completed.first_ages, self._result.completed.ages[-1]
            chosen = [
                c for c in chosen if firsts[c] <= year - c <= last and age in (None, year - c)
            ]
            if not chosen:
                if age is not None:
                    self._result.completed.require(year - age, "year", age)
                raise InputError("year", f"No completed cell in {year} matches the filters.")

        def columns(each: int) -> Columns:
            line = cohort_line(self._result.estimate, scenarios, each)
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
        if not isinstance(second_lives, Projection | None):
            raise InputError("second_lives", "Give second_lives as the result of a fit.")
        table, notices = self._result.value_annuities(
            read_annuities(annuities), levels, {None: (second_lives or self)._result}, pairing
        )
        announce(notices)
        return table

    def value_at_risk(self, annuities: Annuities, **settings: Any) -> pd.DataFrame:
        """The capital that each annuity needs against one year's news of mortality.

        Takes `replicates`, `level` and `seed`, and gives them back in the frame's `attrs`.
        """
        asked = validated(ValueAtRisk, {"annuities": read_annuities(annuities), **settings})
        announce(asked.check(self._result.estimate))
        revaluations = asked.run(self._result.estimate, range(asked.replicates))
        table, notices = asked.capital(self._result.estimate, [revaluations])
        announce(notices)
        table.attrs.update(asked.model_dump(exclude={"annuities"}))
        return table

    def improvement_scale(
        self, *, first_year: int | None = None, last_year: int | None = None, shape: Shape = "long"
    ) -> pd.DataFrame:
        """1 - q(age, year) / q(age, year - 1). As a `grid`, ages run down and years across."""
        completed, sex = self._result.completed, self._result.sex
        table, notices = improvement_scale(completed, sex, first_year, last_year, shape)
        announce(notices)
        return table

    def scenarios(self, cohort: Cohorts = None) -> pd.DataFrame:
        """The simulated mx of some cohorts, or of all, with a row for each scenario and age."""
        return pd.concat(self._result.scenario_tables(_listed(cohort)), ignore_index=True)

    def parameters(self, *, levels: Levels = None) -> pd.DataFrame:
        """The estimates, one to a row. Their intervals are over the bootstrap's refits."""
        levels, scenarios = self._result.intervals(levels)
        table = self._result.estimate.parameters.astype({"year": "Int64", "cohort": "Int64"})
        if (table["age"].dropna() % 1 == 0).all():
            table = table.astype({"age": "Int64"})
        if scenarios is None:
            return table
        return table.assign(**bounds("value", scenarios.parameters(), levels))

    def residuals(self) -> pd.DataFrame:
        """Each observed cell with its fitted deaths; its deviance residual if it had weight."""
        surface = self._result.estimate.plan.surface
        return surface.cells().assign(
            fitted_deaths=(surface.exposures * self._result.estimate.fitted_rates)[
                surface.observed
            ],
            residual=self._result.estimate.residuals[surface.observed],
        )

    def _table(self, rates: Any, line: Line) -> LifeTable:
        return LifeTable(rates, int(line.ages[0]), self._result.sex)


def result_of(projection: Projection) -> Result:
    """For the project's own code. It is not a method, since every method is promised to users."""
    return projection._result


def _whole(name: str, value: Any) -> int:
    """An age or a year, which a DataFrame may hold as a float."""
    if not (isinstance(value, Real) and float(value).is_integer()):
        raise InputError(name, f"{name} is {value!r:.60}; give a whole number.")
    return int(float(value))


def _listed(cohort: Cohorts) -> list[int] | None:
    if cohort is None:
        return None
    is_several = isinstance(cohort, Iterable) and not isinstance(cohort, str)
    return [_whole("cohort", each) for each in (cohort if is_several else [cohort])]  # type: ignore[union-attr]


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
