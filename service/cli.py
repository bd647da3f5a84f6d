"""The `cohortlife` command. Each command imports what it needs, so that the others start fast."""

import os
import sys
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from service.commands import analyses, backup, cluster, exit_on_setup_error, fail, keys, stored
from service.commands.flags import StrictCommand

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(metadata.version("cohortlife"))
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Completed cohort life tables with prediction intervals, from deaths and exposures."""


app.command(cls=StrictCommand)(analyses.inspect)
app.command(cls=StrictCommand)(analyses.inspect_table)
app.command(cls=StrictCommand)(analyses.fit)
app.command(cls=StrictCommand)(analyses.bootstrap)
app.command(cls=StrictCommand)(analyses.basis)
app.command(cls=StrictCommand)(analyses.backtest)
app.command(cls=StrictCommand)(analyses.value_scheme)
app.command(cls=StrictCommand)(analyses.value_at_risk)
app.command(cls=StrictCommand)(analyses.changes)
app.command(cls=StrictCommand)(analyses.models)
app.add_typer(stored.datasets, name="datasets")
app.add_typer(stored.tables, name="tables")
app.add_typer(stored.jobs, name="jobs")


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
    data_dir: Annotated[
        Path, typer.Option(help="Where datasets, jobs and results are kept.")
    ] = Path("cohortlife-data"),
    workers: Annotated[int, typer.Option(min=1, help="How many worker processes.")] = min(
        os.cpu_count() or 1, 4
    ),
) -> None:
    """Run the API, a broker and workers on this machine."""
    if sys.platform == "win32":
        fail("Celery and the broker do not run on Windows. Run cohortlife under WSL.")
    from service.runtime import supervisor
    from workers.logs import configure_logs

    with exit_on_setup_error():
        configure_logs()
        try:
            supervisor.serve(host, port, data_dir, workers)
        except supervisor.StartError as error:
            fail(error)


app.command()(cluster.api)
app.command()(cluster.worker)
app.command()(cluster.migrate)
app.command()(backup.backup)
app.command()(backup.restore)
app.add_typer(keys.app, name="keys")
app.add_typer(keys.secrets_app, name="secrets")


@app.command()
def demo() -> None:
    """Start a scratch service, complete a synthetic population, print a table, and stop."""
    from service.demo import run_demo

    run_demo()


@app.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from service.app import openapi_text

    typer.echo(openapi_text(), nl=False)
