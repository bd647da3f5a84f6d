"""Refuse a request body that is too large or too deep, before it is parsed."""

import numpy as np
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from workers.config import Config

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{},"'))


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
        pieces: list[bytes] = []

        async def receive_within_limit() -> Message:
            nonlocal received
            self._check(int(headers.get("content-length", 0)), setting)
            message = await receive()
            received += len(message.get("body", b""))
            self._check(received, setting)
            if message["type"] == "http.request" and not has_files(headers):
                pieces.append(message.get("body", b""))
                if not message.get("more_body"):
                    self._check_json(b"".join(pieces))
                    pieces.clear()
            return message

        return await self.app(scope, receive_within_limit, send)

    def _check(self, size: int, setting: str) -> None:
        if size > (most := getattr(self.config, setting)):
            limit = f"{most:,} bytes (COHORTLIFE_{setting.upper()})"
            raise HTTPException(413, f"The body is larger than the limit of {limit}.")

    def _check_json(self, body: bytes) -> None:
        """Parsed JSON takes many times its size in memory, so its values are counted first."""
        unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
        marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
        marks = marks[~np.logical_xor.accumulate(marks == ord('"'))]
        opens, closes = ((marks == ord(a)) | (marks == ord(b)) for a, b in ("[{", "]}"))
        if np.count_nonzero(opens | (marks == ord(","))) > self.config.max_file_cells:
            limit = f"{self.config.max_file_cells:,} values (COHORTLIFE_MAX_FILE_CELLS)"
            raise HTTPException(413, f"The body holds more than the limit of {limit}.")
        steps = (opens.view(np.int8) - closes.view(np.int8))[opens | closes]
        if steps.cumsum(dtype=np.int32).max(initial=0) > self.config.max_json_depth:
            limit = f"{self.config.max_json_depth} levels (COHORTLIFE_MAX_JSON_DEPTH)"
            raise HTTPException(413, f"The body is nested deeper than the limit of {limit}.")
