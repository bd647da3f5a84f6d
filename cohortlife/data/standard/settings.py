"""What a caller can say about the file of a standard table."""

import json
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from cohortlife.data.layouts.settings import Labels, Name
from cohortlife.data.standard.table import TableKind
from cohortlife.data.surface import Sex
from cohortlife.files.numbers import DecimalMark
from cohortlife.options import AgeRange, Options, Year

FILE = "file"
ImprovementSign = Literal["positive", "negative"]


def _from_form(given: Any) -> Any:
    try:
        return json.loads(given) if isinstance(given, str) else given
    except (ValueError, RecursionError):
        raise ValueError("give the first and the last, such as [50, 110]") from None


class TableOptions(Options):
    """Each field settles something that a file may leave open."""

    kind: TableKind | None = None
    """`base` for death probabilities, or `improvement` for a scale."""
    name: Name | None = None
    """Left out, the name that an XTbML file gives."""
    sex: Sex | None = None
    """The sex to read, where the file has a sheet, a column or rows for each."""
    sheet: Name | None = None
    column: Name | None = None
    """The heading of the rates."""
    select: Labels | None = None
    """The value to read of each other column of a list, such as {"Collar": "Blue"}."""
    part: int | None = Field(None, ge=1)
    """Which table of an XTbML file that holds several, counted from 1."""
    year: Year | None = None
    """The year to read, of death probabilities that are given for several."""
    ages: Annotated[AgeRange | None, BeforeValidator(_from_form)] = None
    """Read only these ages, given as [first, last]."""
    rates_per: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """1 for fractions, 100 for percentages, or 1000 for rates per mille."""
    decimal: DecimalMark | None = None
    """The decimal mark, for numbers such as 1,234 that can be read both ways."""
    improvement_sign: ImprovementSign | None = None
    """The sign with which a scale writes a fall in mortality. Left out, it is positive."""
