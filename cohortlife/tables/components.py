"""Death rates split into the components that a model adds together."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats
from cohortlife.tables.completed import CompletedRates

SHARES = "shares"
"""The part of a fit's state that holds each component's share of the rates, as (age, cohort)."""


def component_table(
    cells: pd.DataFrame, central: CompletedRates, shares: Mapping[str, Floats]
) -> pd.DataFrame:
    """Split the mx of some cells of `central`. Above the fitted ages, it is all the last one's."""
    rows = cells["age"].to_numpy() - central.ages[0]
    columns = cells["cohort"].to_numpy() - central.cohorts[0]
    table = cells[["cohort", "age", "year", "mx"]].copy()
    for position, (name, share) in enumerate(shares.items(), 1):
        fitted = share[np.minimum(rows, len(share) - 1), columns]
        table[name] = table["mx"] * np.where(rows < len(share), fitted, position == len(shares))
    return table
