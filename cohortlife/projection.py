"""The result of a fit, as users of the library see it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import pandas as pd

from cohortlife.errors import InputError, Notice, announce
from cohortlife.fits.bootstrap import Bootstrap, run_bootstrap
from cohortlife.fits.estimate import Estimate
from cohortlife.fits.joint import JointEstimate
from cohortlife.fits.resampling import ResamplingMethod
from cohortlife.models.base import within
from cohortlife.options import from_arguments, refusing_unknown_settings
from cohortlife.tables import tabulation
from cohortlife.tables.components import SHARES, component_table
from cohortlife.tables.improvement import ScaleShape, improvement_scale
from cohortlife.tables.intervals import Levels, bounds
from cohortlife.tables.projected import ProjectedRates
from cohortlife.tables.tabulation import Cohorts, RateSource
from cohortlife.valuation.annuities import value_annuities
from cohortlife.valuation.rate_changes import Comparison, Source, rate_changes
from cohortlife.valuation.survival import CouplePairing
from cohortlife.valuation.terms import Annuities, Annuity, in_population, read_annuities
from cohortlife.valuation.value_at_risk import ValueAtRisk


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """One population's completed life tables, from `fit`. After a bootstrap they have intervals.

    The examples of its methods use this one, of synthetic women.

    Example:
        >>> projection = cohortlife.fit(cohortlife.example(), "cbd")
        >>> projection
        <Projection by cbd of cohorts ...>
    """

    _fit: JointEstimate
    _name: str
    _rates: ProjectedRates
    _bootstrap: Bootstrap | None = None

    @property
    def _estimate(self) -> Estimate:
        return self._fit.estimates[self._name]

    def __repr__(self) -> str:
        name, cohorts = self._estimate.plan.settings.model.name, self.cohorts
        codes = [notice.code for notice in self.warnings]
        return f"<Projection by {name} of cohorts {cohorts[0]}-{cohorts[-1]}, warnings {codes}>"

    @property
    def cohorts(self) -> list[int]:
        """The years of birth that have a table.

        Example:
            >>> 1950 in projection.cohorts
            True
        """
        return self._rates.central.completed_cohorts

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting as resolved, the seed included. Given to `fit`, they repeat the result.

        Example:
            >>> projection.settings["closure"]["max_age"]
            120
        """
        bootstrap = self._bootstrap and self._bootstrap.model_dump(mode="json")
        return self._estimate.settings | {"bootstrap": bootstrap}

    @property
    def diagnostics(self) -> dict[str, Any]:
        """How well the model fits: `converged`, `deviance`, `bic` and more.

        Example:
            >>> projection.diagnostics["converged"]
            True
        """
        return dict(self._estimate.diagnostics)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What to read before relying on the tables. Each has a stable `code` and a `message`.

        Example:
            >>> "not_converged" in [each.code for each in projection.warnings]
            False
        """
        return self._rates.warnings

    @refusing_unknown_settings
    def bootstrap(
        self,
        *,
        replicates: int = 200,
        paths: int = 5,
        method: ResamplingMethod = "poisson",
        seed: int | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> "Projection":
        """The same projection with scenarios, held in memory. Central values do not change.

        Args:
            replicates: How many times to resample the deaths and refit.
            paths: How many futures to simulate from each refit.
            method: Draw deaths from a "poisson", or reshuffle each deviance "residual".
            seed: Left out, one is drawn, and reported in `settings`.
            progress: Called with the share that is done.

        Example:
            >>> simulated = projection.bootstrap(replicates=4, paths=10, seed=1)
            >>> "ex_lower_95" in simulated.summary(cohort=1950)
            True
        """
        asked = from_arguments(Bootstrap, locals())
        scenarios, notices = run_bootstrap(self._fit, asked, progress)
        announce(notices)
        rates = self._estimate.projected_rates(scenarios[self._name], notices)
        return Projection(self._fit, self._name, rates, asked)

    def life_table(
        self,
        cohort: Cohorts = None,
        *,
        year: int | None = None,
        rates: RateSource = "fitted",
        levels: Levels = None,
    ) -> pd.DataFrame:
        """Life tables with a radix of 100,000, a row for each age.

        Args:
            cohort: One year of birth or several. Left out, all.
            year: Give this year's period table, in place of cohort tables. If the model cannot
                complete the youngest cohorts, it starts at the youngest age that is complete.
            rates: "observed" uses raw rates where there are data.
            levels: Of the intervals, in percent. With scenarios the default is 80 and 95.

        Example:
            >>> list(projection.life_table(1950))
            ['cohort', 'age', 'year', 'mx', 'qx', 'ax', 'lx', 'dx', 'Lx', 'Tx', 'ex', 'source']
        """
        return tabulation.life_tables(self._rates, cohort, year, rates, levels)

    def summary(
        self, age: int = 65, *, cohort: Cohorts = None, levels: Levels = None
    ) -> pd.DataFrame:
        """Life expectancy and other measures, a row for each cohort.

        Args:
            age: The measures are of those alive at this age.
            cohort: One year of birth or several. Left out, all whose table holds `age`.
            levels: As in `life_table`.

        Example:
            >>> list(projection.summary(65, cohort=1950))
            ['cohort', 'ex', 'gini', 'modal_age', 'lifespan_disparity']
        """
        return tabulation.summary_table(self._rates, age, cohort, levels)

    def rates(
        self,
        *,
        age: int | None = None,
        cohort: Cohorts = None,
        year: int | None = None,
        levels: Levels = None,
    ) -> pd.DataFrame:
        """mx and qx in the cells that match every filter given.

        Args:
            age: Only this age.
            cohort: Only these years of birth.
            year: Only this calendar year.
            levels: As in `life_table`.

        Example:
            >>> projection.rates(age=80, year=2030).cohort.tolist()
            [1950]
        """
        return tabulation.rate_table(self._rates, age, cohort, year, levels)

    def components(
        self, *, age: int | None = None, cohort: Cohorts = None, year: int | None = None
    ) -> pd.DataFrame:
        """The central mx of `three_component_lee_carter`, and the three rates that add up to it.

        Args:
            age: Only this age.
            cohort: Only these years of birth.
            year: Only this calendar year.

        Example:
            >>> projection.components(year=2030)
            Traceback (most recent call last):
            cohortlife.errors.InputError: ...cbd has no components...
        """
        if not (shares := within(SHARES, self._estimate.state)):
            name = self._estimate.plan.settings.model.name
            raise InputError(
                "model", f"{name} has no components of mortality. Fit three_component_lee_carter."
            )
        cells = self.rates(age=age, cohort=cohort, year=year, levels=[])
        return component_table(cells, self._rates.central, shares)

    def annuities(
        self,
        annuities: Annuities,
        *,
        levels: Levels = None,
        second_lives: "Projection | Mapping[str, Projection] | None" = None,
        pairing: CouplePairing = "rank",
    ) -> pd.DataFrame:
        """The `value` of 1 a year, a row for each annuity in order.

        Args:
            annuities: A list or a DataFrame. Each has `cohort`, `age` and `interest`, and may have
                `timing`, `frequency`, `term`, `deferral`, `guarantee`, `escalation`,
                `mortality_multiplier`, `age_rating` and `second_life`.
            levels: As in `life_table`.
            second_lives: The projection that second lives follow. Left out, this one.
            pairing: How its scenarios meet these: by "rank" of life expectancy, or "independent".

        Example:
            >>> one_payment = {"cohort": 1950, "age": 70, "interest": 0.03, "term": 1}
            >>> projection.annuities([one_payment]).value.tolist()
            [1.0]
        """
        return annuity_table(self, read_annuities(annuities), levels, second_lives, pairing)

    @refusing_unknown_settings
    def value_at_risk(
        self,
        annuities: Annuities,
        *,
        replicates: int = 1000,
        level: float = 99.5,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The `capital` that each annuity needs against one year's news of mortality.

        Args:
            annuities: As in `annuities`.
            replicates: How many times to simulate next year's deaths, refit and revalue.
            level: The quantile, in percent.
            seed: Left out, one is drawn. The table's `attrs` hold it, with the other settings.

        Example:
            >>> pension = {"cohort": 1950, "age": 70, "interest": 0.03}
            >>> projection.value_at_risk([pension], replicates=25, level=80, seed=1).attrs
            {'replicates': 25, 'level': 80.0, 'seed': 1}
        """
        own = in_population(read_annuities(annuities), self._name)
        return from_arguments(ValueAtRisk, locals() | {"annuities": own}).table(self._fit)

    def changes(self, since: object, *, age: int = 65, interest: float = 0.02) -> pd.DataFrame:
        """The change in each cohort's life expectancy and annuity since an earlier result.

        The table's `attrs["differences"]` lists what differs in data and settings.

        Args:
            since: The earlier fit or basis.
            age: Of the life expectancies and annuities.
            interest: For the annuities, which pay 1 a year in advance.

        Example:
            >>> earlier = cohortlife.fit(cohortlife.example(), "cbd", years=(1980, 2019))
            >>> list(projection.changes(since=earlier))[:4]
            ['cohort', 'earlier_ex', 'ex', 'ex_change']
        """
        return change_table(self, since, from_arguments(Comparison, locals()), self._name or None)

    def improvement_scale(
        self,
        *,
        first_year: int | None = None,
        last_year: int | None = None,
        shape: ScaleShape = "long",
    ) -> pd.DataFrame:
        """The yearly improvement in mortality, 1 - q(age, year) / q(age, year - 1).

        Args:
            first_year: The first year to give.
            last_year: The last.
            shape: "long" has a row for each age and year; in a "grid" the years run across.

        Example:
            >>> list(projection.improvement_scale(first_year=2030, last_year=2030))
            ['age', 'year', 'improvement']
        """
        table, notices = improvement_scale(self._rates, first_year, last_year, shape)
        announce(notices)
        return table

    def scenarios(self, cohort: Cohorts = None) -> pd.DataFrame:
        """The simulated mx, a row for each scenario and age.

        Args:
            cohort: One year of birth or several. Left out, all.

        Example:
            >>> projection.bootstrap(replicates=4, paths=10).scenarios(1950).scenario.nunique()
            40
        """
        return pd.concat(tabulation.scenario_tables(self._rates, cohort), ignore_index=True)

    def parameters(self, *, levels: Levels = None) -> pd.DataFrame:
        """The model's estimates, one to a row.

        Args:
            levels: As in `life_table`. These intervals are over the bootstrap's refits.

        Example:
            >>> list(projection.parameters())
            ['parameter', 'age', 'year', 'cohort', 'value']
        """
        projected, levels = self._rates.for_levels(levels)
        table = self._estimate.parameters.astype({"year": "Int64", "cohort": "Int64"})
        if (table["age"].dropna() % 1 == 0).all():
            table = table.astype({"age": "Int64"})
        if projected.scenarios is None:
            return table
        return table.assign(**bounds("value", projected.scenarios.parameters(), levels))

    def residuals(self) -> pd.DataFrame:
        """Each observed cell with its fitted deaths, and its deviance residual if it had weight.

        Example:
            >>> list(projection.residuals())
            ['age', 'year', 'cohort', 'deaths', 'exposure', 'fitted_deaths', 'residual']
        """
        surface = self._estimate.plan.observed
        return surface.cells().assign(
            fitted_deaths=(surface.exposures * self._estimate.fitted_rates)[surface.observed],
            residual=self._estimate.residuals[surface.observed],
        )

    def report(self, name: str | None = None, facts: Mapping[str, Any] | None = None) -> str:
        """One self-contained page of HTML, with the answer, its warnings and charts.

        Args:
            name: Heads the page.
            facts: Anything else to list beside the settings, such as a `data_checksum`.

        Example:
            >>> "Synthetic women" in projection.report("Synthetic women")
            True
        """
        from cohortlife.reports.fit import fit_report

        return fit_report(self, {"name": name, **(facts or {})})


def rates_of(projection: Projection) -> ProjectedRates:
    """For the project's own code. It is not a method, since every method is promised to users."""
    return projection._rates


def rates_by_population(result: object, location: str) -> dict[str, ProjectedRates]:
    """Those of what `fit` returned, which a caller gave as the argument `location`."""
    held = {result._name: result} if isinstance(result, Projection) else result
    if not (isinstance(held, Mapping) and held) or not all(
        isinstance(each, Projection) for each in held.values()
    ):
        raise InputError(location, f"Give {location} as the result of a fit.")
    return {name: each._rates for name, each in held.items()}


def sources_of(result: Any, location: str) -> dict[str, Source]:
    """As `rates_by_population`, each with its own settings."""
    return {
        name: Source(rates, (result[name] if isinstance(result, Mapping) else result).settings)
        for name, rates in rates_by_population(result, location).items()
    }


def change_table(
    result: object, since: object, asked: Comparison, population: str | None
) -> pd.DataFrame:
    """The method `changes`, for one population or several."""
    earlier, later = sources_of(since, "since"), sources_of(result, "self")
    table, notices = rate_changes(earlier, later, asked, population)
    announce(notices)
    return table


def annuity_table(
    result: object,
    annuities: Sequence[Annuity],
    levels: Levels,
    second_lives: object,
    pairing: CouplePairing,
) -> pd.DataFrame:
    """The method `annuities`, for one population or several."""
    if pairing not in get_args(CouplePairing):
        raise InputError("pairing", "pairing is either rank or independent.")
    others: dict[str | None, dict[str, ProjectedRates]] = {}
    if second_lives is not None:
        others[None] = rates_by_population(second_lives, "second_lives")
    own = rates_by_population(result, "self")
    table, notices = value_annuities(own, annuities, levels, others, pairing)
    announce(notices)
    return table


def populations_of(projection: Projection) -> tuple[str, list[str]]:
    """Its own name, which is empty in a fit of one dataset, and those it was fitted with."""
    own = projection._name
    return own, [name for name in projection._fit.estimates if name != own]
