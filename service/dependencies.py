"""The FastAPI dependencies that routes share."""

from typing import Annotated

from fastapi import Depends, Query, Request

from cohortlife.errors import InputError
from cohortlife.options import Options
from service.access import backend_of_caller
from workers.backend import Backend


async def _whole_backend(request: Request) -> Backend:
    return request.app.state.backend


async def refuse_repeats(request: Request) -> None:
    """FastAPI would keep the last of `age=65&age=70`, and drop the other in silence."""
    query = request.query_params
    for name in query:
        if name not in ("cohort", "levels") and len(query.getlist(name)) > 1:
            raise InputError(name[:80], f"{name:.80} is given twice; ask for one at a time.")


async def _no_query(_: Annotated[Options, Query()]) -> None:
    """`Options` has no fields, so any parameter is unknown."""


NO_QUERY = (Depends(_no_query),)
"""For routes without query parameters, where FastAPI would ignore a stray one."""
TenantBackend = Annotated[Backend, Depends(backend_of_caller)]
"""It holds the calling tenant's datasets and jobs, and no others."""
WholeBackend = Annotated[Backend, Depends(_whole_backend)]
"""For routes that give out no tenant's data."""
