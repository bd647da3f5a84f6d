"""The routes that start a job. Each answers 202."""

import hashlib
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Body, Request
from fastapi.concurrency import run_in_threadpool

from cohortlife.backtests.design import BacktestSettings
from cohortlife.bases.settings import BasisSettings
from cohortlife.data.members.reading import MemberFileOptions, read_members
from cohortlife.data.surface import Surface
from cohortlife.errors import InputError
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.fits.plan import FitSettings
from cohortlife.options import AnyOptions, Options, validated
from cohortlife.tables.populations import UNNAMED
from cohortlife.valuation.scheme.settings import SchemeSettings
from cohortlife.valuation.value_at_risk import ValueAtRisk
from service import examples
from service.body_limit import has_files
from service.dependencies import NO_QUERY, TenantBackend
from service.intake import BodyRoute
from service.openapi import either_body
from service.problems import documented
from service.schemas.backtests import BacktestRequest
from service.schemas.jobs import Job
from service.schemas.requests import BasisRequest, BootstrapRequest, DataSource, FitRequest
from service.schemas.valuations import (
    MEMBER_FILES,
    ValuationFields,
    ValuationForm,
    ValuationRequest,
)
from service.schemas.value_at_risk import ValueAtRiskRequest
from service.submitter import Submit, Submitter
from service.uploads import Form, file_limits, posted_json, read_form
from workers.backend import Backend
from workers.codec import load_surface
from workers.errors import NotFoundError
from workers.kinds.backtest import backtest_submission
from workers.kinds.basis import basis_submission
from workers.kinds.datasets import JobData
from workers.kinds.fit import bootstrap_submission, fit_submission
from workers.kinds.valuation import valuation_submission
from workers.kinds.value_at_risk import value_at_risk_submission
from workers.store.jobs import Submission

router = APIRouter(
    tags=["jobs"],
    route_class=BodyRoute,
    dependencies=NO_QUERY,
    responses=documented(400, 404, 408, 409, 413, 429),
)

FitBody = Annotated[FitRequest, Body(openapi_examples=examples.FITS)]
BootstrapBody = Annotated[BootstrapRequest, Body(openapi_examples=examples.BOOTSTRAPS)]
BasisBody = Annotated[BasisRequest, Body(openapi_examples=examples.BASES)]
BacktestBody = Annotated[BacktestRequest, Body(openapi_examples=examples.BACKTESTS)]
ValueAtRiskBody = Annotated[ValueAtRiskRequest, Body(openapi_examples=examples.VALUE_AT_RISK)]


@router.post("/fits", status_code=202)
def create_fit(body: FitBody, backend: TenantBackend, submit: Submit) -> Job:
    """Fit a model and complete every cohort. With `bootstrap`, results have intervals."""

    def check() -> Submission:
        data, asked = _job_data(body, backend), _settings_in(body, FitSettings)
        return fit_submission(backend, data, asked, body.bootstrap)

    return submit(body, check)


@router.post("/bootstraps", status_code=202)
def create_bootstrap(body: BootstrapBody, backend: TenantBackend, submit: Submit) -> Job:
    """Add scenarios to a fit. The new job serves all that the fit serves, with intervals."""
    return submit(
        body, lambda: bootstrap_submission(backend, body.fit_id, _settings_in(body, Bootstrap))
    )


@router.post("/bases", status_code=202)
def create_basis(body: BasisBody, backend: TenantBackend, submit: Submit) -> Job:
    """Carry a base table forward by a scale, a flat rate or a fit. It serves as a fit does."""
    asked = _settings_in(body, BasisSettings)
    return submit(body, lambda: basis_submission(backend, body.table_id, body.improvement, asked))


@router.post("/backtests", status_code=202)
def create_backtest(body: BacktestBody, backend: TenantBackend, submit: Submit) -> Job:
    """Refit models without the years after each origin, and score them on those years."""
    asked = _settings_in(body, BacktestSettings)
    return submit(
        body,
        lambda: backtest_submission(backend, _job_data(body, backend), asked),
    )


@router.post("/value-at-risk", status_code=202)
def create_value_at_risk(body: ValueAtRiskBody, backend: TenantBackend, submit: Submit) -> Job:
    """Simulate next year's deaths, refit and revalue annuities, to find their one-year capital."""
    asked = _settings_in(body, ValueAtRisk)
    return submit(body, lambda: value_at_risk_submission(backend, body.fit_id, asked))


@router.post(
    "/valuations",
    status_code=202,
    openapi_extra=either_body(ValuationRequest, examples.VALUATIONS, ValuationForm, MEMBER_FILES),
)
async def create_valuation(request: Request, submit: Submit) -> Job:
    """Value a pension scheme, whose members come as JSON rows or as a file."""
    if has_files(request.headers):
        value = partial(_value_file, await read_form(request, MEMBER_FILES))
    else:
        value = partial(_value_rows, posted_json(request))
    return await run_in_threadpool(value, submit)


def _value_rows(document: Any, submit: Submitter) -> Job:
    body = validated(ValuationRequest, document)
    return submit(body, lambda: _valuation(body.members, body, submit.backend))


def _value_file(form: Form, submit: Submitter) -> Job:
    if "members" not in form.files:
        raise InputError("members", "Give the member list. With curl, write -F members=@FILE.")
    body, file = validated(ValuationForm, form.fields), form.files["members"]
    submit = submit.with_form([form.fields, {"members": hashlib.sha256(file).hexdigest()}])
    return submit(body, lambda: _valuation(file, body, submit.backend))


def _valuation(source: Any, body: ValuationFields, backend: Backend) -> Submission:
    members = read_members(
        source, _settings_in(body, MemberFileOptions), file_limits(backend.config)
    )
    return valuation_submission(
        backend.jobs, members, body.jobs, _settings_in(body, SchemeSettings), body.compare_with
    )


def _job_data(source: DataSource, backend: Backend) -> JobData:
    def stored(dataset_id: str, label: str = "") -> Surface:
        try:
            return load_surface(backend.datasets.content(dataset_id))
        except NotFoundError as error:
            error.args = (f"{label}{error}",)
            raise

    ids = source.model_dump(include={"dataset_id", "populations", "peers"}, exclude_defaults=True)
    peers = [stored(each, f"peers.{at}: ") for at, each in enumerate(source.peers)]
    if source.populations:
        named = {n: stored(each, f"Population {n!r}: ") for n, each in source.populations.items()}
        return JobData(named, peers, ids)
    only = source.data.surface() if source.data else stored(str(source.dataset_id))
    return JobData({UNNAMED: only}, peers, {"dataset_id": None} | ids)


def _settings_in(body: Options, base: type[AnyOptions]) -> AnyOptions:
    """The library's own settings, out of a request that extends them and is already valid."""
    return base.model_construct(**{name: getattr(body, name) for name in base.model_fields})
