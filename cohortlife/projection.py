"""The result of a fit, as users of the library see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cohortlife.errors import InputError, announce
from cohortlife.fits.bootstrap import Bootstrap, run_bootstrap
from cohortlife.fits.estimate import Estimate
from cohortlife.fits.experience import ExperienceBy, experience_table
from cohortlife.fits.joint import JointEstimate
from cohortlife.fits.resampling import ResamplingMethod
from cohortlife.models.base import within
from cohortlife.options import from_arguments, refusing_unknown_settings
from cohortlife.parallel import Workers, on_one_thread
from cohortlife.projected_tables import ProjectedTables
from cohortlife.projected_tables import rates_by_population as rates_by_population
from cohortlife.projected_tables import rates_of as rates_of
from cohortlife.tables.components import SHARES, component_table
from cohortlife.tables.intervals import Levels
from cohortlife.tables.tabulation import Cohorts, parameter_bounds
from cohortlife.valuation.terms import Annuities, in_population, read_annuities
from cohortlife.valuation.value_at_risk import ValueAtRisk


@dataclass(frozen=True, eq=False, repr=False)
class Projection(ProjectedTables):
    """One population's completed life tables, from `fit`. After a bootstrap they have intervals.

    The examples of its methods use this one, of synthetic women.

    Example:
        >>> projection = cohortlife.fit(cohortlife.example(), "cbd")
        >>> projection
        <Projection by cbd of cohorts ...>
    """

    _fit: JointEstimate

    @property
    def _estimate(self) -> Estimate:
        return self._fit.estimates[self._name]

    def __repr__(self) -> str:
        name, cohorts = self._estimate.plan.settings.model.name, self.cohorts
        codes = [notice.code for notice in self.warnings]
        return f"<Projection by {name} of cohorts {cohorts[0]}-{cohorts[-1]}, warnings {codes}>"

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

    @on_one_thread
    @refusing_unknown_settings
    def bootstrap(
        self,
        *,
        replicates: int = 200,
        paths: int = 5,
        method: ResamplingMethod = "poisson",
        seed: int | None = None,
        progress: Callable[[float], None] | None = None,
        workers: Workers = 1,
    ) -> "Projection":
        """The same projection with scenarios, held in memory. Central values do not change.

        Args:
            replicates: How many times to resample the deaths and refit.
            paths: How many futures to simulate from each refit.
            method: Draw deaths from a "poisson", or reshuffle each deviance "residual".
            seed: Left out, one is drawn, and reported in `settings`.
            progress: Called with the share that is done.
            workers: How many processes share the replicates; or "auto", for every core if the work
                proves long. The results are the same.

        Example:
            >>> simulated = projection.bootstrap(replicates=4, paths=10, seed=1)
            >>> "ex_lower_95" in simulated.summary(cohort=1950)
            True
        """
        asked = from_arguments(Bootstrap, locals())
        scenarios, notices = run_bootstrap(self._fit, asked, progress, workers)
        announce(notices)
        rates = self._estimate.projected_rates(scenarios[self._name], notices)
        return Projection(self._name, rates, asked, self._fit)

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

    @on_one_thread
    @refusing_unknown_settings
    def value_at_risk(
        self,
        annuities: Annuities,
        *,
        replicates: int = 1000,
        level: float = 99.5,
        seed: int | None = None,
        workers: Workers = 1,
    ) -> pd.DataFrame:
        """The `capital` that each annuity needs against one year's news of mortality.

        Args:
            annuities: As in `annuities`.
            replicates: How many times to simulate next year's deaths, refit and revalue.
            level: The quantile, in percent.
            seed: Left out, one is drawn. The table's `attrs` hold it, with the other settings.
            workers: As in `bootstrap`.

        Example:
            >>> pension = {"cohort": 1950, "age": 70, "interest": 0.03}
            >>> projection.value_at_risk([pension], replicates=25, level=80, seed=1).attrs
            {'replicates': 25, 'level': 80.0, 'seed': 1}
        """
        own = in_population(read_annuities(annuities), self._name)
        return from_arguments(ValueAtRisk, locals() | {"annuities": own}).table(self._fit, workers)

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
        return table.assign(**parameter_bounds(projected.scenarios, len(table), levels))

    def experience(self, by: ExperienceBy = "age", *, levels: Levels = None) -> pd.DataFrame:
        """The `deaths` of a `relative` fit, those `expected` by its reference, and their ratio.

        Args:
            by: A row for each "age" or "year", or one for the "total".
            levels: Of the ratio's intervals, which need no bootstrap. The default is 80 and 95.

        Example:
            >>> fund = cohortlife.fit(
            ...     cohortlife.example(), "relative", reference=projection, ages=(65, 90)
            ... )
            >>> fund.experience("total").actual_over_expected.round(1).tolist()
            [1.0]
        """
        return experience_table(self._estimate.plan, by, levels)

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


def populations_of(projection: Projection) -> tuple[str, list[str]]:
    """Its own name, which is empty in a fit of one dataset, and those it was fitted with."""
    own = projection._name
    return own, [name for name in projection._fit.estimates if name != own]


def estimate_behind(projection: Projection) -> Estimate:
    return projection._estimate
