"""A base table or an improvement scale, as it was read."""

from dataclasses import dataclass, field
from typing import Literal

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import Notice

TableKind = Literal["base", "improvement"]


@dataclass(frozen=True, eq=False)
class StandardTable:
    """Death probabilities by age, or their yearly improvements by age and perhaps by year."""

    kind: TableKind
    ages: Ints = field(repr=False)
    """Consecutive and rising."""
    values: Floats = field(repr=False)
    """Finite fractions, as (age, year). A table without years has one column."""
    years: Ints | None = field(default=None, repr=False)
    """Consecutive and rising. The improvement of year y is 1 - q(y) / q(y - 1)."""
    name: str | None = None
    warnings: tuple[Notice, ...] = ()
