"""`cohortlife fit`: from files to one result, on a service or in this process."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

import cohortlife
from cohortlife.client import Client
from cohortlife.options import Options, validated
from service.formats import file_bytes
from service.schemas import results
from service.schemas.common import FormatQuery

QUERIES: dict[str, type[Options]] = {
    "life-table": results.LifeTableQuery,
    "summary": results.SummaryQuery,
    "rates": results.RatesQuery,
    "improvement-scale": results.ImprovementQuery,
    "parameters": results.LevelsQuery,
    "residuals": FormatQuery,
    "report": Options,
}


@dataclass(frozen=True)
class Task:
    files: dict[str, Path]
    reading: dict[str, Any]
    settings: dict[str, Any]
    result: str
    query: dict[str, Any]


def run_fit(task: Task, url: str | None, key: str | None) -> bytes:
    """The result's bytes. Warnings and the progress bar go to standard error."""
    if task.result not in QUERIES:
        raise cohortlife.InputError("result", f"--result is one of {', '.join(QUERIES)}.")
    query = validated(QUERIES[task.result], task.query)  # a mistake should not wait for the fit
    with warnings.catch_warnings(), _progress_bar() as progress:
        warnings.simplefilter("default", cohortlife.CohortlifeWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        return _on_service(task, url, key, progress) if url else _here(task, query, progress)


def _on_service(task: Task, url: str, key: str | None, progress: Callable[[float], None]) -> bytes:
    with Client(url, key) as client:
        dataset = client.upload(**task.files, **task.reading)
        job = client.fit(dataset["id"], **task.settings)
        print(f"job: {job.id}", file=sys.stderr)
        try:
            job.wait(progress=progress)
        except KeyboardInterrupt:
            job.cancel()
            raise
        return job.download(task.result, **task.query)


def _here(task: Task, query: Options, progress: Callable[[float], None]) -> bytes:
    data = cohortlife.read(**task.files, **task.reading)
    result = cohortlife.fit(data, **task.settings, progress=progress)
    if bootstrap := result.settings["bootstrap"]:
        print(f"seed: {bootstrap['seed']}", file=sys.stderr)
    facts = {"data_checksum": data.checksum(), "software_version": cohortlife.__version__}
    if task.result == "report":
        from service.report import fit_report

        return fit_report(result, facts).encode()
    asked = query.model_dump(exclude={"format"})
    table = getattr(result, task.result.replace("-", "_"))(**asked)
    meta = {"model": result.settings["model"]["name"], "sex": data.sex, "warnings": result.warnings}
    return file_bytes(table, meta | facts, task.query["format"])


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Fitting", total=1)
        yield lambda done: bar.update(task, completed=done)
