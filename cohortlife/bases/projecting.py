"""From a base table and its improvements to projected rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.bases.base_table import EndedTable, ended, sex_warnings
from cohortlife.bases.description import describe_basis
from cohortlife.bases.fitted import FittedImprovements, InheritedScenarios
from cohortlife.bases.rates import BasisRates
from cohortlife.bases.scales import flat_scale, last_year_of, scale_factors
from cohortlife.bases.settings import TableSettings
from cohortlife.data.standard.table import StandardTable
from cohortlife.errors import InputError, Notice, spans
from cohortlife.projected_tables import ProjectedTables, rates_of
from cohortlife.projection import Projection, estimate_behind
from cohortlife.tables.long_term import LongTerm
from cohortlife.tables.projected import ProjectedRates

Improvement = StandardTable | ProjectedTables | float

MOST_YEARS_AFTER_BASE = 200


@dataclass(frozen=True, eq=False)
class ProjectedBasis:
    settings: TableSettings
    """As resolved."""
    central: BasisRates
    rates: ProjectedRates
    """Those central rates, with no scenarios."""

    def with_scenarios_of(self, source: ProjectedRates) -> ProjectedRates:
        """The rates with any scenarios of those that they improve by."""
        if source.scenarios is None:
            return self.rates
        fitted = FittedImprovements(source.central, source.sex, self.settings.base_year)
        scenarios = InheritedScenarios(self.central, self.rates.sex, fitted, source.scenarios)
        return replace(self.rates, scenarios=scenarios)


def project(table: StandardTable, improvement: Improvement, asked: TableSettings) -> ProjectedBasis:
    """q(x, y) = multiplier * q(x, base year) * the product of 1 - i(x, s) up to s = y."""
    _require_kind(table, "base", "table")
    base, base_year = ended(table, asked.sex), asked.base_year
    last_cohort = _last_cohort(asked, base)
    years = np.arange(base_year, last_cohort + base.ages[-1] + 1)
    notices = [*table.warnings, *base.warnings, *sex_warnings(table, asked.sex)]

    if isinstance(improvement, ProjectedTables):
        source = rates_of(improvement)
        fitted = _fitted(improvement, asked)
        factors, followed = fitted.factors(base.ages, years), fitted.long_term or source.long_term
        own = asked.long_term and followed
        notices += fitted.warnings(base.ages, last_cohort) + _inherited(source, asked)
    else:
        scale = improvement
        if not isinstance(scale, StandardTable):
            scale = flat_scale(scale, base.ages)
        _require_kind(scale, "improvement", "improvement")
        own = followed = _from_year(asked.long_term, last_year_of(scale, base_year))
        factors = scale_factors(scale, base.ages, years, own)
        notices += [*scale.warnings, *sex_warnings(scale, asked.sex)]

    settings = asked.model_copy(update={"last_cohort": last_cohort, "long_term": own})
    cohorts = np.arange(base_year - base.ages[-1], last_cohort + 1)
    elapsed = base.ages[:, None] + cohorts - base_year
    qx = asked.multiplier * base.qx[:, None] * np.take_along_axis(factors, elapsed.clip(0), axis=1)
    qx[-1] = 1
    qx[elapsed < 0] = np.nan
    notices += _capped(qx, base)
    central = BasisRates.of(base.ages, cohorts, qx.clip(max=1), asked.sex, base.is_cut_short)
    rates = ProjectedRates(
        central,
        asked.sex,
        base.closure,
        observed=None,
        warnings=tuple(dict.fromkeys(notices)),
        description=describe_basis(table, improvement, settings),
        long_term=followed,
    )
    return ProjectedBasis(settings, central, rates)


def _fitted(source: ProjectedTables, asked: TableSettings) -> FittedImprovements:
    if isinstance(source, Projection):
        return FittedImprovements.of(estimate_behind(source), asked.base_year, asked.long_term)
    if asked.long_term:
        message = "These improvements are another basis's; give `long_term` to that one."
        raise InputError("long_term", message)
    return FittedImprovements(rates_of(source).central, rates_of(source).sex, asked.base_year)


def _from_year(long_term: LongTerm | None, default: int) -> LongTerm | None:
    return long_term and long_term.model_copy(update={"from_year": long_term.from_year or default})


def _require_kind(table: StandardTable, kind: str, location: str) -> None:
    if table.kind != kind:
        names = {"base": "a base table", "improvement": "an improvement scale"}
        message = f"The {location} is {names[table.kind]}, where {names[kind]} is needed."
        raise InputError(location, message)


def _last_cohort(asked: TableSettings, base: EndedTable) -> int:
    last = asked.last_cohort or asked.base_year
    lowest, highest = asked.base_year - int(base.ages[-2]), asked.base_year + MOST_YEARS_AFTER_BASE
    if not lowest <= last <= highest:
        message = f"With this table and base year, `last_cohort` is from {lowest} to {highest}."
        raise InputError("last_cohort", message)
    return last


def _inherited(source: ProjectedRates, asked: TableSettings) -> list[Notice]:
    notices = [Notice(n.code, f"In the improvements: {n.message}") for n in source.warnings]
    if {source.sex, asked.sex} == {"female", "male"}:
        message = f"The basis is for {asked.sex}s, but its improvements are those of {source.sex}s."
        notices.append(Notice("other_sex", message))
    return notices


def _capped(qx: Floats, base: EndedTable) -> Sequence[Notice]:
    if not len(ages := base.ages[(qx > 1).any(axis=1)]):
        return []
    message = (
        f"The multiplier or negative improvements take q above 1 at ages {spans(ages)}, where it "
        "is held at 1."
    )
    return [Notice("rates_capped", message)]
