"""Warnings and failures on standard error, with flags in place of the fields that they name."""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from cohortlife.client import ServiceError
from cohortlife.errors import CohortlifeWarning, Fault, FitError, InputError
from service.commands import fail, printable
from service.commands.flags import Given, reworded, spelt
from service.commands.groups import INTERVALS, SEVERAL
from service.commands.result_groups import SUBMISSION

Terms = Mapping[str, str]


def terms_of(*groups: Mapping[str, object], data: Given | None = None) -> dict[str, str]:
    """What the user of a command calls each field. `data` is given if it fits a model to files."""
    fitting = () if data is None else (SEVERAL, INTERVALS)
    terms = {name: spelt(name) for group in (*fitting, SUBMISSION, *groups) for name in group}
    terms.pop("table", None)
    if data is not None:
        terms |= {f"bootstrap.{name}": spelt(name) for name in INTERVALS}
        terms |= {"peers": "--peer", "models": "--model"}
        terms["table"] = str(data.get("table", "one FILE"))
    return terms | {"url": "--url or COHORTLIFE_URL"}


def faults(error: Exception) -> Sequence[Fault]:
    if isinstance(error, InputError):
        return error.faults
    listed = error.problem.get("errors", []) if isinstance(error, ServiceError) else []
    return [Fault(each["location"], each["message"]) for each in listed] or [Fault("", str(error))]


@contextmanager
def within(place: str | None, terms: Terms) -> Iterator[None]:
    """Put a fault in the terms of one part of a command, and say which if it has a `place`."""
    start = f"In {place}: " if place else ""
    try:
        yield
    except (InputError, ServiceError, FitError) as error:
        first, *others = (
            Fault(each.location, start + reworded(each.message, terms)) for each in faults(error)
        )
        raise InputError(first.location, first.message, others) from None


@contextmanager
def unannounced() -> Iterator[None]:
    """For a step whose warnings a later one repeats."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CohortlifeWarning)
        yield


@contextmanager
def in_terms_of(terms: Terms) -> Iterator[None]:
    """Print each warning once, and end with the cause of a failure, naming flags for fields."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            code, colon, text = str(message).partition(": ")
            print(f"warning: {code}{colon}{printable(reworded(text, terms))}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", CohortlifeWarning)
        warnings.showwarning = show
        try:
            yield
        except (InputError, ServiceError, FitError) as error:
            fail("\n  ".join(printable(reworded(each.message, terms)) for each in faults(error)))
        except OSError as error:
            fail(error)
