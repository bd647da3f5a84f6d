"""The result of a fit of several populations, as users of the library see it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cohortlife.errors import InputError, Notice, announce
from cohortlife.fits.bootstrap import Bootstrap, run_bootstrap
from cohortlife.fits.correlation import error_correlations
from cohortlife.fits.joint import JointEstimate, merged_warnings
from cohortlife.fits.resampling import ResamplingMethod
from cohortlife.options import from_arguments, refusing_unknown_settings
from cohortlife.parallel import Workers, on_one_thread
from cohortlife.projected_tables import ProjectedTables, annuity_table, change_table
from cohortlife.projection import Projection
from cohortlife.tables.intervals import Levels
from cohortlife.tables.populations import choose_population, with_population
from cohortlife.tables.scenarios import Scenarios
from cohortlife.valuation.rate_changes import Comparison
from cohortlife.valuation.survival import CouplePairing
from cohortlife.valuation.terms import Annuities, in_population, read_annuities
from cohortlife.valuation.value_at_risk import ValueAtRisk

TABLES = (
    "life_table",
    "summary",
    "rates",
    "components",
    "experience",
    "improvement_scale",
    "parameters",
    "residuals",
    "scenarios",
)
SUMMED_DIAGNOSTICS = ("deviance", "effective_dimension", "cells")


@dataclass(frozen=True, eq=False, repr=False)
class JointProjection(Mapping[str, Projection]):
    """Each population's `Projection` by its name. Scenario k is the same future in all of them.

    The examples of its methods use this one.

    Example:
        >>> women, men = (cohortlife.example(sex) for sex in ("female", "male"))
        >>> both = cohortlife.fit({"female": women, "male": men}, "cbd")
        >>> both["male"]
        <Projection by cbd of cohorts ...>
    """

    _fit: JointEstimate
    _projections: Mapping[str, Projection]
    _bootstrap: Bootstrap | None = None

    def __getitem__(self, name: str) -> Projection:
        return self._projections[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._projections)

    def __len__(self) -> int:
        return len(self._projections)

    def __repr__(self) -> str:
        model, codes = self._fit.plan.settings.model.name, [each.code for each in self.warnings]
        return f"<JointProjection by {model} of {list(self)}, warnings {codes}>"

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that repeat it. A choice that differs by population is left to its rule.

        Example:
            >>> both.settings["ages"] == both["male"].settings["ages"]
            True
        """
        bootstrap = self._bootstrap and self._bootstrap.model_dump(mode="json")
        return self._fit.settings | {"bootstrap": bootstrap}

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The totals over the populations, and the correlations of their forecast errors.

        Example:
            >>> both.diagnostics["cells"] == sum(p.diagnostics["cells"] for p in both.values())
            True
        """
        own = {name: projection.diagnostics for name, projection in self.items()}
        totals = {key: sum(each[key] for each in own.values()) for key in SUMMED_DIAGNOSTICS}
        penalty = math.log(max(totals["cells"], 1)) * totals["effective_dimension"]
        surfaces = [plan.surface for plan in self._fit.plan.plans.values()]
        return totals | {
            "converged": all(each["converged"] for each in own.values()),
            "bic": totals["deviance"] + penalty,
            "outlier_years": sorted({y for each in own.values() for y in each["outlier_years"]}),
            "flaws": [{"population": n, **f} for n, each in own.items() for f in each["flaws"]],
            "populations": list(self),
            "error_correlations": error_correlations(surfaces).tolist(),
        }

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Each warning once, with the populations that it is about unless that is all of them.

        Example:
            >>> "not_converged" in [each.code for each in both.warnings]
            False
        """
        return merged_warnings({name: each.warnings for name, each in self.items()})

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
    ) -> "JointProjection":
        """The same projections with joint scenarios. A replicate succeeds or fails for all.

        Args:
            replicates: How many times to resample the deaths and refit.
            paths: How many futures to simulate from each refit.
            method: As in `Projection.bootstrap`.
            seed: Left out, one is drawn, and reported in `settings`.
            progress: Called with the share that is done.
            workers: As in `Projection.bootstrap`.

        Example:
            >>> "ex_lower_95" in both.bootstrap(replicates=4, paths=10).table("summary")
            True
        """
        asked = from_arguments(Bootstrap, locals())
        scenarios, notices = run_bootstrap(self._fit, asked, progress, workers)
        announce(notices)
        return joint_projection(self._fit, asked, scenarios, notices)

    @on_one_thread
    def annuities(
        self,
        annuities: Annuities,
        *,
        population: str | None = None,
        levels: Levels = None,
        second_lives: ProjectedTables | Mapping[str, ProjectedTables] | None = None,
        pairing: CouplePairing = "rank",
    ) -> pd.DataFrame:
        """The `value` of 1 a year, a row for each annuity. Two lives share each scenario.

        Args:
            annuities: As in `Projection.annuities`. Each life takes `population`.
            population: That of the annuities that name none.
            levels: Of the intervals, in percent. With scenarios the default is 80 and 95.
            second_lives: Another fit, for second lives to follow. Left out, this one.
            pairing: How that fit's scenarios meet these: by "rank", or "independent".

        Example:
            >>> wife = {"population": "female", "cohort": 1953, "age": 67, "benefit": "joint_life"}
            >>> pension = {"population": "male", "cohort": 1950, "age": 70, "interest": 0.03}
            >>> alone, joint = both.annuities([pension, pension | {"second_life": wife}]).value
            >>> joint < alone
            True
        """
        if population is not None:
            choose_population(self, population)
        asked = in_population(read_annuities(annuities), population)
        return annuity_table(self, asked, levels, second_lives, pairing)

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
        """The `capital` that each annuity needs against one year's news in all the populations.

        Args:
            annuities: As in `annuities`.
            replicates: How many times to simulate next year's deaths, refit and revalue.
            level: The quantile, in percent.
            seed: Left out, one is drawn. The table's `attrs` hold it, with the other settings.
            workers: As in `bootstrap`.

        Example:
            >>> pension = {"population": "male", "cohort": 1950, "age": 70, "interest": 0.03}
            >>> both.value_at_risk([pension], replicates=25, level=80, seed=1).population.tolist()
            ['male']
        """
        asked = from_arguments(ValueAtRisk, locals() | {"annuities": read_annuities(annuities)})
        return asked.table(self._fit, workers)

    @on_one_thread
    def changes(
        self, since: object, *, population: str | None = None, age: int = 65, interest: float = 0.02
    ) -> pd.DataFrame:
        """As `Projection.changes`, for each population against the earlier one of its name.

        Args:
            since: The earlier fit or basis.
            population: Only this one, and without that column.
            age: Of the life expectancies and annuities.
            interest: For the annuities.

        Example:
            >>> both.changes(since=both).population.unique().tolist()
            ['female', 'male']
        """
        return change_table(self, since, from_arguments(Comparison, locals()), population)

    def table(self, name: str, *, population: str | None = None, **query: Any) -> pd.DataFrame:
        """A table of every population, which starts with the column `population`.

        Args:
            name: The method of `Projection` that gives it, such as "life_table" or "summary".
            population: Only this one, and without that column.
            **query: That method's arguments.

        Example:
            >>> both.table("summary", cohort=1950).population.tolist()
            ['female', 'male']
        """
        if (method := name.replace("-", "_")) not in TABLES:
            raise InputError("name", f"There is no table {name!r:.60}; choose from {TABLES}.")
        if population is not None:
            return getattr(choose_population(self, population), method)(**query)
        return with_population({n: getattr(each, method)(**query) for n, each in self.items()})

    def report(
        self,
        name: str | None = None,
        facts: Mapping[str, Any] | None = None,
        *,
        population: str | None = None,
    ) -> str:
        """One self-contained page of HTML, with the populations side by side and their ratios.

        Args:
            name: Heads the page.
            facts: Anything else to list beside the settings, such as a `data_checksum`.
            population: Give this one's own report, with its residuals and parameters.

        Example:
            >>> "2 populations, fitted together" in both.report()
            True
        """
        from cohortlife.reports.fit import fit_report

        shown = self if population is None else choose_population(self, population)
        return fit_report(shown, {"name": name, "settings": self.settings, **(facts or {})})


def joint_projection(
    fit: JointEstimate,
    bootstrap: Bootstrap | None = None,
    scenarios: Mapping[str, Scenarios] | None = None,
    warnings: Sequence[Notice] = (),
) -> JointProjection:
    """The public view of a fit, with the scenarios and warnings of any bootstrap."""
    rates = fit.projected_rates(scenarios, warnings)
    projections = {name: Projection(name, each, bootstrap, fit) for name, each in rates.items()}
    return JointProjection(fit, projections, bootstrap)
