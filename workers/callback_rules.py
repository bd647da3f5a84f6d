"""Where callbacks may go, and the secrets that sign them."""

import base64
from collections.abc import Sequence
from contextlib import suppress

from httpx import URL, InvalidURL

from cohortlife.errors import InputError

DEFAULT_PORTS = {"https": 443, "http": 80}
SHORTEST_SECRET_BYTES = 24

Origin = tuple[str, bytes, int]


def allowed_url(text: str, hosts: str) -> URL:
    """Parse a callback's URL, and refuse it unless its origin is listed in `hosts`.

    Send to the returned object and not to the text, in which another parser might find another
    host than the one that was checked.
    """
    url = _parsed(text)
    if url is None:
        message = "callback_url must be a whole https or http URL, with no user name or password."
        raise InputError("callback_url", message)
    if _origin(url) not in listed_origins(hosts):
        raise InputError(
            "callback_url",
            f"Callbacks may not go to {url.scheme}://{url.netloc.decode():.100}. Ask the operator "
            "to list it in COHORTLIFE_CALLBACK_HOSTS, or leave out callback_url.",
        )
    return url


def listed_origins(hosts: str) -> set[Origin]:
    """Each entry allows one scheme and one port: https and 443, unless it says otherwise."""
    origins = set()
    for entry in hosts.replace(",", " ").split():
        url = _parsed(entry if "://" in entry else f"https://{entry}")
        if url is None or url.raw_path != b"/" or "*" in entry:
            raise ValueError(
                "write each as HOST, HOST:PORT or http://HOST:PORT, with no path, user or wildcard"
            )
        origins.add(_origin(url))
    return origins


def require_secret(secrets: Sequence[str]) -> None:
    if not secrets:
        raise InputError(
            "callback_url",
            "There is no secret to sign your callbacks. Ask the operator to run `cohortlife "
            "secrets create TENANT` or to set COHORTLIFE_CALLBACK_SECRET.",
        )


def signing_key(secret: str) -> bytes:
    with suppress(ValueError):
        key = base64.b64decode(secret.removeprefix("whsec_"), validate=True)
        if len(key) >= SHORTEST_SECRET_BYTES:
            return key
    raise ValueError(
        f"callbacks need a secret of {SHORTEST_SECRET_BYTES} bytes or more, in base64; make one "
        "with `echo whsec_$(openssl rand -base64 32)`"
    )


def _parsed(text: str) -> URL | None:
    with suppress(InvalidURL, ValueError):
        url = URL(text)
        if url.scheme in DEFAULT_PORTS and url.host and not url.userinfo:
            return url
    return None


def _origin(url: URL) -> Origin:
    port = DEFAULT_PORTS[url.scheme] if url.port is None else url.port
    return url.scheme, url.raw_host.lower(), port
