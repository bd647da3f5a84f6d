"""Yearly improvements in mortality, which carry a base table forward."""

from typing import Literal

import numpy as np
import pandas as pd

from cohortlife.errors import InputError, Notice
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.projected import ProjectedRates

ScaleShape = Literal["long", "grid"]


def improvement_scale(
    projected: ProjectedRates, first_year: int | None, last_year: int | None, shape: ScaleShape
) -> tuple[pd.DataFrame, list[Notice]]:
    """1 - q(age, year) / q(age, year - 1), wherever the tables hold both."""
    if shape not in ("long", "grid"):
        raise InputError("shape", "shape is either long or grid.")
    completed = projected.central
    qx = LifeTable(completed.rates.T, int(completed.ages[0]), projected.sex).qx.T
    now, before = qx[:, 1:], qx[:, :-1]
    held = completed.held[:, 1:] & completed.held[:, :-1] & (before > 0)
    rows, columns = np.nonzero(held)
    ages = completed.ages[rows]
    years = completed.cohorts[1:][columns] + ages
    table = pd.DataFrame({"age": ages, "year": years, "improvement": 1 - now[held] / before[held]})
    if table.empty:
        raise InputError("cohorts", "A scale needs two consecutive cohorts. Fit again with more.")
    first = years.min() if first_year is None else first_year
    last = years.max() if last_year is None else last_year
    table = table[table["year"].between(first, last)].reset_index(drop=True)
    if table.empty:
        raise InputError(
            "first_year",
            f"The scale covers {years.min()}-{years.max()}, and no year from {first} to {last}.",
        )
    return (table, []) if shape == "long" else _grid(table, completed.extendable)


def _grid(table: pd.DataFrame, extendable: bool) -> tuple[pd.DataFrame, list[Notice]]:
    grid = table.pivot(index="age", columns="year", values="improvement")
    gaps = int(grid.isna().to_numpy().sum())
    remedy = "give a later `last_cohort`" if extendable else "choose another model"
    notice = Notice(
        "empty_cells",
        f"{gaps:,} cells of the grid lie outside the completed tables and are empty. Do not load "
        f"them as zero. Narrow the years, or {remedy}.",
    )
    return grid.rename(columns=str).rename_axis(columns=None).reset_index(), [notice] * bool(gaps)
