"""Which result a command gives, and where it goes. Both are checked before any work is done."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import typer

from cohortlife.errors import InputError
from cohortlife.options import Options, validated
from service.catalogue import FIT, Offer
from service.commands.flags import spelt
from service.schemas.results import PopulationQuery

FORMATS_BY_SUFFIX = {
    ".csv": "csv",
    ".json": "json",
    ".xlsx": "xlsx",
    ".parquet": "parquet",
    ".xml": "xtbml",
}
PAGE_SUFFIXES = (".html", ".htm")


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
        query = dict(flags)
        queries: dict[str, type[Options]] = {table.name: table.query for table in offer.tables}
        queries["report"] = PopulationQuery if offer is FIT else Options
        file = query.pop("output", None)
        suffix = file.suffix.lower() if file else ""
        default = "report" if suffix in PAGE_SUFFIXES else offer.tables[0].name
        result = query.pop("result", default).replace("_", "-")
        if result not in queries:
            raise InputError("result", f"--result is one of {', '.join(queries)}.")
        if extra := [name for name in query if name not in queries[result].model_fields]:
            raise InputError(extra[0], f"The {result} takes no {spelt(extra[0])}; leave it out.")
        if result == "report":
            if suffix not in ("", *PAGE_SUFFIXES):
                raise InputError("output", "The report is a web page; end --output with .html.")
        elif "format" not in query:
            query["format"] = format_of(suffix)
        check_file(file, query.get("format"))
        arguments = validated(queries[result], query).model_dump(exclude={"format"})
        if arguments.get("levels") and not has_intervals:
            raise InputError("levels", "--levels needs intervals; add --bootstrap.")
        return cls(offer, result, query, arguments, file)

    def write(self, content: bytes) -> None:
        write(self.file, content)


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
