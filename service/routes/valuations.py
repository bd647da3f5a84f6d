"""/v1/valuations, and the results of such a job."""

import hashlib
from functools import partial
from typing import Annotated, Any

import pandas as pd
from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from starlette.datastructures import Headers

from cohortlife.errors import InputError
from cohortlife.options import validated
from cohortlife.valuation.members import MemberFileOptions, read_members
from cohortlife.valuation.scheme.result import Valuation
from cohortlife.valuation.scheme.settings import SchemeSettings
from service import examples
from service.body_limit import has_files
from service.dependencies import TheBackend
from service.exports import AS_FILES, table_reply
from service.problems import documented
from service.routes.submissions import Submit, fields_of, with_callback
from service.schemas.common import FormatQuery, Table
from service.schemas.jobs import Job
from service.schemas.results import LevelsQuery
from service.schemas.valuations import (
    MEMBER_FILES,
    CashFlowRow,
    LiabilityRow,
    MemberRow,
    ValuationFields,
    ValuationForm,
    ValuationRequest,
)
from service.uploads import READERS, Form, either_body, file_limits, parse_json, read_form
from workers.backend import Backend
from workers.codec import plain
from workers.kinds.valuation import load_valuation, valuation_submission
from workers.store.jobs import Submission

submission = APIRouter(tags=["jobs"], responses=documented(400, 404, 409, 413, 429))
router = APIRouter(
    prefix="/jobs/{job_id}", tags=["results"], responses=AS_FILES | documented(404, 409)
)


@submission.post(
    "/valuations",
    status_code=202,
    openapi_extra=either_body(ValuationRequest, examples.VALUATIONS, ValuationForm, MEMBER_FILES),
)
async def create_valuation(request: Request, backend: TheBackend, submit: Submit) -> Job:
    """Value a pension scheme, whose members come as JSON rows or as a file."""
    if has_files(request.headers):
        form = await read_form(request, MEMBER_FILES)
        files = {name: hashlib.sha256(each).hexdigest() for name, each in form.files.items()}
        submit, check = submit.covering([form.fields, files]), partial(_from_form, form, backend)
    else:
        check = partial(_from_json, await request.body(), request.headers, backend)
    return await to_thread.run_sync(submit, check, limiter=READERS)


def _from_json(content: bytes, headers: Headers, backend: Backend) -> Submission:
    body = validated(ValuationRequest, parse_json(content, headers))
    return _checked(body.members, body, backend)


def _from_form(form: Form, backend: Backend) -> Submission:
    if "members" not in form.files:
        raise InputError("members", "Give the member list. With curl, write -F members=@FILE.")
    return _checked(form.files["members"], validated(ValuationForm, form.fields), backend)


def _checked(source: Any, body: ValuationFields, backend: Backend) -> Submission:
    options = MemberFileOptions(**fields_of(body, MemberFileOptions))
    members = read_members(source, options, file_limits(backend.config))
    settings = SchemeSettings(**fields_of(body, SchemeSettings))
    check = partial(valuation_submission, backend.jobs, members, body.jobs, settings)
    return with_callback(check, body.callback_url, backend)


@router.get("/liability", response_model=Table[LiabilityRow])
def get_liability(
    job_id: str, query: Annotated[LevelsQuery, Query()], backend: TheBackend
) -> Response:
    """A valuation's liability, duration and longevity stress, in total and for each sex."""
    result = load_valuation(backend.jobs, job_id)
    return _reply(
        backend, job_id, result, "liability", result.liability(levels=query.levels), query
    )


@router.get("/members", response_model=Table[MemberRow])
def get_members(
    job_id: str, query: Annotated[FormatQuery, Query()], backend: TheBackend
) -> Response:
    """The value of each member's pension, in the order of the list."""
    result = load_valuation(backend.jobs, job_id)
    return _reply(backend, job_id, result, "members", result.members(), query)


@router.get("/cash-flows", response_model=Table[CashFlowRow])
def get_cash_flows(
    job_id: str, query: Annotated[LevelsQuery, Query()], backend: TheBackend
) -> Response:
    """A valuation's expected payments in each year from the valuation date."""
    result = load_valuation(backend.jobs, job_id)
    return _reply(
        backend, job_id, result, "cash-flows", result.cash_flows(levels=query.levels), query
    )


def _reply(
    backend: Backend,
    job_id: str,
    result: Valuation,
    name: str,
    table: pd.DataFrame,
    query: FormatQuery,
) -> Response:
    meta = {
        "job_id": job_id,
        "valuation_date": result.settings["valuation_date"],
        "scenarios": len(result.scenario_totals),
        "pairing": result.settings["pairing"],
        "warnings": plain(result.warnings),
    }
    return table_reply(table, meta, name, query.format, backend.config)
