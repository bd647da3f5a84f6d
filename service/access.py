"""Who is calling. Until a key exists the service is open, but only to programs on its machine."""

import ipaddress
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from workers.backend import Backend
from workers.errors import StoreError
from workers.store.schema import FIRST_TENANT

_bearer = HTTPBearer(auto_error=False, description="Needed once `cohortlife keys create` has run.")


def backend_of_caller(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Backend:
    """The store as the caller may see it."""
    return getattr(request.state, "backend", None) or _backend_for(request, given)


async def authenticate(request: Request) -> Backend:
    """Check the key ahead of the route's dependencies, which run only once a body is parsed."""
    backend = await run_in_threadpool(_backend_for, request, await _bearer(request))
    request.state.backend = backend
    return backend


def _backend_for(request: Request, given: HTTPAuthorizationCredentials | None) -> Backend:
    backend: Backend = request.app.state.backend
    if given and (tenant := backend.keys.tenant_of(given.credentials)) is not None:
        return backend.of_tenant(tenant)
    if backend.keys.any_created():
        cause = "This key is unknown or revoked" if given else "This service needs a key"
        remedy = "Send Authorization: Bearer KEY; `cohortlife keys create TENANT` makes one."
        raise HTTPException(401, f"{cause}. {remedy}", {"WWW-Authenticate": "Bearer"})
    _refuse_web_pages(request)
    return backend.of_tenant(FIRST_TENANT)


def refuse_open_service(backend: Backend, host: str) -> None:
    """Call before listening: with no key, anyone who can connect may read and delete all."""
    if not is_loopback(host) and not backend.keys.any_created():
        raise StoreError(
            f"No API key exists, so the service will not listen on {host or 'all addresses'}. Run "
            "`cohortlife keys create TENANT` on this store first, or use --host 127.0.0.1."
        )
    if backend.config.trusted_proxies and not backend.keys.any_created():
        raise StoreError(
            "No API key exists, so the service will not run behind a proxy. Run `cohortlife keys "
            "create TENANT` on this store first, or unset COHORTLIFE_TRUSTED_PROXIES."
        )


def metrics_access(request: Request) -> None:
    """Metrics need no key. Until a key exists, web pages are refused here as on other routes."""
    if not request.app.state.backend.keys.any_created():
        _refuse_web_pages(request)


def _refuse_web_pages(request: Request) -> None:
    """Keep a web page in the user's browser from calling a service that has no keys.

    A page can post to localhost, which shows in the Origin header. It can also point its own
    domain name at 127.0.0.1 (DNS rebinding), which shows in the Host header.
    """
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    try:
        is_local = "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        is_local = False
    if not is_local or origin not in (None, f"http://{host}", f"https://{host}"):
        raise HTTPException(
            403,
            f"Without keys, the service refuses a foreign {'Origin' if is_local else 'Host'} "
            "header. Call it as localhost, or run `cohortlife keys create TENANT`.",
        )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
