"""Send the outbox's messages, signed as Standard Webhooks."""

import asyncio
import logging
import ssl
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from http import HTTPStatus
from typing import Any, NamedTuple

import httpx
from sqlalchemy import Row
from standardwebhooks.webhooks import Webhook

from cohortlife.errors import InputError
from cohortlife.version import __version__
from workers.backend import Backend
from workers.callback_rules import allowed_url, require_secret, signing_key
from workers.logs import logging_about
from workers.store.outbox import with_root_path

AT_ONCE = 16
# The limit covers a whole attempt and not each read. Otherwise a receiver that answers very slowly
# could outlast the message's lease, and another worker would send it again.
ATTEMPT_SECONDS = 10

log = logging.getLogger(__name__)


class Attempt(NamedTuple):
    error: str | None
    """Why the message was not delivered, or None if it was."""
    may_retry: bool = True


def destination(backend: Backend, tenant: int | None, text: str) -> tuple[httpx.URL, Sequence[str]]:
    """Where a tenant's callback goes and the secrets that sign it, or InputError."""
    url = allowed_url(text, backend.config.callback_hosts)
    secrets = backend.callback_secrets.in_use(tenant, backend.config.callback_secret)
    require_secret(secrets)
    return url, secrets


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
        url, secrets = await asyncio.to_thread(destination, backend, message.tenant, message.url)
    except InputError as refusal:
        error, may_retry = Attempt(str(refusal))
    else:
        body = with_root_path(message.body, backend.config.root_path)
        error, may_retry = await _post(url, message.id, body, secrets)
    with logging_about(job_id=message.job_id, attempt=message.attempts):
        if error:
            log.warning("A callback was not delivered. %s", error)
        else:
            log.info("A callback was delivered.")
    await asyncio.to_thread(backend.outbox.settle, message, error, may_retry=may_retry)


async def _post(url: httpx.URL, message_id: str, body: str, secrets: Sequence[str]) -> Attempt:
    """Send the message once. The reply's body is unread."""
    now = datetime.now(UTC).replace(microsecond=0)
    signatures = (Webhook(signing_key(s)).sign(message_id, now, body) for s in secrets)
    headers = {
        "content-type": "application/json",
        "user-agent": f"cohortlife/{__version__}",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(signatures),
    }
    # A client for each message, so that no cookie passes from one tenant's callback to another's.
    client = httpx.AsyncClient(verify=_tls(), trust_env=False, follow_redirects=False, timeout=None)
    try:
        async with (
            asyncio.timeout(ATTEMPT_SECONDS),
            client,
            client.stream("POST", url, content=body, headers=headers) as reply,
        ):
            return _judged(reply)
    except TimeoutError:
        return Attempt(f"The receiver did not answer within {ATTEMPT_SECONDS} s.")
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        return Attempt(_why_unreached(error))


def _judged(reply: httpx.Response) -> Attempt:
    if reply.is_success:
        return Attempt(None)
    if reply.status_code == HTTPStatus.GONE:
        return Attempt("The receiver answered 410, so no more attempts are made.", may_retry=False)
    note = ", and redirects are not followed" if reply.is_redirect else ""
    return Attempt(f"The receiver answered {reply.status_code}{note}.")


def _why_unreached(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"The receiver's certificate was refused: {cause.verify_message.rstrip('.')}."
        if isinstance(cause, ssl.SSLError) and getattr(cause, "reason", None):
            return f"TLS with the receiver failed ({cause.reason})."
        cause = cause.__cause__ or cause.__context__
    return f"The receiver could not be reached ({type(error).__name__})."


@cache
def _tls() -> ssl.SSLContext:
    """Trust the system's certificates, which include any of a company's own."""
    return ssl.create_default_context()
