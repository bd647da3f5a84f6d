"""How a body comes in: the key is checked, the body is received, and then it waits its turn.

A large body is received into a temporary file, so a slow sender holds no memory and no turn.
"""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import Any

import anyio
from fastapi import HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from starlette.datastructures import UploadFile
from starlette.requests import ClientDisconnect
from starlette.types import Message

from cohortlife.options import validated
from service.access import authenticate
from service.body_limit import check_size, has_files
from service.uploads import is_json, parse_json
from workers.config import Config

SMALL_BYTES = 2**16
"""JSON up to this size needs no turn. A file always does, since it may unpack to far more."""
READ_AT_ONCE = 2
RECEIVED_AT_ONCE = 8
"""For each tenant."""
PATIENCE_SECONDS, SLOWEST_BYTES_A_SECOND = 60, 2**12
_PIECE_BYTES = 2**18


class Turns:
    """A tenant has one body at a time in the common queue, so tenants alternate."""

    def __init__(self) -> None:
        self._readers = anyio.Semaphore(READ_AT_ONCE)
        self._reading: dict[int, anyio.Semaphore] = defaultdict(lambda: anyio.Semaphore(1))
        self._receiving: dict[int, anyio.Semaphore] = defaultdict(
            lambda: anyio.Semaphore(RECEIVED_AT_ONCE)
        )

    def to_receive(self, tenant: int) -> anyio.Semaphore:
        return self._receiving[tenant]

    @asynccontextmanager
    async def to_read(self, tenant: int) -> AsyncIterator[None]:
        async with self._reading[tenant], self._readers:
            yield


class BodyRoute(APIRoute):
    """For every router that takes a body.

    FastAPI's own route parses and validates on the event loop, and parses before any dependency
    has seen the key.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        if not (self.body_field or "requestBody" in (self.openapi_extra or {})):
            return handle
        model = self.body_field.field_info.annotation if self.body_field else None

        async def take_in(request: Request) -> Response:
            backend = await authenticate(request)
            turns: Turns = request.app.state.turns
            tenant = backend.datasets.tenant
            async with AsyncExitStack() as held:
                spooled: Any = held.enter_context(SpooledTemporaryFile(SMALL_BYTES))  # noqa: SIM115
                file = UploadFile(spooled)
                size = await _receive(request, file, backend.config, turns.to_receive(tenant), held)
                if size > SMALL_BYTES or has_files(request.headers):
                    await held.enter_async_context(turns.to_read(tenant))
                received = _Received(request, file, size)
                held.callback(received.release)
                if size and is_json(request.headers):
                    await run_in_threadpool(received.parse, model, backend.config)
                return await handle(received)

        return take_in


async def _receive(
    request: Request, file: UploadFile, config: Config, place: anyio.Semaphore, held: AsyncExitStack
) -> int:
    """Fill the file, and return its size. A large body takes a `place`, which joins `held`."""
    check_size(int(request.headers.get("content-length", 0)), request.headers, config)
    size, patience, pieces = 0, float(PATIENCE_SECONDS), request.stream()
    while True:
        began = anyio.current_time()
        try:
            with anyio.fail_after(patience):
                piece = await anext(pieces, None)
        except TimeoutError:
            raise HTTPException(
                408, "The body came too slowly. Send it again.", {"Connection": "close"}
            ) from None
        except ClientDisconnect:
            raise HTTPException(400, "The connection closed before the body ended.") from None
        if piece is None:
            await file.seek(0)
            return size
        earned = len(piece) / SLOWEST_BYTES_A_SECOND - (anyio.current_time() - began)
        patience = min(patience + earned, PATIENCE_SECONDS)
        check_size(size + len(piece), request.headers, config)
        if size <= SMALL_BYTES < size + len(piece):
            await held.enter_async_context(place)
        size += len(piece)
        await file.write(piece)


class _Received(Request):
    """A request whose body has all arrived. Its JSON is in `state.document` once parsed."""

    def __init__(self, request: Request, file: UploadFile, size: int) -> None:
        super().__init__(request.scope, self._replay)
        self._original, self._file, self._left = request, file, size
        self._has_ended = False
        self._valid: Any = None

    async def _replay(self) -> Message:
        if self._has_ended:
            return await self._original.receive()
        piece = await self._file.read(_PIECE_BYTES)
        self._left -= len(piece)
        self._has_ended = not self._left
        return {"type": "http.request", "body": piece, "more_body": not self._has_ended}

    def parse(self, model: Any, config: Config) -> None:
        self.state.document = parse_json(self._file.file.read(), config)
        self._file.file.seek(0)
        if model is not None:
            self._valid = validated(model, self.state.document)

    async def json(self) -> Any:
        """FastAPI takes an instance of the route's model as it is."""
        return self._valid

    def release(self) -> None:
        """Free the body with its turn, and not when a slow caller has read the reply."""
        self.state.document = self._valid = None
        self._body = b""
