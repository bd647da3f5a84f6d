"""A portfolio's deaths beside those that its reference expects."""

from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from cohortlife.errors import InputError
from cohortlife.fits.plan import Plan
from cohortlife.tables.completed import pick
from cohortlife.tables.intervals import Levels, resolve_levels

ExperienceBy = Literal["age", "year", "total"]


def experience_table(plan: Plan, by: ExperienceBy, levels: Levels) -> pd.DataFrame:
    """Over the cells that had weight in the fit, each counted in full, in the data's own units.

    The intervals are the exact Poisson ones (Garwood's), of deaths over their dispersion.
    """
    if by not in get_args(ExperienceBy):
        raise InputError("by", "`by` is age, year or total.")
    if plan.baseline is None:
        raise InputError(
            "model",
            f"{plan.settings.model.name} has no reference to expect deaths from. Fit the model "
            "relative, with a fit or a basis as its reference.",
        )
    surface, reference = plan.surface, plan.baseline.central
    rates = pick(reference.rates, reference, surface.ages[:, None], surface.cohorts)
    cells = surface.cells().assign(expected=(surface.exposures * rates)[surface.observed], total=0)
    cells = cells[(surface.weights[surface.observed] > 0) & cells.expected.notna()]
    counts = cells.groupby(by)[["exposure", "deaths", "expected"]].sum()
    table = counts * float(plan.settings.dispersion or 1)
    deaths, expected = counts.deaths.to_numpy(), counts.expected.where(counts.expected > 0)
    table["actual_over_expected"] = deaths / expected
    for level in resolve_levels(levels, has_scenarios=True):
        tail = (1 - level / 100) / 2
        lowest = np.where(deaths > 0, gammaincinv(deaths, tail), 0)
        highest = gammaincinv(deaths + 1, 1 - tail)
        table[f"actual_over_expected_lower_{level:g}"] = lowest / expected
        table[f"actual_over_expected_upper_{level:g}"] = highest / expected
    return table.reset_index(drop=by == "total")
