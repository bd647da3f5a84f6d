"""A base table or an improvement scale, as it was read."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Sex
from cohortlife.errors import Notice

TableKind = Literal["base", "improvement"]


@dataclass(frozen=True)
class TableSource:
    """Where the rates stood in their file, and what its numbers were divided by."""

    format: str
    sheet: str | None
    column: str | None
    rates_per: float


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
    sex: Sex | None = None
    """Where the file or the caller says."""
    source: TableSource | None = field(default=None, repr=False)

    def cells(self) -> pd.DataFrame:
        r"""The rates as fractions: `age`, any `year`, and `qx` or `improvement`.

        Example:
            >>> cohortlife.read_table(b"age,improvement\n65,1.5%\n66,1%\n").cells()
               age  improvement
            0   65        0.015
            1   66        0.010
        """
        columns = {"age": np.repeat(self.ages, self.values.shape[1])}
        if self.years is not None:
            columns["year"] = np.tile(self.years, len(self.ages))
        rates = "qx" if self.kind == "base" else "improvement"
        return pd.DataFrame({**columns, rates: self.values.ravel()})
