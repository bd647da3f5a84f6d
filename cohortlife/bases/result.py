"""A basis, as users of the library make it and see it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cohortlife.bases.projecting import Improvement, ProjectedBasis, project
from cohortlife.bases.settings import BasisSettings
from cohortlife.data.standard.table import StandardTable
from cohortlife.data.surface import Sex
from cohortlife.errors import InputError, announce
from cohortlife.options import Options, from_arguments, refusing_unknown_settings, validated
from cohortlife.projected_tables import ProjectedTables, bootstrap_behind, rates_of
from cohortlife.tables import long_term as long_term_rates
from cohortlife.tables.populations import UNNAMED, choose_population


@dataclass(frozen=True, eq=False, repr=False)
class Basis(ProjectedTables):
    r"""A base table with its improvements, from `basis`. It serves wherever a `Projection` does.

    The examples of its methods use this one.

    Example:
        >>> lines = [f"{age},{min(1, 2e-5 * 1.1**age):.6f}" for age in range(50, 115)]
        >>> table = cohortlife.read_table("\n".join(["age,qx", *lines]).encode(), kind="base")
        >>> projection = cohortlife.basis(table, base_year=2000, sex="female", improvement=0.01)
        >>> projection
        <Basis of 2000 for cohorts 1886-2000, warnings []>
    """

    _settings: BasisSettings

    def __repr__(self) -> str:
        cohorts, codes = self.cohorts, [notice.code for notice in self.warnings]
        year = self._settings.base_year
        return f"<Basis of {year} for cohorts {cohorts[0]}-{cohorts[-1]}, warnings {codes}>"

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting as resolved. With the same table and improvement, they repeat the basis.

        Example:
            >>> projection.settings["last_cohort"]
            2000
        """
        return self._settings.model_dump(mode="json")

    @property
    def description(self) -> str:
        """The basis in words, as reports state it.

        Example:
            >>> projection.description
            'The death rates of women in 2000 are ... They then fall by 1% a year at every age.'
        """
        return self._rates.description

    def report(self, name: str | None = None, facts: Mapping[str, Any] | None = None) -> str:
        """One self-contained page of HTML, which states the basis and what follows from it.

        Args:
            name: Heads the page.
            facts: Anything else to list beside the settings.

        Example:
            >>> "fall by 1% a year" in projection.report()
            True
        """
        from cohortlife.reports.basis import basis_report

        return basis_report(self, {"name": name, **(facts or {})})


class _Flat(Options):
    improvement: long_term_rates.Improvement


@refusing_unknown_settings
def basis(
    table: StandardTable,
    *,
    base_year: int,
    improvement: StandardTable | ProjectedTables | Mapping[str, ProjectedTables] | float,
    sex: Sex | None = None,
    multiplier: float = 1.0,
    long_term: Mapping[str, Any] | None = None,
    last_cohort: int | None = None,
) -> Basis:
    r"""Carry a base table forward: q(x, y) = q(x, base_year) times 1 - i(x, s) for each later year.

    Args:
        table: The base table, from `read_table`.
        base_year: The calendar year in which it holds.
        improvement: A scale from `read_table`; or a yearly rate, such as 0.015; or a fit, whose
            scenarios the basis inherits. Of a joint fit, it takes the population of its `sex`.
        sex: Whose basis it is. Left out, the table's own, or else "total".
        multiplier: Scales every q but the closing q of 1: 0.95 is 95% of the table.
        long_term: A `rate` that takes over from the improvements, such as `{"rate": 0.015}`.
        last_cohort: The last year of birth that has a table. Left out, the base year.

    Example:
        >>> table = cohortlife.read_table(b"age,qx\n98,0.3\n99,0.4\n100,1\n", kind="base")
        >>> flat = cohortlife.basis(table, base_year=2020, sex="male", improvement=0.01)
        >>> flat.rates(age=99, year=2021).qx.tolist()
        [0.396]
    """
    if not isinstance(table, StandardTable):
        raise InputError("table", "Give `table` as what cohortlife.read_table returned.")
    asked = from_arguments(BasisSettings, locals()).for_table(table)
    chosen = _improvement(improvement, asked.sex)
    result = basis_of(project(table, chosen, asked), chosen)
    announce(result.warnings)
    return result


def basis_of(projected: ProjectedBasis, improvement: object) -> Basis:
    """The public view, with the scenarios of a fit that gave the improvements."""
    if not isinstance(improvement, ProjectedTables):
        return Basis(UNNAMED, projected.rates, None, projected.settings)
    rates = projected.with_scenarios_of(rates_of(improvement))
    return Basis(UNNAMED, rates, bootstrap_behind(improvement), projected.settings)


def population_for(held: Mapping[str, ProjectedTables], sex: Sex, location: str) -> ProjectedTables:
    """A fit's only population, or its only one of this sex."""
    alike = [name for name, each in held.items() if rates_of(each).sex == sex]
    return choose_population(held, (alike[0] or None) if len(alike) == 1 else None, location)


def _improvement(given: object, sex: Sex) -> Improvement:
    if isinstance(given, StandardTable | ProjectedTables):
        return given
    if isinstance(given, Mapping):
        if given and all(isinstance(each, ProjectedTables) for each in given.values()):
            return population_for(given, sex, "improvement")
        if set(given) == {"rate"}:
            given = given["rate"]
    if not isinstance(given, int | float):
        message = "Give `improvement` as a scale from read_table, a fit, or a rate such as 0.015."
        raise InputError("improvement", message)
    return validated(_Flat, {"improvement": given}).improvement
