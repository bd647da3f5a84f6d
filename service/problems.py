"""Every error as an RFC 9457 problem document."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.exc import OperationalError, SQLAlchemyError
from starlette.exceptions import HTTPException

from cohortlife.errors import MOST_FAULTS, Fault, InputError, NoScenariosError
from cohortlife.options import refusal
from service.body_limit import has_files
from workers.errors import ConflictError, NotFoundError, QueueFullError, StoreError
from workers.store.database_errors import is_full, is_outage

MEDIA_TYPE = "application/problem+json"

log = logging.getLogger(__name__)


class ProblemDocument(BaseModel):
    # Generated clients know the schema by this name.
    model_config = ConfigDict(title="Problem")

    type: str = Field(examples=["urn:cohortlife:problem:invalid-input"])
    title: str = Field(examples=["Invalid input"])
    status: int = Field(examples=[422])
    detail: str = Field(examples=["deaths at age 41, cohort 1900 is -3; give a finite number."])
    errors: list[Fault]


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """OpenAPI entries for the problems that a route can answer with."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {s: {"description": HTTPStatus(s).phrase, "content": content} for s in statuses}


def problem(
    status: int,
    code: str,
    detail: str,
    faults: Sequence[Fault] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    document = {
        "type": f"urn:cohortlife:problem:{code}",
        "title": code.replace("-", " ").capitalize(),
        "status": status,
        "detail": detail,
        "errors": [asdict(fault) for fault in faults[:MOST_FAULTS]],
    }
    # A caller's text may hold lone surrogates. UTF-8 cannot encode them; json.dumps escapes them.
    return Response(json.dumps(document), status, headers, MEDIA_TYPE)


def answer_errors_with_problems(app: FastAPI) -> None:
    expected = (
        InputError,
        NotFoundError,
        ConflictError,
        QueueFullError,
        StoreError,
        SQLAlchemyError,
    )
    for kind in (*expected, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    match error:
        case RequestValidationError():
            return await _answer(request, _refusal(request, error))
        case NoScenariosError():
            return problem(409, "no-scenarios", str(error), error.faults)
        case InputError():
            more = " More is wrong: see `errors`." if len(error.faults) > 1 else ""
            return problem(422, "invalid-input", f"{error}{more}", error.faults)
        case NotFoundError():
            return problem(404, "not-found", str(error))
        case ConflictError():
            return problem(409, error.code, str(error))
        case QueueFullError():
            return problem(429, "too-many-jobs", str(error), headers={"Retry-After": "5"})
        case HTTPException(status_code=400) if has_files(request.headers):
            remedy = "Send each file with a file name; with curl, write -F FIELD=@FILE."
            return problem(400, "bad-request", f"The form cannot be read: {error.detail} {remedy}")
        case HTTPException():
            code, detail = _HTTP_ERRORS.get(error.status_code, ("bad-request", None))
            return problem(error.status_code, code, detail or error.detail, headers=error.headers)
        case OperationalError() if is_full(error):
            log.error("The store is full: %s", error.orig)
            detail = "The store is full, so nothing was stored. Delete jobs, or give it more space."
            return problem(503, "store-full", detail, headers={"Retry-After": "60"})
        case SQLAlchemyError() if is_outage(error) or isinstance(error, OperationalError):
            log.warning("The store is not available: %s", error)
            detail = "The store is not available. Try again shortly."
            return problem(503, "store-unavailable", detail, headers={"Retry-After": "5"})
        case SQLAlchemyError():
            log.error("A statement failed.", exc_info=error)
        case StoreError():
            return problem(500, "store-damaged", str(error))
    return problem(500, "internal-error", "cohortlife itself failed. Its log has the cause.")


_HTTP_ERRORS = {
    401: ("unauthorized", None),
    403: ("foreign-request", None),
    404: ("not-found", "There is no such route. /docs lists them all."),
    405: ("method-not-allowed", "This route does not take that method. /docs lists what it takes."),
    408: ("too-slow", None),
    413: ("too-large", None),
    429: ("too-many-reads", None),
}


def _refusal(request: Request, error: RequestValidationError) -> InputError:
    first = error.errors()[0]
    if first["loc"] == ("body",) and "json" not in request.headers.get("content-type", ""):
        return InputError("body", "Send a JSON body, with Content-Type: application/json.")
    return refusal({**each, "loc": each["loc"][1:]} for each in error.errors())
