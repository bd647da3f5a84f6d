"""`cohortlife api`, `worker` and `migrate`: the parts of a service on many machines."""

import os
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from service.commands import exit_on_setup_error, fail
from service.runtime.commands import TUNING, worker_command

if TYPE_CHECKING:
    from workers.backend import Backend

EXAMPLES = {
    "COHORTLIFE_DATABASE_URL": "postgresql://USER:PASSWORD@HOST:5432/NAME",
    "COHORTLIFE_BROKER_URL": "redis://:PASSWORD@HOST:6379/0",
}
BROKER_SCHEMES = ("redis", "rediss", "redis+socket")


def api(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
) -> None:
    """Run the API alone, on COHORTLIFE_DATABASE_URL and COHORTLIFE_BROKER_URL."""
    _prepare_environment()
    from service.access import refuse_open_service
    from service.runtime.supervisor import StartError, listen

    with _checked_backend() as backend:
        refuse_open_service(backend, host)
    try:
        listener = listen(host, port)
    except StartError as error:
        fail(error)
    from service.runtime.api import serve_api

    serve_api(listener)


def worker(
    workers: Annotated[int, typer.Option(min=1, help="How many processes, one to a core.")] = 1,
    check: Annotated[
        bool, typer.Option("--check", help="Start none; fail unless one is ready on this machine.")
    ] = False,
) -> None:
    """Run workers alone, on the same two variables. SIGTERM lets running work finish."""
    _prepare_environment()
    with _checked_backend() as backend:
        if check and not backend.presence.count(socket.gethostname()):
            fail("No worker on this machine has lately reached both the store and the broker.")
    if not check:
        # Celery takes this process's place, so that signals reach it directly.
        command = worker_command(workers)
        os.execv(command[0], command)


def migrate() -> None:
    """Create or upgrade the tables at COHORTLIFE_DATABASE_URL. Several may run at once."""
    from workers.store.database import Database

    with exit_on_setup_error(), closing(Database(_required("COHORTLIFE_DATABASE_URL"))) as database:
        database.migrate()
        typer.echo(f"The store is up to date, at format {database.format()}.")


def _prepare_environment() -> None:
    """Check and set the variables. Call it before numpy is imported and reads its thread count."""
    _required("COHORTLIFE_DATABASE_URL")
    if not _is_broker_url(_required("COHORTLIFE_BROKER_URL")):
        fail(
            f"COHORTLIFE_BROKER_URL must look like {EXAMPLES['COHORTLIFE_BROKER_URL']}. "
            "Percent-encode any marks in the password."
        )
    os.environ.update(TUNING)
    # Celery would let CELERY_BROKER_URL, meant for another program, override ours.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]


def _required(name: str) -> str:
    if not (value := os.environ.get(name)):
        fail(f"Set {name}, as in {EXAMPLES[name]}. On one machine, `cohortlife serve` needs none.")
    return value


def _is_broker_url(text: str) -> bool:
    try:
        url = urlsplit(text)
        is_whole = url.port != 0 and "@" not in url.path + url.query + url.fragment
    except ValueError:
        return False
    return is_whole and url.scheme in BROKER_SCHEMES


@contextmanager
def _checked_backend() -> Iterator["Backend"]:
    from workers.backend import Backend
    from workers.config import Config
    from workers.logs import configure_logs

    with exit_on_setup_error():
        configure_logs()
        backend = Backend(Config())
        with closing(backend.database):
            backend.database.require_migrated()
            yield backend
