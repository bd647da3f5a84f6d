"""What routes are handed."""

from typing import Annotated

from fastapi import Depends, Request

from service.access import tenants_backend
from workers.backend import Backend


async def _whole_backend(request: Request) -> Backend:
    return request.app.state.backend


TheBackend = Annotated[Backend, Depends(tenants_backend)]
"""It holds the calling tenant's datasets and jobs, and no others."""
WholeBackend = Annotated[Backend, Depends(_whole_backend)]
"""For routes that give out no tenant's data."""
