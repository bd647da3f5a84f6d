"""Give every request in progress an answer when the API stops."""

import asyncio

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.problems import problem


class Shutdown:
    """The time limits of the requests in progress, which have none until the API is stopping."""

    def __init__(self) -> None:
        self.deadline: float | None = None
        self.limits: set[asyncio.Timeout] = set()

    @property
    def has_begun(self) -> bool:
        return self.deadline is not None

    def begin(self, seconds: float) -> None:
        """Give requests this long to end."""
        self.deadline = asyncio.get_running_loop().time() + seconds
        for limit in self.limits:
            limit.reschedule(self.deadline)


class CutAtShutdown:
    """Answer 503 to a request that outlasts the shutdown's deadline."""

    def __init__(self, inner: ASGIApp, shutdown: Shutdown) -> None:
        self.inner, self.shutdown = inner, shutdown

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.inner(scope, receive, send)
        is_answering = False

        async def send_noted(message: Message) -> None:
            nonlocal is_answering
            is_answering = True
            await send(message)

        limit = asyncio.timeout_at(self.shutdown.deadline)
        self.shutdown.limits.add(limit)
        try:
            async with limit:
                await self.inner(scope, receive, send_noted)
        except TimeoutError:
            if not limit.expired():
                raise
        finally:
            self.shutdown.limits.discard(limit)
        # A reply that has begun is left unfinished, which its reader sees as a broken connection.
        if limit.expired() and not is_answering:
            detail = "The service is stopping. Send the request again shortly."
            reply = problem(503, "shutting-down", detail, headers={"Retry-After": "2"})
            await reply(scope, receive, send)
        return None
