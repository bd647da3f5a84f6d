"""The FastAPI application."""

import json
from typing import Any

from fastapi import APIRouter, Depends, FastAPI
from fastapi_swagger import patch_fastapi
from starlette.types import ASGIApp

from cohortlife.version import __version__
from service.access import tenants_backend
from service.body_limit import BodyLimit
from service.dependencies import refuse_repeats
from service.metrics import Metrics
from service.openapi import complete
from service.problems import Problem, answer_errors_with_problems, documented
from service.request_log import RequestLog
from service.routes import about, datasets, jobs, reports, results, submissions
from service.schemas.valuations import ValuationRequest
from workers.backend import Backend

DESCRIPTION = """Completed cohort life tables with prediction intervals, from deaths and exposures.

Post a dataset, post a fit, wait for its job, then read its tables."""


class Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        # FastAPI keeps the document, and omits models that routes name only by reference.
        return self.openapi_schema or complete(super().openapi(), Problem, ValuationRequest)

    def build_middleware_stack(self) -> ASGIApp:
        # `add_middleware` would put it inside the layer that answers 500, which needs an id too.
        return RequestLog(super().build_middleware_stack(), self)


def create_app(backend: Backend) -> FastAPI:
    app = _routed()
    app.state.backend = backend
    app.state.metrics = Metrics(backend)
    app.add_middleware(BodyLimit, config=backend.config)
    answer_errors_with_problems(app)
    # Swagger UI comes from the package, and checks nothing online, so /docs needs no internet.
    patch_fastapi(app, swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None})
    return app


def openapi_text() -> str:
    return json.dumps(_routed().openapi(), indent=1) + "\n"


def _routed() -> FastAPI:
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
        dependencies=[Depends(tenants_backend), Depends(refuse_repeats)],
        responses=documented(401, 403, 422, 503),
    )
    for routes in (datasets, submissions, jobs, results, reports):
        v1.include_router(routes.router)
    v1.include_router(about.models)
    app.include_router(v1)
    app.include_router(about.health)
    return app
