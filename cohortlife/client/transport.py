"""Requests to the service, which are repeated while it is away or busy."""

import logging
import ssl
import time
from typing import Any, Self

import httpx

from cohortlife.client.errors import ServiceError

RETRIED_STATUSES = (429, 502, 503, 504)
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 5.0
# A restart lets running work finish before it starts anew, so it can take the longer time.
RETRY_SECONDS, RESTART_SECONDS = 30, 120

log = logging.getLogger(__package__)


class Transport:
    """The part of a `Client` that holds its connection."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        key: str | None = None,
        retry_seconds: float | None = None,
    ) -> None:
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.retry_seconds, self._has_answered = retry_seconds, False
        self._http = httpx.Client(base_url=f"{url.rstrip('/')}/v1", headers=headers, timeout=300)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. Jobs go on running on the service.

        Example:
            >>> Client("http://localhost:8000").close()
        """
        self._http.close()

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        deadline, pause, where = None, FIRST_PAUSE, self._http.base_url.netloc.decode()
        if (patience := self.retry_seconds) is None:
            patience = RESTART_SECONDS if self._has_answered else RETRY_SECONDS
        while True:
            try:
                reply = self._http.request(method, path, **options)
            except (httpx.UnsupportedProtocol, httpx.InvalidURL) as error:
                message = f"Give `url` in the form http://127.0.0.1:8000. {error}"
                raise ServiceError(message) from None
            except httpx.TransportError as error:
                if _is_untrusted(error):
                    raise ServiceError(
                        f"The certificate of {where} is not trusted ({error}). If your own "
                        "authority signed it, name that one's certificate in SSL_CERT_FILE."
                    ) from None
                failure = ServiceError(
                    f"No answer from {where} ({error}). Is the service running? "
                    "Start it with `cohortlife serve`, or correct `url`."
                )
            else:
                # An attempt whose reply was lost may have done the deleting.
                is_gone = method == "DELETE" and reply.status_code == 404 and deadline is not None
                if reply.is_success or is_gone:
                    self._has_answered = True
                    return reply
                failure = _refusal(reply)
                if reply.status_code not in RETRIED_STATUSES:
                    raise failure
                if (asked := reply.headers.get("Retry-After", "")).isdigit():
                    pause = float(asked)
            if deadline is None and pause < patience:
                log.warning("%s is away or busy; trying again for %g s.", where, patience)
            deadline = deadline or time.monotonic() + patience
            if time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause)
            pause = min(max(2 * pause, FIRST_PAUSE), LONGEST_PAUSE)


def _is_untrusted(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def _refusal(reply: httpx.Response) -> ServiceError:
    if "problem+json" in reply.headers.get("content-type", ""):
        return ServiceError(reply.json()["detail"], reply.json())
    message = f"{reply.url} answered {reply.status_code} {reply.reason_phrase}; is it cohortlife?"
    return ServiceError(message, {"status": reply.status_code})
