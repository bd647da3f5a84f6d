"""`cohortlife datasets`, `tables` and `jobs`: what a service keeps."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import typer

from service.commands import analyses, fail, groups
from service.commands.flags import Flag, Given, StrictCommand, with_flags
from service.commands.result_groups import JOB_RESULT, OUTPUT, SERVICE

if TYPE_CHECKING:
    from cohortlife.client import Client

URL = SERVICE | {"url": replace(SERVICE["url"], help="The service's address.", required=True)}
ID = {"id": Flag("Its id.", required=True, positional=True)}
LIMIT = {"limit": Flag("The most rows. Left out, all.", int)}
STATUS = {"status": Flag("queued, running, succeeded, failed or cancelled.")}
BRIEF = ("id", "kind", "name", "status", "progress", "sex", "ages", "years", "created_at")


@contextmanager
def _client(
    service: Given, *named: dict[str, Any], data: Given | None = None
) -> Iterator["Client"]:
    from cohortlife.client import Client
    from service.commands.messages import in_terms_of, terms_of

    with in_terms_of(terms_of(OUTPUT, *named, data=data)), Client(**service) as client:
        yield client


def _id(stored: Given, kind: str) -> str:
    """`datasets delete` must not delete a job."""
    from cohortlife.client.bodies import path_of

    path_of(stored["id"], (kind,))
    return stored["id"]


def _show(description: Given) -> None:
    print(json.dumps(description, indent=2))


def _group(kind: str, summary: str, filters: dict[str, Flag]) -> typer.Typer:
    """With the commands that all three have."""
    app = typer.Typer(no_args_is_help=True, help=summary)

    @app.command("list", cls=StrictCommand)
    @with_flags(query=filters, result=OUTPUT, service=URL)
    def list_(query: Given, result: Given, service: Given) -> None:
        """List them, newest first. CSV has the main columns, and the other formats all."""
        from service.commands.output import file_and_format, write
        from service.formats import file_bytes

        with _client(service, filters) as client:
            file, form = file_and_format(result)
            table = getattr(client, f"{kind}s")(**query)
            if form == "csv":
                table = table[[name for name in BRIEF if name in table]]
            write(file, file_bytes(table, {"warnings": []}, form))

    @app.command(cls=StrictCommand)
    @with_flags(stored=ID, service=URL)
    def delete(stored: Given, service: Given) -> None:
        """Remove one."""
        with _client(service) as client:
            client.delete(_id(stored, kind))

    return app


def _add_reading(app: typer.Typer, kind: str) -> None:
    @app.command(cls=StrictCommand)
    @with_flags(stored=ID, service=URL)
    def get(stored: Given, service: Given) -> None:
        """Describe one, as JSON."""
        with _client(service) as client:
            _show(client.get(_id(stored, kind)))

    @app.command(cls=StrictCommand)
    @with_flags(stored=ID, result=OUTPUT, service=URL)
    def cells(stored: Given, result: Given, service: Given) -> None:
        """Give its numbers, as they were read."""
        from service.commands.output import file_and_format, write

        with _client(service) as client:
            file, form = file_and_format(result)
            write(file, client.download_cells(_id(stored, kind), form))


datasets = _group("dataset", "The deaths and exposures on a service.", LIMIT)
tables = _group("table", "The base tables and improvement scales on a service.", LIMIT)
jobs = _group("job", "The jobs on a service.", LIMIT | STATUS)
_add_reading(datasets, "dataset")
_add_reading(tables, "table")


@datasets.command("upload", cls=StrictCommand)
@with_flags(data=groups.DATA | {"name": Flag("What reports call the dataset.")}, service=URL)
def upload_dataset(data: Given, service: Given) -> None:
    """Store one, and describe it. Other commands take its id as --dataset-id."""
    with _client(service, data=data) as client:
        _show(client.upload(**data))


@tables.command("upload", cls=StrictCommand)
@with_flags(table=groups.STANDARD_TABLE, service=URL)
def upload_table(table: Given, service: Given) -> None:
    """Store one, and describe it. `basis` takes its id as --table-id or --improvement."""
    with _client(service, groups.STANDARD_TABLE) as client:
        _show(client.upload_table(**table))


@jobs.command("get", cls=StrictCommand)
@with_flags(
    stored=ID | {"wait": Flag("Seconds to wait for it to end; 0 by default.", float)}, service=URL
)
def get_job(stored: Given, service: Given) -> None:
    """Describe one as JSON, with its status, settings, warnings and any error."""
    from cohortlife.client import ServiceError

    with _client(service) as client:
        job = client.job(stored["id"])
        if "wait" in stored:
            with suppress(TimeoutError, ServiceError):  # its state tells of either
                job.wait(stored["wait"])
        _show(client.get(job.state["id"]))


@jobs.command(cls=StrictCommand)
@with_flags(stored=ID, result=JOB_RESULT, service=URL)
def result(stored: Given, result: Given, service: Given) -> None:
    """Wait for one, and give any of its results."""
    if not stored["id"].startswith("job_"):
        fail("Give the id of a job, which starts with job_; `cohortlife jobs list` shows them.")
    analyses.load_tasks().result_of(stored["id"], result, service)


@jobs.command(cls=StrictCommand)
@with_flags(stored=ID, service=URL)
def cancel(stored: Given, service: Given) -> None:
    """Stop one that is queued or running."""
    with _client(service) as client:
        client.job(stored["id"]).cancel()
