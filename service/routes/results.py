"""/v1/jobs/{id}/...: the tables of every kind of job."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from fastapi import APIRouter, Body, Depends, Query, Response
from sqlalchemy import Row

from cohortlife.errors import Notice
from cohortlife.options import Options
from cohortlife.projection import Projection
from cohortlife.result import Result
from cohortlife.tables.improvement import improvement_scale
from cohortlife.valuation.scheme.result import Valuation
from service import examples
from service.dependencies import TheBackend
from service.exports import AS_FILES, AS_PARQUET, as_files, check_rows, parquet_stream, table_reply
from service.problems import documented
from service.schemas.annuities import AnnuitiesRequest, AnnuityRow
from service.schemas.backtests import OriginScoreRow, ScoreRow, ScoresQuery
from service.schemas.common import FormatQuery, table_of
from service.schemas.results import (
    Diagnostics,
    ImprovementGridRow,
    ImprovementQuery,
    ImprovementRow,
    LevelsQuery,
    LifeTableQuery,
    LifeTableRow,
    ParameterRow,
    RateRow,
    RatesQuery,
    ResidualRow,
    ScenariosQuery,
    SummaryQuery,
    SummaryRow,
)
from service.schemas.valuations import CashFlowRow, LiabilityRow, MemberRow
from service.schemas.value_at_risk import CapitalRow
from workers.backend import Backend
from workers.kinds.backtest import load_backtest
from workers.kinds.valuation import load_valuation
from workers.kinds.value_at_risk import load_capital
from workers.results import finished, fit_job, load_result

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"], responses=documented(404, 409))


@dataclass(frozen=True)
class Finished:
    """A job that has succeeded, and what each of its tables says about it in `meta`."""

    job: Row[Any]
    backend: Backend
    facts: dict[str, Any]

    def reply(
        self,
        name: str,
        table: pd.DataFrame,
        query: FormatQuery,
        notices: Sequence[Notice] = (),
        **facts: Any,
    ) -> Response:
        meta = self.meta(query, notices, **facts)
        return table_reply(table, meta, name, query.format, self.backend.config)

    def meta(self, query: Options, notices: Sequence[Notice] = (), **facts: Any) -> dict[str, Any]:
        return {
            "job_id": self.job.id,
            **self.facts,
            **facts,
            **query.model_dump(exclude={"format"}, exclude_none=True),
            "warnings": [*self.job.warnings, *notices],
        }


@dataclass(frozen=True)
class FinishedFit(Finished):
    result: Result

    def check_whole_surface(self) -> None:
        """Refuse a row for every cell now, rather than after all their intervals are computed."""
        check_rows(int(self.result.completed.held.sum()), self.backend.config)


@dataclass(frozen=True)
class FinishedValuation(Finished):
    valuation: Valuation


def _fit(job_id: str, backend: TheBackend) -> FinishedFit:
    job = fit_job(backend.jobs, job_id)
    result = load_result(backend.jobs, job)
    facts = {"model": job.settings["model"]["name"], "sex": result.sex}
    return FinishedFit(job, backend, facts, result)


def _scheme(job_id: str, backend: TheBackend) -> FinishedValuation:
    job = finished(backend.jobs, job_id, "valuation")
    valuation = load_valuation(backend.jobs, job)
    facts = {name: job.settings[name] for name in ("valuation_date", "pairing")}
    facts["scenarios"] = len(valuation.scenario_totals)
    return FinishedValuation(job, backend, facts, valuation)


Fit = Annotated[FinishedFit, Depends(_fit)]
Scheme = Annotated[FinishedValuation, Depends(_scheme)]


def _table(row: Any, name: str) -> dict[str, Any]:
    return {"response_model": table_of(row, name), "responses": AS_FILES}


def _asked(query: FormatQuery) -> dict[str, Any]:
    return query.model_dump(exclude={"format"})


@router.get(
    "/life-table",
    response_model=table_of(LifeTableRow, "LifeTable"),
    responses=as_files("csv", "xlsx", "parquet", "xtbml"),
)
def get_life_table(fit: Fit, query: Annotated[LifeTableQuery, Query()]) -> Response:
    """Cohort life tables, or with `year` a period table. The radix is 100,000."""
    if query.cohort is None and query.year is None:
        fit.check_whole_surface()
    return fit.reply("life-table", Projection(fit.result).life_table(**_asked(query)), query)


@router.get("/summary", **_table(SummaryRow, "SummaryTable"))
def get_summary(fit: Fit, query: Annotated[SummaryQuery, Query()]) -> Response:
    """Life expectancy and lifespan measures at one age, for each cohort whose table holds it."""
    return fit.reply("summary", Projection(fit.result).summary(**_asked(query)), query)


@router.get("/rates", **_table(RateRow, "RateTable"))
def get_rates(fit: Fit, query: Annotated[RatesQuery, Query()]) -> Response:
    """Death rates and probabilities in the cells that match every filter."""
    if query.cohort is None and query.year is None and query.age is None:
        fit.check_whole_surface()
    return fit.reply("rates", Projection(fit.result).rates(**_asked(query)), query)


@router.get("/improvement-scale", **_table(ImprovementRow | ImprovementGridRow, "ImprovementTable"))
def get_improvement_scale(fit: Fit, query: Annotated[ImprovementQuery, Query()]) -> Response:
    """The yearly fall in qx at each age, to project a base table with."""
    table, notices = improvement_scale(fit.result.completed, fit.result.sex, **_asked(query))
    return fit.reply("improvement-scale", table, query, notices)


@router.get("/scenarios", response_class=Response, responses=AS_PARQUET)
def get_scenarios(fit: Fit, query: Annotated[ScenariosQuery, Query()]) -> Response:
    """The simulated rates as Parquet: `scenario, cohort, age, year, mx`."""
    return parquet_stream(fit.result.scenario_tables(query.cohort), fit.meta(query), "scenarios")


@router.get("/parameters", **_table(ParameterRow, "ParameterTable"))
def get_parameters(fit: Fit, query: Annotated[LevelsQuery, Query()]) -> Response:
    """The model's estimates, one to a row."""
    return fit.reply("parameters", Projection(fit.result).parameters(**_asked(query)), query)


@router.get("/residuals", **_table(ResidualRow, "ResidualTable"))
def get_residuals(fit: Fit, query: Annotated[FormatQuery, Query()]) -> Response:
    """Observed and fitted deaths, and the deviance residual, in each cell."""
    return fit.reply("residuals", Projection(fit.result).residuals(), query)


@router.get("/diagnostics", response_model=Diagnostics, responses=AS_FILES)
def get_diagnostics(fit: Fit, query: Annotated[FormatQuery, Query()]) -> Any:
    """How well the model fits. As a file, it has the columns `name` and `value`."""
    found = fit.result.estimate.diagnostics
    if query.format == "json":
        return found
    values = [value if isinstance(value, str) else json.dumps(value) for value in found.values()]
    return fit.reply("diagnostics", pd.DataFrame({"name": list(found), "value": values}), query)


@router.post(
    "/annuities",
    response_model=table_of(AnnuityRow, "AnnuityTable"),
    responses=AS_FILES | documented(400, 413),
)
def value_annuities(
    fit: Fit,
    body: Annotated[AnnuitiesRequest, Body(openapi_examples=examples.ANNUITIES)],
    query: Annotated[FormatQuery, Query()],
) -> Response:
    """The value of 1 a year for each annuity, in order. Nothing is stored."""
    named = {each.second_life.job_id for each in body.annuities if each.second_life}
    results: dict[str | None, Result] = {fit.job.id: fit.result}
    jobs, inherited = fit.backend.jobs, []
    for job_id in sorted(each for each in named if each and each != fit.job.id):
        other = results[job_id] = load_result(jobs, fit_job(jobs, job_id))
        inherited += [Notice(each.code, f"{job_id}: {each.message}") for each in other.warnings]
    table, notices = fit.result.value_annuities(body.annuities, body.levels, results, body.pairing)
    pairing = {"pairing": body.pairing} if len(results) > 1 else {}
    return fit.reply("annuities", table, query, [*inherited, *notices], **pairing)


@router.get("/scores", **_table(ScoreRow | OriginScoreRow, "ScoreTable"))
def get_scores(
    job_id: str, query: Annotated[ScoresQuery, Query()], backend: TheBackend
) -> Response:
    """A backtest's accuracy and coverage, for each model and horizon."""
    job = finished(backend.jobs, job_id, "backtest")
    table = load_backtest(backend.jobs, job).scores(query.by)
    return Finished(job, backend, {}).reply("scores", table, query)


@router.get("/liability", **_table(LiabilityRow, "LiabilityTable"))
def get_liability(scheme: Scheme, query: Annotated[LevelsQuery, Query()]) -> Response:
    """A valuation's liability, duration and longevity stress, in total and for each sex."""
    return scheme.reply("liability", scheme.valuation.liability(levels=query.levels), query)


@router.get("/members", **_table(MemberRow, "MemberTable"))
def get_members(scheme: Scheme, query: Annotated[FormatQuery, Query()]) -> Response:
    """The value of each member's pension, in the order of the list."""
    return scheme.reply("members", scheme.valuation.members(), query)


@router.get("/cash-flows", **_table(CashFlowRow, "CashFlowTable"))
def get_cash_flows(scheme: Scheme, query: Annotated[LevelsQuery, Query()]) -> Response:
    """A valuation's expected payments in each year from the valuation date."""
    return scheme.reply("cash-flows", scheme.valuation.cash_flows(levels=query.levels), query)


@router.get("/capital", **_table(CapitalRow, "CapitalTable"))
def get_capital(
    job_id: str, query: Annotated[FormatQuery, Query()], backend: TheBackend
) -> Response:
    """The one-year value at risk of each annuity, as a share of its best estimate."""
    job = finished(backend.jobs, job_id, "value_at_risk")
    facts = {name: job.settings[name] for name in ("fit_id", "level", "replicates", "seed")}
    facts["model"] = job.settings["model"]["name"]
    return Finished(job, backend, facts).reply("capital", load_capital(backend.jobs, job), query)
