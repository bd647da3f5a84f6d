"""A request to value annuities, and the rows that answer it."""

from cohortlife.tables.annuities import Timing
from cohortlife.valuation.terms import AnnuityList
from service.schemas.common import Reply
from service.schemas.results import with_intervals


class AnnuitiesRequest(AnnuityList):
    levels: list[float] | None = None
    """Interval levels in percent; `[]` for none. On a job with scenarios the default is 80, 95."""


class AnnuityValue(Reply):
    cohort: int
    age: int
    interest: float
    timing: Timing
    frequency: int
    term: float | None
    deferral: float
    value: float
    """The expected present value of 1 a year."""


class AnnuityRow(with_intervals("value"), AnnuityValue):  # type: ignore[misc]
    pass
