"""What a basis is asked for, besides its table and its improvements."""

from pydantic import Field

from cohortlife.data.standard.table import StandardTable
from cohortlife.data.surface import Sex
from cohortlife.options import Options, Year
from cohortlife.tables.long_term import LongTerm
from cohortlife.valuation.terms import HIGHEST_MULTIPLIER


class BasisSettings(Options):
    base_year: Year
    """The calendar year in which the base table holds. Improvements start in the next."""
    sex: Sex | None = None
    """Left out, the table's own, or else `total`. A valuation refuses it for the other sex."""
    multiplier: float = Field(1.0, gt=0, le=HIGHEST_MULTIPLIER)
    """Scales every q but the closing q of 1: 0.95 is 95% of the table."""
    long_term: LongTerm | None = None
    """A rate that takes over from the improvements."""
    last_cohort: Year | None = None
    """The last year of birth that has a table. Left out, the base year."""

    def for_table(self, table: StandardTable) -> "TableSettings":
        return TableSettings(**dict(self) | {"sex": self.sex or table.sex or "total"})


class TableSettings(BasisSettings):
    """The same, once the table has settled the sex."""

    sex: Sex
