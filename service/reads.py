"""The queue in which reads of results wait, so that only a few take memory at once."""

import asyncio
import contextvars
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException, Request

from service.dependencies import TenantBackend

STREAMS_AT_ONCE, STREAMS_OF_A_TENANT = 16, 6
MOST_WAITING = 1_000
"""For each tenant. A request that waits takes about 50 kB."""

_Made = TypeVar("_Made")
_Tenant = int | None


class Places:
    """A few places. A free one goes to the tenant that holds fewest, and among equals in turn."""

    def __init__(self, total: int, of_a_tenant: int) -> None:
        self._total, self._of_a_tenant = total, of_a_tenant
        self._held: Counter[_Tenant] = Counter()
        self._weights: Counter[_Tenant] = Counter()
        self._waiting: dict[_Tenant, deque[asyncio.Future[None]]] = {}

    async def take(self, tenant: _Tenant, weight: int = 1) -> None:
        """Wait for a place, counting as `weight` requests. One that has begun its reply has 0."""
        if weight and self._weights[tenant] + weight > MOST_WAITING:
            detail = "Too many of your reads are waiting for their turn. Send fewer at once."
            raise HTTPException(429, detail, {"Retry-After": "5"})
        granted = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(tenant, deque()).append(granted)
        self._weights[tenant] += weight
        self._grant()
        try:
            await granted
        except asyncio.CancelledError:
            if granted.done() and not granted.cancelled():
                self.give_back(tenant)
            raise
        finally:
            self._weights[tenant] -= weight

    def give_back(self, tenant: _Tenant) -> None:
        self._held[tenant] -= 1
        self._grant()

    def _grant(self) -> None:
        while self._held.total() < self._total:
            allowed = [each for each in self._waiting if self._held[each] < self._of_a_tenant]
            if not allowed:
                return
            tenant = min(allowed, key=self._held.__getitem__)
            queue = self._waiting.pop(tenant)
            if not (granted := queue.popleft()).cancelled():
                self._held[tenant] += 1
                granted.set_result(None)
            if queue:
                self._waiting[tenant] = queue  # now behind the others


class Reads:
    """One API process's places for reads, and for the streams that it has open."""

    def __init__(self, at_once: int) -> None:
        self.working = Places(at_once, at_once - 1)
        self.streams = Places(STREAMS_AT_ONCE, STREAMS_OF_A_TENANT)
        # Always the same few threads, since the allocator keeps freed memory for each thread.
        self.threads = ThreadPoolExecutor(at_once, "read")


@dataclass(frozen=True)
class Reader:
    """A request's way into the queue."""

    reads: Reads
    tenant: _Tenant
    request: Request

    async def in_turn(self, work: Callable[[], _Made], weight: int = 1) -> _Made:
        """Wait without a thread, then do the work on one."""
        places = self.reads.working
        await places.take(self.tenant, weight)
        try:
            if weight and await self.request.is_disconnected():
                raise HTTPException(400, "The connection closed before the read had its turn.")
            running = asyncio.get_running_loop().run_in_executor(
                self.reads.threads, partial(contextvars.copy_context().run, work)
            )
        except BaseException:
            places.give_back(self.tenant)
            raise
        # A thread cannot be stopped, so its place stays taken even if the request is cancelled.
        running.add_done_callback(lambda _: places.give_back(self.tenant))
        try:
            return await asyncio.shield(running)
        finally:
            del running  # its error's traceback would hold it, and the work's arrays, in a cycle


async def _reader(request: Request, backend: TenantBackend) -> Reader:
    return Reader(request.app.state.reads, backend.jobs.tenant, request)


QueuedReader = Annotated[Reader, Depends(_reader)]


async def _streamer(reader: QueuedReader) -> AsyncIterator[Reader]:
    await reader.reads.streams.take(reader.tenant)
    try:
        yield reader
    finally:
        reader.reads.streams.give_back(reader.tenant)


StreamReader = Annotated[Reader, Depends(_streamer)]
"""It holds a stream's place until the reply has ended."""
