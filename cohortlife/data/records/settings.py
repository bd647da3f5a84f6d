"""What a caller says about a file of records."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from cohortlife.data.layouts.settings import FileOptions, Name
from cohortlife.files.dates import DateOrder
from cohortlife.options import FIRST_YEAR, LAST_YEAR, Options, Year

Weight = Literal["lives", "amounts"]
StudyDay = Annotated[date, Field(ge=date(FIRST_YEAR, 1, 1), le=date(LAST_YEAR, 12, 31))]


class RecordOptions(Options):
    """The fields that apply only to records of lives."""

    study_start: StudyDay | None = None
    """The first day of the study. It is required with `records`."""
    study_end: StudyDay | None = None
    """Its last day, which counts too. It is required with `records`."""
    weight: Weight | None = None
    """Whether each record counts once (`lives`, the default) or by its pension (`amounts`)."""
    records_sheet: Name | None = None
    """The sheet that holds the records."""
    date_order: DateOrder | None = None
    """The order of day, month and year in the records, for dates such as 01/02/1960."""
    two_digit_years_from: Year | None = None
    """The first of the hundred years that two digits stand for: with 1930, 29 is 2029."""


class DatasetOptions(RecordOptions, FileOptions):
    """The fields for any files that make a dataset."""
