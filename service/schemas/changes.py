"""Queries and rows that say how a result moves: with its assumptions, or since an earlier one."""

from typing import Literal

from pydantic import Field

from cohortlife.valuation.rate_changes import Comparison
from cohortlife.valuation.scheme.settings import SchemeSex
from service.schemas.common import Reply
from service.schemas.results import FitQuery


class ChangesQuery(Comparison, FitQuery):
    since: str = Field(min_length=1, max_length=200)
    """The id of the earlier job, or `JOB_ID/NAME` for one of its populations."""


class StepRow(Reply):
    step: Literal["date", "members", "mortality", "financial terms"]
    change: float | None
    """Null if the step cannot be valued alone. A later step then includes it."""
    liability: float | None
    """After this step."""
    detail: str
    """What the step alters."""
    note: str
    """Why the step cannot be valued, or which others it includes."""


class CohortChangeRow(Reply):
    population: str | None = None
    cohort: int
    earlier_ex: float
    ex: float
    ex_change: float
    earlier_annuity: float
    annuity: float
    annuity_change: float


class SensitivityRow(Reply):
    assumption: Literal["interest", "long_term_rate", "age_rating"]
    shift: float
    """What is added to it: a fraction, or years of age."""
    description: str
    liability: float | None
    change: float | None
    relative_change: float | None
    """`change` as a fraction of the valuation's own liability."""
    note: str
    """Why the row cannot be valued, if it is null."""


class LifeExpectancyRow(Reply):
    table: str
    """Its key in the valuation's `jobs`."""
    sex: SchemeSex
    age: int
    years_ahead: int
    year: int
    """In which this cohort reaches the age."""
    cohort: int
    ex: float | None
    note: str
    """Why `ex` is null, or too low."""
