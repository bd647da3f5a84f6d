"""One quantity as its source gave it, before any conversion."""

from dataclasses import dataclass

from cohortlife.arrays import Floats, Ints

OPEN = 0
"""The width of an age group that means "and over"."""


@dataclass(frozen=True, eq=False)
class Counts:
    """Parallel vectors with one entry for each cell that has a value, in any order.

    Within a column no two groups overlap, but the groups may differ from column to column.
    """

    ages: Ints
    """The first age of each group."""
    widths: Ints
    columns: Ints
    """The calendar year or the cohort."""
    values: Floats
