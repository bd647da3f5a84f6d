"""What the commands of `service.cli` do."""

from typing import NoReturn

import typer


def fail(message: object) -> NoReturn:
    typer.echo(f"cohortlife: {message}", err=True)
    raise typer.Exit(1)
