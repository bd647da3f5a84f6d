"""What a caller can say about files, and what the reader says back."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from cohortlife.data.absence import Absent
from cohortlife.data.assembly import ExposureType
from cohortlife.data.regions import RegionSetting
from cohortlife.data.surface import Layout, Sex
from cohortlife.errors import Notice
from cohortlife.files.numbers import DecimalMark
from cohortlife.text import check_values

Name = Annotated[str, Field(max_length=200)]
Dash = Literal["missing", "zero"]


def _as_texts(given: Any) -> Any:
    """A form gives a mapping as JSON, and codes such as 9 may come as numbers."""
    if isinstance(given, str):
        try:
            given = json.loads(given)
        except (ValueError, RecursionError):
            raise ValueError('give a JSON object, such as {"name": "value"}') from None
        check_values(given, "its JSON")
    if not isinstance(given, Mapping):
        return given
    return {
        _as_text(key): [*map(_as_text, value)] if isinstance(value, list) else _as_text(value)
        for key, value in given.items()
    }


def _as_text(given: Any) -> Any:
    return str(given) if isinstance(given, Real) and not isinstance(given, bool) else given


_Several = Annotated[list[Name], Field(min_length=1, max_length=200)]
Select = Annotated[dict[Name, Name | _Several], Field(max_length=20), BeforeValidator(_as_texts)]
Labels = Annotated[dict[Name, Name], Field(max_length=500), BeforeValidator(_as_texts)]


class FileOptions(RegionSetting):
    """Each field settles something that a file may leave open."""

    sex: Sex | None = None
    """The sex to read. Needed when a file holds more than one."""
    layout: Layout | None = None
    """Whether the years are calendar years or years of birth."""
    exposure_type: ExposureType | None = None
    """What the exposures are. Left out, they are central unless the file says otherwise."""
    deaths_sheet: Name | None = None
    """The sheet that holds the deaths or rates."""
    exposures_sheet: Name | None = None
    """The sheet that holds the exposures."""
    deaths_column: Name | None = None
    """The heading of the deaths or rates in a long table."""
    exposures_column: Name | None = None
    """The heading of the exposures in a long table."""
    decimal: DecimalMark | None = None
    """The decimal mark, for numbers such as 1,234 that can be read both ways."""
    dash: Dash | None = None
    """What a lone dash stands for. Left out, it is missing, with a warning."""
    absent: Absent | None = None
    """What a cell with exposure and no entry for deaths is. Left out, it is zero where the file
    holds no zeros and so few deaths are expected that none is likely, and otherwise missing."""
    rates_per: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """The person-years that rates are given for, such as 1000."""
    select: Select | None = None
    """The value to read of each other dimension, such as {"GEO": "Canada"}. A list adds up those
    values, and "*" all of them."""
    labels: Labels | None = None
    """What labels mean, such as {"Newborn": "0", "9": "unknown"}: an age, an age group, a year, a
    sex, total or unknown."""

    @property
    def selection(self) -> dict[str, list[str]]:
        return {k: [v] if isinstance(v, str) else v for k, v in (self.select or {}).items()}


@dataclass(frozen=True)
class Tally:
    """What became of each number in the tables of a sheet."""

    used: int
    totals: int
    """Checked against their parts, and not used."""
    not_selected: int
    """Of another quantity, sex or value of a dimension."""
    left_out: int
    """For the reasons in `skipped`."""


@dataclass(frozen=True)
class Source:
    """How one quantity was understood, in plain JSON values."""

    quantity: str
    """Deaths, rates or exposures."""
    field: str
    """The argument or form field that gave the file."""
    format: str
    encoding: str | None
    delimiter: str | None
    sheet: str | None
    shape: str
    """Long, years across or ages across."""
    columns: dict[str, str]
    """The heading of each column used."""
    sex: str | None
    """As the file states it."""
    layout: str
    ages: list[int]
    years: list[int]
    """The first and last calendar year, or year of birth."""
    cells: int
    total: float | None
    """The sum of the cells, before ungrouping or a change of exposure type. Rates have none."""
    skipped: list[str]
    converted: list[str]
    numbers: Tally | None = None
    """Null for a dataset that was stored before numbers were counted."""


@dataclass
class Log:
    """What was done to one quantity on its way from the file."""

    field: str
    quantity: str
    skipped: list[str] = dataclasses.field(default_factory=list)
    converted: list[str] = dataclasses.field(default_factory=list)
    warnings: list[Notice] = dataclasses.field(default_factory=list)
    numbers: int = 0
    """How many the sheet's tables hold. The next three count those that met each end."""
    used: int = 0
    totals: int = 0
    not_selected: int = 0

    @property
    def tally(self) -> Tally:
        counts = self.used, self.totals, self.not_selected
        return Tally(*counts, left_out=self.numbers - sum(counts))

    def skip(self, what: str, code: str | None = None) -> None:
        """Record something left out. With a code, the user is warned as well."""
        self.skipped.append(what)
        if code:
            self.warn(code, f"skipped {what}")

    def convert(self, what: str, code: str | None = None) -> None:
        self.converted.append(what)
        if code:
            self.warn(code, what)

    def warn(self, code: str, what: str) -> None:
        self.warnings.append(Notice(code, f"In the {self.quantity}: {what}."))
