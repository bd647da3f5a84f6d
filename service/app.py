"""The FastAPI application."""

import json
from typing import Any

from fastapi import APIRouter, Depends, FastAPI
from starlette.types import ASGIApp

from cohortlife.version import __version__
from service.access import backend_of_caller
from service.dependencies import check_query
from service.intake import Turns
from service.metrics import Metrics
from service.openapi import finish_document
from service.paths import PublicPaths
from service.problems import ProblemDocument, answer_errors_with_problems, documented
from service.reads import Reads
from service.request_log import RequestLog
from service.routes import about, changes, datasets, jobs, reports, results, submissions, tables
from service.routes.docs import add_docs
from service.schemas.valuations import ValuationRequest
from service.shutdown import CutAtShutdown, Shutdown
from workers.backend import Backend

DESCRIPTION = """Completed cohort life tables with prediction intervals, from deaths and exposures.

Post a dataset, post a fit, wait for its job, then read its tables."""


class Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        # FastAPI caches the document, and leaves out models that routes name only by `$ref`.
        return self.openapi_schema or finish_document(
            super().openapi(), ProblemDocument, ValuationRequest
        )

    def build_middleware_stack(self) -> ASGIApp:
        # Outside FastAPI's own, so that a 500 gets a request id too. `add_middleware` cannot do it.
        inner = CutAtShutdown(super().build_middleware_stack(), self.state.shutdown)
        return PublicPaths(RequestLog(inner, self), self)


def create_app(backend: Backend) -> FastAPI:
    app = _app_with_routes()
    app.state.backend = backend
    app.state.reads = Reads(backend.config.reads_at_once)
    app.state.metrics = Metrics(backend)
    app.state.shutdown = Shutdown()
    app.state.turns = Turns()
    answer_errors_with_problems(app)
    add_docs(app, backend.config.root_path)
    return app


def openapi_text() -> str:
    return json.dumps(_app_with_routes().openapi(), indent=1) + "\n"


def _app_with_routes() -> FastAPI:
    app = Application(
        title="cohortlife",
        version=__version__,
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    v1 = APIRouter(
        prefix="/v1",
        dependencies=[Depends(backend_of_caller), Depends(check_query)],
        responses=documented(401, 403, 422, 503),
    )
    for routes in (datasets, tables, submissions, jobs, results, changes, reports):
        v1.include_router(routes.router)
    v1.include_router(about.models)
    app.include_router(v1)
    app.include_router(about.health)
    return app
