"""Refuse a request body that is too large, before it is held in memory."""

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from workers.config import Config


def has_files(headers: Headers) -> bool:
    return headers.get("content-type", "").lower().startswith("multipart/form-data")


class BodyLimit:
    def __init__(self, app: ASGIApp, config: Config) -> None:
        self.app, self.config = app, config

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        headers, received = Headers(scope=scope), 0
        setting = "max_upload_bytes" if has_files(headers) else "max_body_bytes"

        async def receive_within_limit() -> Message:
            nonlocal received
            self._check(int(headers.get("content-length", 0)), setting)
            message = await receive()
            received += len(message.get("body", b""))
            self._check(received, setting)
            return message

        return await self.app(scope, receive_within_limit, send)

    def _check(self, size: int, setting: str) -> None:
        if size > (most := getattr(self.config, setting)):
            limit = f"{most:,} bytes (COHORTLIFE_{setting.upper()})"
            raise HTTPException(413, f"The body is larger than the limit of {limit}.")
