"""`cohortlife keys` and `secrets`, on either database and beside a running service."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.commands import exit_on_setup_error, fail

if TYPE_CHECKING:
    from workers.store.database import Database
    from workers.store.keys import Keys

app = typer.Typer(no_args_is_help=True, help="API keys. Once one exists, every request needs one.")
secrets_app = typer.Typer(
    no_args_is_help=True, help="The secrets that sign each tenant's callbacks."
)

KeyStoreFolder = Annotated[
    Path | None,
    typer.Option(
        help="The folder of `serve`. Left out: COHORTLIFE_DATABASE_URL, or cohortlife-data."
    ),
]


@app.command()
def create(tenant: str, data_dir: KeyStoreFolder = None) -> None:
    """Print a new key for a tenant. It cannot be shown again."""
    with _keys(data_dir, creating=True) as keys:
        try:
            typer.echo(keys.create(tenant))
        except ValueError as error:
            fail(error)


@app.command("list")
def list_keys(data_dir: KeyStoreFolder = None) -> None:
    """Print each key's id, tenant, creation time and state."""
    with _keys(data_dir) as keys:
        for key in keys.list():
            state = "active" if key.revoked_at is None else "revoked"
            typer.echo("\t".join([key.id, key.name, _time(key.created_at), state]))


@app.command()
def revoke(
    key: Annotated[str, typer.Argument(help="The key, or its id.")], data_dir: KeyStoreFolder = None
) -> None:
    """Stop a key from working, at once. The tenant's data stay."""
    with _keys(data_dir) as keys:
        if not keys.revoke(key):
            fail("There is no such key. `cohortlife keys list` gives their ids.")


@secrets_app.command("create")
def create_secret(
    tenant: str,
    overlap_hours: Annotated[
        float, typer.Option(min=0, help="How long the secrets in use go on signing beside it.")
    ] = 24,
    data_dir: KeyStoreFolder = None,
) -> None:
    """Print a new callback secret for a tenant, to replace any other. It is not shown again."""
    from workers.store.callback_secrets import CallbackSecrets

    with _store(data_dir) as database:
        try:
            typer.echo(CallbackSecrets(database).create(tenant, overlap_hours * 3600))
        except ValueError as error:
            fail(error)


@secrets_app.command("list")
def list_secrets(data_dir: KeyStoreFolder = None) -> None:
    """Print the tenant, creation time and state of each secret in use."""
    from workers.store.callback_secrets import CallbackSecrets

    with _store(data_dir) as database:
        for secret in CallbackSecrets(database).list():
            created = "shared" if secret.is_shared else _time(secret.created_at)
            state = "active" if secret.expires_at is None else f"until {_time(secret.expires_at)}"
            typer.echo("\t".join([secret.name, created, state]))


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


@contextmanager
def _keys(data_dir: Path | None, *, creating: bool = False) -> Iterator["Keys"]:
    from workers.store.keys import Keys

    with _store(data_dir, creating=creating) as database:
        yield Keys(database)


@contextmanager
def _store(data_dir: Path | None, *, creating: bool = False) -> Iterator["Database"]:
    from workers.store.database import Database
    from workers.store.engines import sqlite_url

    with exit_on_setup_error():
        if data_dir is not None or not (url := os.environ.get("COHORTLIFE_DATABASE_URL")):
            file = (data_dir or Path("cohortlife-data")).resolve() / "cohortlife.db"
            if not (creating or file.exists()):
                fail(f"There is no store in {file.parent}. Give the --data-dir of `serve`.")
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            url = sqlite_url(file)
        database = Database(url)
        # A key is often wanted before the first start, which is what would set the store up.
        if creating:
            database.migrate()
        database.require_migrated()
        yield database
