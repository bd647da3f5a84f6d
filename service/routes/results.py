"""/v1/jobs/{id}/...: the tables of a fit or a bootstrap."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from fastapi import APIRouter, Depends, Query, Response
from sqlalchemy import Row

from cohortlife.errors import Notice
from cohortlife.options import Options
from cohortlife.projection import Projection
from service.dependencies import TheBackend
from service.exports import AS_FILES, as_files, check_rows, parquet_stream, table_reply
from service.problems import documented
from service.schemas.common import FormatQuery, Table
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
from workers.config import Config
from workers.results import fit_job, load_projection

router = APIRouter(
    prefix="/jobs/{job_id}", tags=["results"], responses=AS_FILES | documented(404, 409)
)


@dataclass(frozen=True)
class Finished:
    job: Row[Any]
    projection: Projection
    config: Config

    def reply(
        self, name: str, table: pd.DataFrame, query: FormatQuery, notices: Sequence[Notice] = ()
    ) -> Response:
        return table_reply(table, self.meta(query, notices), name, query.format, self.config)

    def check_whole_surface(self) -> None:
        """Refuse a row for every cell now, rather than after all their intervals are computed."""
        check_rows(int(self.projection._estimate.completed.held.sum()), self.config)

    def meta(self, query: Options, notices: Sequence[Notice] = ()) -> dict[str, Any]:
        return {
            "job_id": self.job.id,
            "model": self.job.settings["model"]["name"],
            "sex": self.projection._estimate.plan.surface.sex,
            **query.model_dump(exclude={"format"}, exclude_none=True),
            "warnings": [*self.job.warnings, *notices],
        }


def _finished(job_id: str, backend: TheBackend) -> Finished:
    job = fit_job(backend.jobs, job_id)
    return Finished(job, load_projection(backend.jobs, job), backend.config)


Fit = Annotated[Finished, Depends(_finished)]


@router.get(
    "/life-table",
    response_model=Table[LifeTableRow],
    responses=as_files("csv", "xlsx", "parquet", "xtbml"),
)
def get_life_table(fit: Fit, query: Annotated[LifeTableQuery, Query()]) -> Response:
    """Cohort life tables, or with `year` a period table. The radix is 100,000."""
    if query.cohort is None and query.year is None:
        fit.check_whole_surface()
    return fit.reply("life-table", fit.projection.life_table(**_asked(query)), query)


@router.get("/summary", response_model=Table[SummaryRow])
def get_summary(fit: Fit, query: Annotated[SummaryQuery, Query()]) -> Response:
    """Life expectancy and lifespan measures at one age, for each cohort whose table holds it."""
    return fit.reply("summary", fit.projection.summary(**_asked(query)), query)


@router.get("/rates", response_model=Table[RateRow])
def get_rates(fit: Fit, query: Annotated[RatesQuery, Query()]) -> Response:
    """Death rates and probabilities in the cells that match every filter."""
    if query.cohort is None and query.year is None and query.age is None:
        fit.check_whole_surface()
    return fit.reply("rates", fit.projection.rates(**_asked(query)), query)


@router.get("/improvement-scale", response_model=Table[ImprovementRow | ImprovementGridRow])
def get_improvement_scale(fit: Fit, query: Annotated[ImprovementQuery, Query()]) -> Response:
    """The yearly fall in qx at each age, to project a base table with."""
    table, notices = fit.projection._improvement_scale(**_asked(query))
    return fit.reply("improvement-scale", table, query, notices)


@router.get("/scenarios", response_class=Response, responses=as_files("parquet"))
def get_scenarios(fit: Fit, query: Annotated[ScenariosQuery, Query()]) -> Response:
    """The simulated rates as Parquet: `scenario, cohort, age, year, mx`."""
    tables = fit.projection._scenario_tables(query.cohort)
    return parquet_stream(tables, fit.meta(query), "scenarios")


@router.get("/parameters", response_model=Table[ParameterRow])
def get_parameters(fit: Fit, query: Annotated[LevelsQuery, Query()]) -> Response:
    """The model's estimates, one to a row."""
    return fit.reply("parameters", fit.projection.parameters(**_asked(query)), query)


@router.get("/residuals", response_model=Table[ResidualRow])
def get_residuals(fit: Fit, query: Annotated[FormatQuery, Query()]) -> Response:
    """Observed and fitted deaths, and the deviance residual, in each cell."""
    return fit.reply("residuals", fit.projection.residuals(), query)


@router.get("/diagnostics", response_model=Diagnostics)
def get_diagnostics(fit: Fit, query: Annotated[FormatQuery, Query()]) -> Any:
    """How well the model fits. As a file, it has the columns `name` and `value`."""
    found = fit.projection.diagnostics
    if query.format == "json":
        return found
    values = [value if isinstance(value, str) else json.dumps(value) for value in found.values()]
    return fit.reply("diagnostics", pd.DataFrame({"name": list(found), "value": values}), query)


def _asked(query: FormatQuery) -> dict[str, Any]:
    return query.model_dump(exclude={"format"})
