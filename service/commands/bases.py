"""From flags or JSON to bases, on a service or in this process."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from cohortlife.bases.settings import BasisSettings
from cohortlife.client import ServiceError
from cohortlife.data.standard.settings import TableOptions
from cohortlife.errors import InputError
from cohortlife.options import Options, validated
from cohortlife.valuation.scheme.settings import SEXES
from service.commands.flags import Given
from service.commands.messages import unannounced, within
from service.commands.values import is_id

OWN_FIT = "fit"
NamedJob = Callable[[str, str], Any]
"""Gives the job that some text names in a flag."""


class BasisMaker(Protocol):
    def read_table(self, file: Path, fields: Given) -> Any: ...

    def stored(self, stored_id: str) -> Any: ...

    def basis(self, table: Any, improvement: Any, settings: Given) -> Any: ...


class BasisFiles(BasisSettings):
    """The flags of `cohortlife basis`, which are also the fields of each of `--bases`."""

    table: Path | None = None
    table_id: str | None = None
    improvement: float | str
    table_fields: dict[str, Any] | None = None
    improvement_fields: dict[str, Any] | None = None


class _Bases(Options):
    bases: dict[str, BasisFiles | str]


def names_a_job(improvement: object) -> bool:
    """By its id, or by the command that makes it."""
    text = str(improvement)
    is_a_file = os.path.exists(text)  # noqa: PTH110 - Path.exists raises on a long command
    return text.startswith(("job_", "fit ", "cohortlife ")) and not is_a_file


def make_basis(maker: BasisMaker, job: NamedJob, given: Given, fit: Any = None) -> Any:
    """`fit` is the command's own, which the improvement `fit` names."""
    asked = validated(BasisFiles, given)
    if (asked.table is None) == (asked.table_id is None):
        raise InputError("table", "Give the base table as either a file or `table_id`.")

    def read(file: Path, kind: str, fields: Given) -> Any:
        flag = "table_fields" if kind == "base" else "improvement_fields"
        terms = {name: f"{name!r} in {flag}" for name in (*TableOptions.model_fields, *fields)}
        with within(repr(str(file)), terms), unannounced():  # the basis repeats the warnings
            return maker.read_table(file, {"kind": kind, "sex": asked.sex} | fields)

    if asked.table is None:
        table = maker.stored(str(asked.table_id))
    else:
        table = read(asked.table, "base", asked.table_fields or {})
    improvement: Any = asked.improvement
    if improvement == OWN_FIT:
        if (improvement := fit) is None:
            message = (
                "The improvement `fit` needs deaths and exposures of its sex, in value-scheme."
            )
            raise InputError("improvement", message)
    elif names_a_job(improvement):
        with unannounced():
            improvement = job(improvement, "improvement")
    elif is_id(improvement, "table"):
        improvement = maker.stored(improvement)
    elif isinstance(improvement, str):
        if not Path(improvement).is_file():
            message = f"improvement: {improvement!r} is no file, nor a fraction such as 0.015."
            raise InputError("improvement", message)
        improvement = read(Path(improvement), "improvement", asked.improvement_fields or {})
    settings = asked.model_dump(mode="json", include=set(BasisSettings.model_fields))
    return maker.basis(table, improvement, settings)


def check_bases(bases: Any) -> None:
    """A mistake in them should not wait for a fit."""
    validated(_Bases, {"bases": bases})


def with_bases(maker: BasisMaker, job: NamedJob, bases: Given, fits: Any) -> Given:
    """The rates under each key of a valuation. A basis takes the place of its sex's fit."""
    by_sex = fits if isinstance(fits, dict) else dict.fromkeys(SEXES, fits)
    made = dict(by_sex)
    for key, given in bases.items():
        sex = key.rpartition(".")[2]
        try:
            if isinstance(given, str):
                made[key] = job(given, "bases")
            else:
                own = {"sex": sex} if sex in SEXES else {}
                made[key] = make_basis(maker, job, own | given, by_sex.get(sex))
        except (InputError, ServiceError) as error:
            raise InputError("bases", f"In `bases`, {key!r}: {error}") from None
    return made
