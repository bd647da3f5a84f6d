"""The service's paths as callers see them: under a prefix, and each with all of its methods."""

from urllib.parse import urlsplit

from fastapi import FastAPI
from fastapi.routing import iter_route_contexts
from starlette.datastructures import MutableHeaders
from starlette.routing import compile_path
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class PublicPaths:
    """Take a request with or without COHORTLIFE_ROOT_PATH, and complete `Location` and `Allow`.

    Everything inside sees the path without the prefix. So a guard has one spelling to match, and
    an idempotency key holds whichever way its request came.
    """

    def __init__(self, inner: ASGIApp, app: FastAPI) -> None:
        self.inner, self.prefix = inner, app.state.backend.config.root_path
        self.routes = [
            (compile_path(route.path)[0], route.methods)
            for route in iter_route_contexts(app.routes)
            if route.path and route.methods
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.inner(scope, receive, send)
        path = self._without_prefix(scope["path"])

        async def send_completed(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if "location" in headers:
                    # With no scheme or host, it is right whatever a proxy has done to those.
                    target = urlsplit(headers["location"])._replace(scheme="", netloc="")
                    headers["location"] = self.prefix + target.geturl()
                if message["status"] == 405:  # FastAPI lists only those of the path's first route
                    headers["allow"] = ", ".join(sorted(self._methods(path)))
            await send(message)

        return await self.inner({**scope, "path": path}, receive, send_completed)

    def _without_prefix(self, path: str) -> str:
        # A path of our own may begin like the prefix, as /v1/jobs does under /v1.
        if self.prefix and f"{path}/".startswith(f"{self.prefix}/") and not self._methods(path):
            return path.removeprefix(self.prefix) or "/"
        return path

    def _methods(self, path: str) -> set[str]:
        return {each for pattern, methods in self.routes if pattern.match(path) for each in methods}
