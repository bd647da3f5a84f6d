"""The FastAPI dependencies that routes share."""

import re
from collections import Counter
from typing import Annotated

from fastapi import Depends, Query, Request

from cohortlife.errors import InputError
from cohortlife.options import Options
from cohortlife.text import check_values
from service.access import backend_of_caller
from workers.backend import Backend

MOST_QUERY_VALUES = 1000
_SEPARATOR = re.compile(rb"[&,]|%2[cC]")


async def _whole_backend(request: Request) -> Backend:
    return request.app.state.backend


async def check_query(request: Request) -> None:
    """FastAPI would validate a query of any length, and keep only the last of `age=65&age=70`."""
    if len(_SEPARATOR.findall(request.scope["query_string"])) >= MOST_QUERY_VALUES:
        message = f"The query has more than the limit of {MOST_QUERY_VALUES:,} values."
        raise InputError("query", message)
    given = request.query_params.multi_items()
    for name, value in given:
        check_values(name, "query")
        check_values(value, name)
    for name, count in Counter(name for name, _ in given).items():
        if name not in ("cohort", "levels") and count > 1:
            raise InputError(name[:80], f"{name:.80} is given twice; ask for one at a time.")


async def _no_query(_: Annotated[Options, Query()]) -> None:
    """`Options` has no fields, so any parameter is unknown."""


NO_QUERY = (Depends(_no_query),)
"""For routes without query parameters, where FastAPI would ignore a stray one."""
TenantBackend = Annotated[Backend, Depends(backend_of_caller)]
"""It holds the calling tenant's datasets and jobs, and no others."""
WholeBackend = Annotated[Backend, Depends(_whole_backend)]
"""For routes that give out no tenant's data."""
