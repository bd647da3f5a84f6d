"""What each kind of job serves. Routes, links, reports and commands are all made from this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Row

from cohortlife.errors import InputError, Notice, about_population
from cohortlife.fits.joint import merged_warnings
from cohortlife.joint_projection import JointProjection
from cohortlife.projected_tables import ProjectedTables
from cohortlife.projection import rates_of
from cohortlife.reports.backtest import backtest_report
from cohortlife.reports.basis import basis_report
from cohortlife.reports.fit import fit_report
from cohortlife.reports.valuation import valuation_report
from cohortlife.reports.value_at_risk import value_at_risk_report
from cohortlife.tables.improvement import improvement_scale
from cohortlife.tables.populations import UNNAMED, choose_population, with_population
from service.formats import LifeTableFormat
from service.schemas import backtests, changes, results, valuations, value_at_risk
from service.schemas.common import FormatQuery, Reply, table_of
from workers.kinds.backtest import load_backtest
from workers.kinds.valuation import load_valuation
from workers.kinds.value_at_risk import load_capital
from workers.results import BASES, FITS, ResultSource, load_basis, load_projections
from workers.store.jobs import Jobs

MOST_BOUNDS = 8_000_000
"""In a table of several populations, which is held whole. One population's is far smaller."""


@dataclass(frozen=True)
class ResultTable:
    """A table that is served at `GET /v1/jobs/{id}/NAME`, and printed by `--result NAME`."""

    name: str
    description: str
    query: type[FormatQuery]
    reply: type[Reply]
    files: Sequence[LifeTableFormat] = ("csv", "xlsx", "parquet")
    reader: Callable[..., tuple[pd.DataFrame, Sequence[Notice]]] | None = None
    """Gives the rows and any warnings of their own. Left out, the result's method of this name."""
    foreseen_rows: Callable[[Any, Mapping[str, Any]], int] = lambda result, arguments: 0
    """So that a table above the limit is refused before its intervals are computed."""
    bounded: int = 0
    """How many columns have intervals, in a table with a row for each cell."""

    @property
    def method(self) -> str:
        return self.name.replace("-", "_")

    def check_bounds(self, result: Any, arguments: Mapping[str, Any]) -> None:
        if not (self.bounded and isinstance(result, JointProjection)):
            return
        if any(arguments.get(name) is not None for name in ("population", "year", "age")):
            return
        count, cohorts = 0, arguments["cohort"]
        for projection in result.values():
            rates, levels = rates_of(projection).for_levels(arguments["levels"])
            held = rates.central.held
            if cohorts is not None:
                held = held[:, np.isin(rates.central.cohorts, cohorts)]
            count += int(held.sum()) * self.bounded * 2 * len(levels)
        if count > MOST_BOUNDS:
            raise InputError(
                "query",
                f"The table's intervals hold {count:,} numbers, above the limit of "
                f"{MOST_BOUNDS:,}. Ask for one `population`, or for fewer cohorts or levels.",
            )

    def read(
        self, result: Any, arguments: Mapping[str, Any]
    ) -> tuple[pd.DataFrame, Sequence[Notice]]:
        if not isinstance(result, ProjectedTables | JointProjection):
            return self._read_one(result, arguments)
        rest = dict(arguments)
        chosen = chosen_projections(result, rest.pop("population", None))
        tables, notices = {}, {}
        for name, projection in chosen.items():
            with about_population(name):
                tables[name], notices[name] = self._read_one(projection, rest)
        return with_population(tables), merged_warnings(notices)

    def _read_one(
        self, result: Any, arguments: Mapping[str, Any]
    ) -> tuple[pd.DataFrame, Sequence[Notice]]:
        if self.reader is not None:
            return self.reader(result, **arguments)
        return getattr(result, self.method)(**arguments), ()


@dataclass(frozen=True)
class Offer:
    """All that is served from one type of result."""

    source: ResultSource
    load: Callable[[Jobs, Row[Any]], Any]
    """Gives the library's own result, which has `settings` and `warnings`."""
    report: Callable[[Any, Mapping[str, Any]], str]
    tables: Sequence[ResultTable]
    """The first is what a command prints by default."""
    meta: Callable[[Any, str | None], dict[str, Any]] = lambda result, population: {}
    """What every table says about the result, or about the population that was asked for."""
    other_routes: Sequence[str] = ()
    """Results that are no plain table, whose routes are written out in `routes/`."""

    @property
    def routes(self) -> list[str]:
        return [*(table.name for table in self.tables), *self.other_routes, "report"]

    def page(self, result: Any, facts: Mapping[str, Any], population: str | None = None) -> str:
        """The report of the whole result, or of one population of a joint fit."""
        if population is None:
            return self.report(result, facts)
        settings = result.settings
        if not isinstance(result, ProjectedTables | JointProjection):
            message = "Only a fit or a bootstrap has a report by `population`; leave it out."
            raise InputError("population", message)
        own = chosen_projections(result, population)[UNNAMED]
        return self.report(own, {"settings": settings, **facts})


def chosen_projections(
    result: ProjectedTables | JointProjection, population: str | None
) -> Mapping[str, ProjectedTables]:
    """All the populations by name; or the one that was asked for, which then needs no name."""
    held: Mapping[str, ProjectedTables] = (
        result if isinstance(result, JointProjection) else {UNNAMED: result}
    )
    return held if population is None else {UNNAMED: choose_population(held, population)}


def _load_fit(jobs: Jobs, job: Row[Any]) -> ProjectedTables | JointProjection:
    """What `cohortlife.fit` would have returned."""
    projections = load_projections(jobs, job)
    return projections.get(UNNAMED, projections)


def _fit_meta(result: ProjectedTables | JointProjection, population: str | None) -> dict[str, Any]:
    sexes = {name: rates_of(p).sex for name, p in chosen_projections(result, population).items()}
    return _model(result) | ({"sex": sexes[UNNAMED]} if UNNAMED in sexes else {"sexes": sexes})


def _cells_unless_filtered(
    result: ProjectedTables | JointProjection, query: Mapping[str, Any]
) -> int:
    if any(query.get(name) is not None for name in ("cohort", "year", "age")):
        return 0
    chosen = chosen_projections(result, query["population"]).values()
    return sum(int(rates_of(projection).central.held.sum()) for projection in chosen)


def _picked(result: Any, *names: str) -> dict[str, Any]:
    return {name: result.settings[name] for name in names}


def _model(result: Any) -> dict[str, Any]:
    return {"model": result.settings["model"]["name"]}


FIT = Offer(
    source=FITS,
    load=_load_fit,
    report=fit_report,
    meta=_fit_meta,
    tables=(
        ResultTable(
            "life-table",
            "Cohort life tables, or with `year` a period table. The radix is 100,000.",
            results.LifeTableQuery,
            table_of(results.LifeTableRow, "LifeTable"),
            files=("csv", "xlsx", "parquet", "xtbml"),
            foreseen_rows=_cells_unless_filtered,
            bounded=4,
        ),
        ResultTable(
            "summary",
            "Life expectancy and lifespan measures at one age, for each cohort whose table holds "
            "it.",
            results.SummaryQuery,
            table_of(results.SummaryRow, "SummaryTable"),
        ),
        ResultTable(
            "rates",
            "Death rates and probabilities in the cells that match every filter.",
            results.RatesQuery,
            table_of(results.RateRow, "RateTable"),
            foreseen_rows=_cells_unless_filtered,
            bounded=2,
        ),
        ResultTable(
            "components",
            "The rates of childhood, early adulthood and senescence, which add up to mx. Only "
            "`three_component_lee_carter` has them.",
            results.ComponentsQuery,
            table_of(results.ComponentRow, "ComponentTable"),
            foreseen_rows=_cells_unless_filtered,
        ),
        ResultTable(
            "improvement-scale",
            "The yearly fall in qx at each age, to project a base table with.",
            results.ImprovementQuery,
            table_of(results.ImprovementRow | results.ImprovementGridRow, "ImprovementTable"),
            files=("csv", "xlsx", "parquet", "xtbml"),
            reader=lambda projection, **asked: improvement_scale(rates_of(projection), **asked),
        ),
        ResultTable(
            "parameters",
            "The model's estimates, one to a row.",
            results.ParametersQuery,
            table_of(results.ParameterRow, "ParameterTable"),
        ),
        ResultTable(
            "experience",
            "Actual over expected deaths, with intervals that need no bootstrap. Only `relative` "
            "has them.",
            results.ExperienceQuery,
            table_of(results.ExperienceRow, "ExperienceTable"),
        ),
        ResultTable(
            "residuals",
            "Observed and fitted deaths, and the deviance residual, in each cell.",
            results.FitQuery,
            table_of(results.ResidualRow, "ResidualTable"),
        ),
    ),
    other_routes=("diagnostics", "scenarios", "annuities", "changes"),
)

_OF_ANY_RATES = ("life-table", "summary", "rates", "improvement-scale")
BASIS = Offer(
    source=BASES,
    load=load_basis,
    report=basis_report,
    meta=lambda basis, _: _picked(basis, "sex", "base_year") | {"basis": basis.description},
    tables=[table for table in FIT.tables if table.name in _OF_ANY_RATES],
    other_routes=("scenarios", "annuities", "changes"),
)

BACKTEST = Offer(
    source=ResultSource(("backtest",), "scores", "/v1/backtests"),
    load=load_backtest,
    report=backtest_report,
    tables=(
        ResultTable(
            "scores",
            "A backtest's accuracy and coverage, for each model and horizon.",
            backtests.ScoresQuery,
            table_of(backtests.ScoreRow | backtests.OriginScoreRow, "ScoreTable"),
        ),
    ),
)

VALUATION = Offer(
    source=ResultSource(("valuation",), "members", "/v1/valuations"),
    load=load_valuation,
    report=valuation_report,
    meta=lambda valuation, _: (
        _picked(valuation, "valuation_date", "pairing")
        | {"scenarios": len(valuation.scenario_totals)}
    ),
    tables=(
        ResultTable(
            "liability",
            "A valuation's liability, duration and longevity stress, in total and for each sex, "
            "status or group.",
            valuations.LiabilityQuery,
            table_of(valuations.LiabilityRow, "LiabilityTable"),
        ),
        ResultTable(
            "members",
            "The value of each member's pension, in the order of the list.",
            FormatQuery,
            table_of(valuations.MemberRow, "MemberTable"),
        ),
        ResultTable(
            "cash-flows",
            "A valuation's expected payments in each year from the valuation date.",
            results.LevelsQuery,
            table_of(valuations.CashFlowRow, "CashFlowTable"),
        ),
        ResultTable(
            "sensitivities",
            "A valuation's liability with interest, the long-term rate and age moved in turn.",
            FormatQuery,
            table_of(changes.SensitivityRow, "SensitivityTable"),
        ),
        ResultTable(
            "life-expectancies",
            "The life expectancy at 65, now and in 20 years, on each table of a valuation.",
            FormatQuery,
            table_of(changes.LifeExpectancyRow, "LifeExpectancyTable"),
        ),
    ),
    other_routes=("changes",),
)

VALUE_AT_RISK = Offer(
    source=ResultSource(("value_at_risk",), "capital", "/v1/value-at-risk"),
    load=load_capital,
    report=lambda capital, facts: value_at_risk_report(
        capital.table, capital.warnings, facts, capital.descriptions
    ),
    meta=lambda capital, _: (
        _picked(capital, "fit_id", "level", "replicates", "seed") | _model(capital)
    ),
    tables=(
        ResultTable(
            "capital",
            "The one-year value at risk of each annuity, as a share of its best estimate.",
            FormatQuery,
            table_of(value_at_risk.CapitalRow, "CapitalTable"),
            reader=lambda capital: (capital.table, ()),
        ),
    ),
)

OFFERS = (FIT, BASIS, BACKTEST, VALUATION, VALUE_AT_RISK)
OFFER_BY_KIND = {kind: offer for offer in OFFERS for kind in offer.source.job_kinds}
