"""/v1/jobs/{id}/...: a route for each table in the catalogue, and for the other results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import pandas as pd
from fastapi import APIRouter, Body, Depends, Query, Response
from sqlalchemy import Row

from cohortlife.errors import InputError, Notice
from cohortlife.fits.joint import merged_warnings
from cohortlife.options import Options
from cohortlife.projection import rates_by_population
from cohortlife.tables.populations import choose_population
from cohortlife.valuation import annuities
from cohortlife.valuation.life_rates import RatesByPopulation
from cohortlife.valuation.terms import in_population
from service import examples
from service.catalogue import (
    BASIS,
    FIT,
    OFFER_BY_KIND,
    OFFERS,
    Offer,
    ResultTable,
)
from service.dependencies import TenantBackend
from service.exports import AS_FILES, AS_PARQUET, as_files, check_rows, parquet_stream, table_reply
from service.intake import BodyRoute
from service.other_results import diagnostics_of, diagnostics_table, scenario_parts
from service.problems import documented
from service.reads import QueuedReader, Reader, StreamReader
from service.schemas.annuities import AnnuitiesRequest, AnnuityRow
from service.schemas.common import FormatQuery, table_of
from service.schemas.results import Diagnostics, FitQuery, ScenariosQuery
from workers.backend import Backend
from workers.results import RATES, ResultSource, job_of, load_rates, narrowed

ANNUITIES_TO_A_READ = 50
"""While they wait, so many take the memory of one request."""

router = APIRouter(
    prefix="/jobs/{job_id}",
    tags=["results"],
    route_class=BodyRoute,
    responses=documented(404, 409, 429),
)


@dataclass(frozen=True)
class Finished:
    """A job that has succeeded, whose result is loaded only when the request has its turn."""

    job: Row[Any]
    offer: Offer
    backend: Backend
    _loaded: list[Any] = field(default_factory=list, init=False)

    @property
    def result(self) -> Any:
        """As the library has it."""
        if not self._loaded:
            self._loaded.append(self.offer.load(self.backend.jobs, self.job))
        return self._loaded[0]

    async def read(
        self, reader: Reader, answer: Callable[["Finished"], Any], weight: int = 1
    ) -> Any:
        """Answer in turn, from a copy, so that the result is freed before the reply is sent."""
        return await reader.in_turn(lambda: answer(replace(self)), weight)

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
            **self.offer.meta(self.result, getattr(query, "population", None)),
            **facts,
            **query.model_dump(exclude={"format"}, exclude_none=True),
            "warnings": [*self.job.warnings, *notices],
        }


def _loader(source: ResultSource) -> Callable[..., Finished]:
    def load(job_id: str, backend: TenantBackend) -> Finished:
        job = source.finished(backend.jobs, job_id)
        return Finished(job, OFFER_BY_KIND[job.kind], backend)

    return load


def _add_route(source: ResultSource, table: ResultTable) -> None:
    @router.get(
        f"/{table.name}",
        name=f"get_{table.method}",
        description=table.description,
        response_model=table.reply,
        responses=as_files(*table.files),
    )
    async def get_table(
        finished: Annotated[Finished, Depends(_loader(source))],
        query: Annotated[table.query, Query()],  # type: ignore[name-defined]
        reader: QueuedReader,
    ) -> Any:
        return await finished.read(reader, lambda own: _read_table(own, table, query))


def _read_table(finished: Finished, table: ResultTable, query: FormatQuery) -> Response:
    arguments = query.model_dump(exclude={"format"})
    check_rows(table.foreseen_rows(finished.result, arguments), finished.backend.config)
    table.check_bounds(finished.result, arguments)
    rows, notices = table.read(finished.result, arguments)
    if str(query.format) == "xtbml" and "population" in rows:
        raise InputError("population", "XTbML holds one population's tables; name `population`.")
    return finished.reply(table.name, rows, query, notices)


for _offer in OFFERS:
    for _table in () if _offer is BASIS else _offer.tables:  # a basis shares a fit's routes
        _add_route(RATES if _table in BASIS.tables else _offer.source, _table)

FinishedFit = Annotated[Finished, Depends(_loader(FIT.source))]
FinishedRates = Annotated[Finished, Depends(_loader(RATES))]


@router.get("/scenarios", response_class=Response, responses=AS_PARQUET)
async def get_scenarios(
    fit: FinishedRates, query: Annotated[ScenariosQuery, Query()], reader: StreamReader
) -> Any:
    """The simulated rates as Parquet: `scenario, cohort, age, year, mx`."""
    return await fit.read(reader, lambda own: _scenarios(own, query, reader))


def _scenarios(fit: Finished, query: ScenariosQuery, reader: Reader) -> Response:
    tables = scenario_parts(fit.result, query.population, query.cohort)
    return parquet_stream(tables, fit.meta(query), "scenarios", reader)


@router.get("/diagnostics", response_model=Diagnostics, responses=AS_FILES)
async def get_diagnostics(
    fit: FinishedFit, query: Annotated[FitQuery, Query()], reader: QueuedReader
) -> Any:
    """How well the model fits. As a file, it has the columns `name` and `value`."""
    return await fit.read(reader, lambda own: _diagnostics(own, query))


def _diagnostics(fit: Finished, query: FitQuery) -> Any:
    found = diagnostics_of(fit.result, query.population)
    if query.format == "json":
        return found
    return fit.reply("diagnostics", diagnostics_table(found), query)


@router.post(
    "/annuities",
    response_model=table_of(AnnuityRow, "AnnuityTable"),
    responses=AS_FILES | documented(400, 408, 413),
)
async def value_annuities(
    fit: FinishedRates,
    body: Annotated[AnnuitiesRequest, Body(openapi_examples=examples.ANNUITIES)],
    query: Annotated[FitQuery, Query()],
    reader: QueuedReader,
) -> Any:
    """The value of 1 a year for each annuity, in order. Nothing is stored.

    `population` in the query is that of the annuities that name none.
    """
    weight = 1 + len(body.annuities) // ANNUITIES_TO_A_READ
    return await fit.read(reader, lambda own: _annuities(own, body, query), weight)


def _annuities(fit: Finished, body: AnnuitiesRequest, query: FitQuery) -> Response:
    own, inherited, pairing = rates_by_population(fit.result, "job_id"), [], {}
    if query.population is not None:
        choose_population(own, query.population)
    others: dict[str | None, RatesByPopulation] = {}
    for position, annuity in enumerate(body.annuities):
        rates_id = annuity.second_life and annuity.second_life.job_id
        if not rates_id or rates_id in others:
            continue
        location = f"annuities.{position}.second_life.job_id"
        if job_of(rates_id) == fit.job.id:
            others[rates_id] = narrowed(own, rates_id, location)
            continue
        others[rates_id] = held = load_rates(fit.backend.jobs, rates_id, location)
        theirs = merged_warnings({name: each.warnings for name, each in held.items()})
        inherited += [Notice(each.code, f"{rates_id}: {each.message}") for each in theirs]
        pairing = {"pairing": body.pairing}
    asked = in_population(body.annuities, query.population)
    table, notices = annuities.value_annuities(own, asked, body.levels, others, body.pairing)
    return fit.reply("annuities", table, query, [*inherited, *notices], **pairing)
