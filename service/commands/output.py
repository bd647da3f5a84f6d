"""Which result a command gives, and where it goes. Both are checked before any work is done."""

import json
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd
import typer

from cohortlife.errors import InputError
from cohortlife.options import Options, validated
from cohortlife.valuation.survival import CouplePairing
from cohortlife.valuation.terms import AnnuityList
from service.catalogue import FIT, VALUATION, Offer
from service.commands import printable
from service.commands.flags import spelt
from service.schemas.changes import ChangesQuery
from service.schemas.common import FormatQuery
from service.schemas.results import FitQuery, ParametersQuery, PopulationQuery, ScenariosQuery

FORMATS_BY_SUFFIX = {
    ".csv": "csv",
    ".json": "json",
    ".xlsx": "xlsx",
    ".parquet": "parquet",
    ".xml": "xtbml",
}
PAGE_SUFFIXES = (".html", ".htm")
JOB_FLAGS = ("since", "second_lives")


class _Annuities(AnnuityList, ParametersQuery):
    pairing: CouplePairing = "rank"
    second_lives: str | None = None


class _Changes(ChangesQuery):
    since: str  # a command is longer than an id


class _Steps(FormatQuery):
    since: str


def queries_of(offer: Offer) -> dict[str, type[Options]]:
    """What each of its results takes."""
    others: dict[str, type[Options]] = {
        "diagnostics": FitQuery,
        "scenarios": ScenariosQuery,
        "annuities": _Annuities,
        "changes": _Steps if offer is VALUATION else _Changes,
        "report": PopulationQuery if offer is FIT else Options,
    }
    known = others | {table.name: table.query for table in offer.tables}
    return {name: known[name] for name in offer.routes}


@dataclass(frozen=True)
class Output:
    offer: Offer
    result: str
    query: dict[str, Any]
    """As the result's route takes it."""
    arguments: dict[str, Any]
    """The same, as the library's method takes it."""
    file: Path | None

    @classmethod
    def asked(cls, flags: Mapping[str, Any], offer: Offer, has_intervals: bool) -> Self:
        query, queries = dict(flags), queries_of(offer)
        file = query.pop("output", None)
        suffix = file.suffix.lower() if file else ""
        implied = {
            "report": suffix in PAGE_SUFFIXES,
            "annuities": "annuities" in query,
            "changes": "since" in query,
        }
        default = next((name for name in queries if implied.get(name)), offer.tables[0].name)
        result = query.pop("result", default).replace("_", "-")
        if result not in queries:
            raise InputError("result", f"--result is one of {', '.join(queries)}.")
        if result == "life-table" and "life_table_rates" in query:
            query["rates"] = query.pop("life_table_rates")  # --rates is a file of them
            if query["rates"] not in ("fitted", "observed"):
                raise InputError("rates", "--life-table-rates is fitted or observed.")
        if extra := [name for name in query if name not in queries[result].model_fields]:
            raise InputError(extra[0], f"The {result} takes no {spelt(extra[0])}; leave it out.")
        if result == "report":
            if suffix not in ("", *PAGE_SUFFIXES):
                raise InputError("output", "The report is a web page; end --output with .html.")
        elif "format" not in query and result == "scenarios":
            if suffix not in ("", ".parquet"):
                raise InputError("output", "Scenarios are Parquet; end --output with .parquet.")
            query["format"] = "parquet"
        elif "format" not in query:
            query["format"] = format_of(suffix)
        check_file(file, query.get("format"))
        checked = validated(queries[result], query)
        arguments = checked.model_dump(exclude={"format"})
        if isinstance(checked, _Annuities):
            arguments["annuities"] = [a.model_dump(exclude_none=True) for a in checked.annuities]
            if checked.second_lives and not any(a.second_life for a in checked.annuities):
                raise InputError("second_lives", "No annuity has a second life for --second-lives.")
        if result == "scenarios" and not has_intervals:
            raise InputError("result", "Scenarios are simulated by a bootstrap; add --bootstrap.")
        if arguments.get("levels") and not has_intervals and result != "experience":
            raise InputError("levels", "--levels needs intervals; add --bootstrap.")
        return cls(offer, result, query, arguments, file)

    def write(self, content: bytes) -> None:
        write(self.file, content)


def file_and_format(flags: Mapping[str, Any]) -> tuple[Path | None, Any]:
    """For a plain table, which takes no other flag."""
    file = flags.get("output")
    form = flags.get("format") or format_of(file.suffix.lower() if file else "")
    check_file(file, validated(FormatQuery, {"format": form}).format)
    return file, form


def show_differences(changes: pd.DataFrame) -> None:
    for each in changes.attrs.get("differences", ()):
        print(printable(f"differs: {json.dumps(each)}"), file=sys.stderr)


def check_file(file: Path | None, form: str | None) -> None:
    if file is None and form in ("xlsx", "parquet") and sys.stdout.isatty():
        raise InputError("output", f"{form} is not text; name a file with --output.")
    if file is not None and not file.parent.is_dir():
        message = f"The folder {str(file.parent)!r} does not exist; choose another --output."
        raise InputError("output", message)


def write(file: Path | None, content: bytes) -> None:
    if file is None:
        typer.echo(content, nl=False)
    elif file.exists() and not file.is_file():
        file.write_bytes(content)
    else:
        # A job that reads the file must never see half of it.
        partial = file.with_name(f".{file.name}.{os.getpid()}")
        partial.write_bytes(content)
        partial.replace(file)


def format_of(suffix: str) -> str:
    if suffix in ("", ".txt"):
        return "csv"
    if suffix not in FORMATS_BY_SUFFIX:
        known = ", ".join(FORMATS_BY_SUFFIX)
        raise InputError("output", f"For a table, end --output with one of {known}.")
    return FORMATS_BY_SUFFIX[suffix]
