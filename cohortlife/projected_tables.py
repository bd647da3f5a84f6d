"""The tables that a fit and a basis both give, from their projected rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import pandas as pd

from cohortlife.errors import InputError, Notice, announce
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.options import from_arguments
from cohortlife.parallel import on_one_thread
from cohortlife.tables import tabulation
from cohortlife.tables.improvement import ScaleShape, improvement_scale
from cohortlife.tables.intervals import Levels
from cohortlife.tables.projected import ProjectedRates
from cohortlife.tables.tabulation import Cohorts, RateSource
from cohortlife.valuation.annuities import value_annuities
from cohortlife.valuation.rate_changes import Comparison, RatesWithSettings, rate_changes
from cohortlife.valuation.survival import CouplePairing
from cohortlife.valuation.terms import Annuities, Annuity, read_annuities


@dataclass(frozen=True, eq=False, repr=False)
class ProjectedTables:
    """The base of `Projection` and `Basis`. The example of each defines `projection`."""

    _name: str
    """Empty, unless it is one population of a joint fit."""
    _rates: ProjectedRates
    _bootstrap: Bootstrap | None
    """The one that made its scenarios."""

    @property
    def cohorts(self) -> list[int]:
        """The years of birth that have a table.

        Example:
            >>> 1950 in projection.cohorts
            True
        """
        return self._rates.central.completed_cohorts

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What to read before relying on the tables. Each has a stable `code` and a `message`.

        Example:
            >>> "not_converged" in [each.code for each in projection.warnings]
            False
        """
        return self._rates.warnings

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

    @on_one_thread
    def annuities(
        self,
        annuities: Annuities,
        *,
        levels: Levels = None,
        second_lives: "ProjectedTables | Mapping[str, ProjectedTables] | None" = None,
        pairing: CouplePairing = "rank",
    ) -> pd.DataFrame:
        """The `value` of 1 a year, a row for each annuity in order.

        Args:
            annuities: A list or a DataFrame. Each has `cohort`, `age` and `interest`, and may have
                `timing`, `frequency`, `term`, `deferral`, `guarantee`, `escalation`,
                `mortality_multiplier`, `age_rating` and `second_life`.
            levels: As in `life_table`.
            second_lives: The fit or basis that second lives follow. Left out, this one.
            pairing: How its scenarios meet these: by "rank" of life expectancy, or "independent".

        Example:
            >>> one_payment = {"cohort": 1950, "age": 70, "interest": 0.03, "term": 1}
            >>> projection.annuities([one_payment]).value.tolist()
            [1.0]
        """
        return annuity_table(self, read_annuities(annuities), levels, second_lives, pairing)

    @on_one_thread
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
            >>> futures = {"replicates": 4, "paths": 10}
            >>> simulated = cohortlife.fit(cohortlife.example(), "cbd", bootstrap=futures)
            >>> simulated.scenarios(1950).scenario.nunique()
            40
        """
        return pd.concat(tabulation.scenario_tables(self._rates, cohort), ignore_index=True)


def rates_of(projection: ProjectedTables) -> ProjectedRates:
    """For the project's own code. It is not a method, since every method is promised to users."""
    return projection._rates


def rates_by_population(result: object, location: str) -> dict[str, ProjectedRates]:
    """Those of what `fit` or `basis` returned, which a caller gave as the argument `location`."""
    held = {result._name: result} if isinstance(result, ProjectedTables) else result
    if not (isinstance(held, Mapping) and held) or not all(
        isinstance(each, ProjectedTables) for each in held.values()
    ):
        raise InputError(location, f"Give {location} as a fit or a basis.")
    return {name: each._rates for name, each in held.items()}


def sources_of(result: Any, location: str) -> dict[str, RatesWithSettings]:
    """As `rates_by_population`, each with its own settings."""
    return {
        name: RatesWithSettings(
            rates, (result[name] if isinstance(result, Mapping) else result).settings
        )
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


def bootstrap_behind(result: ProjectedTables | Mapping[str, ProjectedTables]) -> Bootstrap | None:
    """The bootstrap that made a result's scenarios, which a fit that adjusts it repeats."""
    first = result if isinstance(result, ProjectedTables) else next(iter(result.values()))
    return first._bootstrap
