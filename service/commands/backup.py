"""`cohortlife backup` and `restore`, for the store of `serve`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from service.commands import exit_on_setup_error, fail

ServeFolder = Annotated[
    Path | None, typer.Option(help="The folder of `serve`.", show_default="cohortlife-data")
]


def backup(
    file: Annotated[Path, typer.Argument(help="The new file to write.")],
    data_dir: ServeFolder = None,
) -> None:
    """Copy the store of `serve` to one file. The service may be running."""
    _copy(_store_in(data_dir), file)


def restore(
    file: Annotated[Path, typer.Argument(help="What `backup` wrote.")], data_dir: ServeFolder = None
) -> None:
    """Put a backup into a folder that has no store, ready for `serve`."""
    _copy(file, _store_in(data_dir))


def _store_in(data_dir: Path | None) -> Path:
    if data_dir is None and os.environ.get("COHORTLIFE_DATABASE_URL"):
        fail(
            "COHORTLIFE_DATABASE_URL is set, but this command is for the store of `serve`. Use "
            "pg_dump and pg_restore for PostgreSQL, or give --data-dir."
        )
    return (data_dir or Path("cohortlife-data")) / "cohortlife.db"


def _copy(source: Path, target: Path) -> None:
    from workers.store.backup import copy_store

    with exit_on_setup_error():
        copy_store(source, target)
    typer.echo(f"Copied {source} to {target} ({target.stat().st_size / 1e6:,.1f} MB).")
