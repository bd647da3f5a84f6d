"""Give each request an id, then log and count it. Its path, query and body are never logged."""

import logging
import re
import time
from contextlib import suppress
from http import HTTPMethod
from ipaddress import ip_address

from fastapi import FastAPI
from fastapi.routing import iter_route_contexts
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from workers.logs import logging_about
from workers.store.database import new_id

HARMLESS_ID = re.compile(r"[A-Za-z0-9._:-]{1,128}")
JOB_PATH = re.compile(r"/v1/jobs/(job_[0-9a-f]{24})\b")
PROBES = ("/healthz", "/readyz", "/metrics")

log = logging.getLogger(__name__)


class RequestLog:
    def __init__(self, inner: ASGIApp, app: FastAPI) -> None:
        self.inner, self.metrics = inner, app.state.metrics
        # A route's own path lacks the prefixes of the routers that include it.
        self.templates = {id(r.original_route): r.path for r in iter_route_contexts(app.routes)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.inner(scope, receive, send)
        request_id, began = _request_id(Headers(scope=scope)), time.perf_counter()
        status, location = 500, scope["path"]

        async def send_with_id(message: Message) -> None:
            nonlocal status, location
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["X-Request-Id"] = request_id
                status, location = message["status"], headers.get("location", location)
            await send(message)

        with logging_about(request_id=request_id, job_id=_job_id(location)):
            try:
                await self.inner(scope, receive, send_with_id)
            except Exception:
                # The caller has had its 500. Uvicorn would log this without the request's id.
                log.exception("A request failed unexpectedly.")
            self._record(scope, status, _job_id(location), time.perf_counter() - began)
        return None

    def _record(self, scope: Scope, status: int, job_id: str | None, seconds: float) -> None:
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        route = self.templates.get(id(scope.get("route"))) or "other"
        self.metrics.count_request(method, route, status, seconds)
        level = logging.DEBUG if route in PROBES else logging.INFO
        with (
            logging_about(client=_address(scope), scheme=scope["scheme"], job_id=job_id),
            logging_about(method=method, route=route, status=status, seconds=round(seconds, 4)),
        ):
            log.log(level, "A request was answered.")


def _request_id(headers: Headers) -> str:
    given = headers.get("x-request-id", "")
    return given if HARMLESS_ID.fullmatch(given) else new_id("request")


def _address(scope: Scope) -> str | None:
    """The caller's, or the one that a trusted proxy gave for it, unless that is other text."""
    with suppress(ValueError):
        return str(ip_address((scope.get("client") or ("",))[0].partition("%")[0]))
    return None


def _job_id(path: str) -> str | None:
    found = JOB_PATH.match(path)
    return found[1] if found else None
