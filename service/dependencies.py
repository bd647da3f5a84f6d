"""What routes are handed."""

from typing import Annotated

from fastapi import Depends, Request

from workers.backend import Backend


async def _backend(request: Request) -> Backend:
    return request.app.state.backend


TheBackend = Annotated[Backend, Depends(_backend)]
