"""The flags of `cohortlife fit`. Each has the name and the default of its field in the HTTP API."""

import json
import os
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from service.commands import fail
from service.runtime.commands import ONE_THREAD

FORMATS_BY_SUFFIX = {
    ".csv": "csv",
    ".json": "json",
    ".xlsx": "xlsx",
    ".parquet": "parquet",
    ".xml": "xtbml",
}


def _flag(panel: str, text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, show_default=False, **more)


_FILE: dict[str, Any] = {"exists": True, "dir_okay": False}


def fit(
    table: Annotated[
        Path | None, typer.Argument(help="One file with deaths and exposures.", **_FILE)
    ] = None,
    deaths: Annotated[Path | None, _flag("Data", "A file of deaths.", **_FILE)] = None,
    rates: Annotated[Path | None, _flag("Data", "A file of death rates.", **_FILE)] = None,
    exposures: Annotated[Path | None, _flag("Data", "A file of exposures.", **_FILE)] = None,
    sex: Annotated[str | None, _flag("Data", "female, male or total.")] = None,
    layout: Annotated[str | None, _flag("Data", "period or cohort.")] = None,
    exposure_type: Annotated[
        str | None, _flag("Data", "central, initial or january_population.")
    ] = None,
    deaths_sheet: Annotated[str | None, _flag("Data", "The sheet of deaths.")] = None,
    exposures_sheet: Annotated[str | None, _flag("Data", "The sheet of exposures.")] = None,
    deaths_column: Annotated[str | None, _flag("Data", "The heading of the deaths.")] = None,
    exposures_column: Annotated[str | None, _flag("Data", "The heading of the exposures.")] = None,
    decimal: Annotated[str | None, _flag("Data", "The decimal mark, if it is unclear.")] = None,
    dash: Annotated[str | None, _flag("Data", "What a dash means: missing or zero.")] = None,
    rates_per: Annotated[float | None, _flag("Data", "Such as 1000.")] = None,
    model: Annotated[
        str, _flag("Fit", "A name, or JSON with options. The default is ensemble.")
    ] = "ensemble",
    ages: Annotated[str | None, _flag("Fit", "Ages to fit, such as 50-100.")] = None,
    years: Annotated[str | None, _flag("Fit", "Years to fit.")] = None,
    cohorts: Annotated[str | None, _flag("Fit", "Cohorts to fit.")] = None,
    year_weights: Annotated[str | None, _flag("Fit", 'JSON, such as {"2020": 0}.')] = None,
    last_cohort: Annotated[int | None, _flag("Fit", "Complete cohorts up to this one.")] = None,
    closure: Annotated[str | None, _flag("Fit", 'JSON, such as {"max_age": 110}.')] = None,
    bootstrap: Annotated[
        bool,
        typer.Option(
            "--bootstrap",
            help="Add intervals. The next four flags imply it.",
            rich_help_panel="Intervals",
        ),
    ] = False,
    replicates: Annotated[int | None, _flag("Intervals", "Refits; 200 by default.")] = None,
    paths: Annotated[int | None, _flag("Intervals", "Futures for each; 5 by default.")] = None,
    method: Annotated[str | None, _flag("Intervals", "poisson or residual.")] = None,
    seed: Annotated[int | None, _flag("Intervals", "Left out, one is drawn.")] = None,
    result: Annotated[
        str,
        _flag(
            "Result",
            "life-table (default), summary, rates, report, or another table of a fit.",
        ),
    ] = "life-table",
    cohort: Annotated[list[str] | None, _flag("Result", "Repeat it for several.")] = None,
    year: Annotated[int | None, _flag("Result", "A calendar year.")] = None,
    age: Annotated[int | None, _flag("Result", "An age.")] = None,
    levels: Annotated[str | None, _flag("Result", "Such as 80,95.")] = None,
    format: Annotated[
        str | None, _flag("Result", "csv (default), json, xlsx, parquet or xtbml.")
    ] = None,
    output: Annotated[
        Path | None, _flag("Result", "A file; its suffix sets the format.", dir_okay=False)
    ] = None,
    url: Annotated[
        str | None,
        _flag("Service", "Left out, it computes in this process.", envvar="COHORTLIFE_URL"),
    ] = None,
    key: Annotated[str | None, _flag("Service", "An API key.", envvar="COHORTLIFE_KEY")] = None,
) -> None:
    """Go from files of deaths and exposures to a table on standard output."""
    os.environ.update(ONE_THREAD)  # before numpy loads
    from cohortlife import FitError, InputError
    from cohortlife.client import ServiceError
    from service.commands.fit import Task, run_fit

    if result != "report":
        format = format or FORMATS_BY_SUFFIX.get(output.suffix.lower() if output else "", "csv")
    if output is None and format in ("xlsx", "parquet") and sys.stdout.isatty():
        fail(f"{format} is not text; name a file with --output.")
    if output is not None and not output.parent.is_dir():
        fail(f"The folder {output.parent} does not exist; choose another --output.")
    intervals = _given(replicates=replicates, paths=paths, method=method, seed=seed)
    task = Task(
        files=_given(table=table, deaths=deaths, rates=rates, exposures=exposures),
        reading=_given(
            sex=sex,
            layout=layout,
            exposure_type=exposure_type,
            deaths_sheet=deaths_sheet,
            exposures_sheet=exposures_sheet,
            deaths_column=deaths_column,
            exposures_column=exposures_column,
            decimal=decimal,
            dash=dash,
            rates_per=rates_per,
        ),
        settings=_given(
            model=_json("--model", model) if model.lstrip().startswith("{") else model,
            ages=_range("--ages", ages),
            years=_range("--years", years),
            cohorts=_range("--cohorts", cohorts),
            year_weights=_json("--year-weights", year_weights),
            last_cohort=last_cohort,
            closure=_json("--closure", closure),
            bootstrap=intervals if intervals or bootstrap else None,
        ),
        result=result,
        query=_given(cohort=cohort, year=year, age=age, levels=levels and [levels], format=format),
    )
    try:
        content = run_fit(task, url, key)
        _write(content, output)
    except (InputError, FitError, ServiceError, OSError) as error:
        fail(error)


def _write(content: bytes, output: Path | None) -> None:
    if output is None:
        typer.echo(content, nl=False)
        return
    # A job that reads the file must never see half of it.
    partial = output.with_name(f".{output.name}.{os.getpid()}")
    is_file = output.is_file() or not output.exists()
    (partial if is_file else output).write_bytes(content)
    if is_file:
        partial.replace(output)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _range(flag: str, text: str | None) -> list[int] | None:
    if text is None:
        return None
    if not (ends := re.fullmatch(r"\s*(\d{1,9})\s*[-:,]\s*(\d{1,9})\s*", text)):
        fail(f"Give {flag} as FIRST-LAST, such as 50-100.")
    return [int(end) for end in ends.groups()]


def _json(flag: str, text: str | None) -> Any:
    try:
        return None if text is None else json.loads(text)
    except ValueError as error:
        fail(f"{flag} is not valid JSON: {error}.")
