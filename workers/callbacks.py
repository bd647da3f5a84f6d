"""Send the outbox's messages, signed as Standard Webhooks."""

import asyncio
import logging
import ssl
from datetime import UTC, datetime
from functools import cache
from typing import Any

import httpx
from sqlalchemy import Row
from standardwebhooks.webhooks import Webhook

from cohortlife.errors import InputError
from cohortlife.version import __version__
from workers.backend import Backend
from workers.callback_rules import allowed_url, signing_key
from workers.logs import logging_about

AT_ONCE = 16
# The limit covers a whole attempt and not each read. Otherwise a receiver that answers very slowly
# could outlast the message's lease, and another worker would send it again.
ATTEMPT_SECONDS = 10

log = logging.getLogger(__name__)


def send_callbacks(backend: Backend) -> None:
    """Make an attempt at every message that is due."""
    while messages := backend.outbox.claim(AT_ONCE):
        asyncio.run(_attempt_all(backend, messages))


async def _attempt_all(backend: Backend, messages: list[Row[Any]]) -> None:
    attempts = (_attempt(backend, message) for message in messages)
    # One attempt's failure to reach the store must not cancel the others.
    for outcome in await asyncio.gather(*attempts, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome


async def _attempt(backend: Backend, message: Row[Any]) -> None:
    try:
        url = allowed_url(message.url, backend.config.callback_hosts)
    except InputError as refusal:
        error: str | None = str(refusal)
    else:
        error = await _post(url, message, backend.config.callback_secret)
    with logging_about(job_id=message.job_id, attempt=message.attempts):
        if error:
            log.warning("A callback was not delivered. %s", error)
        else:
            log.info("A callback was delivered.")
    await asyncio.to_thread(backend.outbox.settle, message, error)


async def _post(url: httpx.URL, message: Row[Any], secret: str) -> str | None:
    """Return None if the receiver took the message, or else why not. The reply's body is unread."""
    now = datetime.now(UTC).replace(microsecond=0)
    headers = {
        "content-type": "application/json",
        "user-agent": f"cohortlife/{__version__}",
        "webhook-id": message.id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(signing_key(secret)).sign(message.id, now, message.body),
    }
    # A client for each message, so that no cookie passes from one tenant's callback to another's.
    client = httpx.AsyncClient(verify=_tls(), trust_env=False, follow_redirects=False, timeout=None)
    try:
        async with (
            asyncio.timeout(ATTEMPT_SECONDS),
            client,
            client.stream("POST", url, content=message.body, headers=headers) as reply,
        ):
            note = ", and redirects are not followed" if reply.is_redirect else ""
            return None if reply.is_success else f"The receiver answered {reply.status_code}{note}."
    except TimeoutError:
        return f"The receiver did not answer within {ATTEMPT_SECONDS} s."
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        return f"The receiver could not be reached ({type(error).__name__})."


@cache
def _tls() -> ssl.SSLContext:
    """Trust the system's certificates, which include any of a company's own."""
    return ssl.create_default_context()
