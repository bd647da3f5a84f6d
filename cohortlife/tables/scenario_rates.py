"""Simulated rates as long tables, for asset-liability models."""

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats


def scenario_rates(rates: Floats, cohort: int, first_age: int) -> pd.DataFrame:
    """One cohort's rates (scenario, age), a cell to a row. Narrow types, since rows are many."""
    count, width = rates.shape
    ages = np.tile(np.arange(first_age, first_age + width, dtype=np.int32), count)
    return pd.DataFrame(
        {
            "scenario": np.repeat(np.arange(1, count + 1, dtype=np.int32), width),
            "cohort": np.full_like(ages, cohort),
            "age": ages,
            "year": ages + cohort,
            "mx": rates.astype(np.float32).ravel(),
        }
    )
