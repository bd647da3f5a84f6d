"""What the commands of `service.cli` do."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer


def printable(text: str) -> str:
    """Users' text, with whatever a terminal would obey or hide written out as an escape."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def fail(message: object) -> NoReturn:
    typer.echo(f"cohortlife: {message}", err=True)
    raise typer.Exit(1)


@contextmanager
def exit_on_setup_error() -> Iterator[None]:
    """End with one line, not a traceback, when a setting or the store is at fault."""
    from pydantic import ValidationError
    from sqlalchemy.exc import DBAPIError

    from workers.errors import StoreError

    try:
        yield
    except (StoreError, OSError) as error:
        fail(error)
    except DBAPIError as error:
        fail(f"The store cannot be used: {' '.join(str(error.orig).split())}")
    except ValidationError as error:
        first = error.errors()[0]
        fail(f"COHORTLIFE_{str(first['loc'][0]).upper()}: {first['msg']}.")
