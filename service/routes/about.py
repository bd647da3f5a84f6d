"""What the service offers, and whether it is up."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import PlainTextResponse

from cohortlife.models import listing
from service import metrics
from service.access import metrics_access
from service.dependencies import WholeBackend
from service.exports import AS_FILES, table_reply
from service.problems import documented, problem
from service.schemas.common import FormatQuery, Reply, table_of
from service.schemas.results import ModelRow

models = APIRouter(tags=["models"])
health = APIRouter(tags=["health"])


class Alive(Reply):
    status: str = "ok"


class Ready(Alive):
    workers: int


@models.get("/models", response_model=table_of(ModelRow, "ModelTable"), responses=AS_FILES)
def list_models(query: Annotated[FormatQuery, Query()], backend: WholeBackend) -> Response:
    """Every model, with the schema of its options."""
    table = listing.list_models()
    return table_reply(table, {"warnings": []}, "models", query.format, backend.config)


@health.head("/healthz", include_in_schema=False)
@health.get("/healthz")
async def check_health() -> Alive:
    """The API process is alive."""
    return Alive()


@health.head("/readyz", include_in_schema=False)
@health.get("/readyz", response_model=Ready, responses=documented(503))
def check_readiness(backend: WholeBackend) -> Any:
    """The store and the broker answer, and a worker is alive."""
    if not backend.queue.is_reachable():
        return problem(
            503, "not-ready", "The broker does not answer.", headers={"Retry-After": "2"}
        )
    if not (workers := backend.presence.count()):
        return problem(503, "not-ready", "No worker is running yet.", headers={"Retry-After": "2"})
    return Ready(workers=workers)


@health.head("/metrics", dependencies=[Depends(metrics_access)], include_in_schema=False)
@health.get(
    "/metrics",
    response_class=PlainTextResponse,
    dependencies=[Depends(metrics_access)],
    responses=documented(403, 503),
)
def get_metrics(request: Request) -> Response:
    """Figures of the whole service, for Prometheus."""
    return Response(request.app.state.metrics.text(), media_type=metrics.MEDIA_TYPE)
