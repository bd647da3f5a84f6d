"""The Surface: deaths, exposures and weights by age and cohort."""

import hashlib
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.flaws import Flaw
from cohortlife.errors import InputError, Notice
from cohortlife.options import AgeRange, Options, YearRange

Sex = Literal["female", "male", "total"]
Layout = Literal["period", "cohort"]


class Window(Options):
    """The ranges that restrict the cells in use."""

    ages: AgeRange | None = None
    """First and last age to fit. Left out, the model chooses."""
    cohorts: YearRange | None = None
    """First and last year of birth to fit."""
    years: YearRange | None = None
    """First and last calendar year to fit, where year = cohort + age."""


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """One population's deaths and central exposures, on consecutive ages and cohorts.

    Make one with `read` or `from_matrices`, which check the data. An unobserved cell has zero
    deaths and zero exposure, so no array holds NaN. Period data fill a band of the rectangle,
    through cohort = year - age.

    Attributes:
        ages: The age of each row.
        cohorts: The year of birth of each column.
        deaths: The deaths, as (age, cohort).
        exposures: The person-years lived, as (age, cohort).
        sex: `female`, `male` or `total`.
        layout: Whether the data came by calendar year (`period`) or by year of birth (`cohort`).
        region: Such as a country. Populations that share one are its sexes.
        warnings: What was doubtful in the data, or was converted.

    Example:
        >>> data = cohortlife.example()
        >>> data.deaths.shape == (len(data.ages), len(data.cohorts))
        True
    """

    ages: Ints
    cohorts: Ints
    deaths: Floats
    exposures: Floats
    sex: Sex = "total"
    layout: Layout = "cohort"
    year_weights: Mapping[int, float] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    groups: Ints | None = None
    """Cells whose deaths were counted together share a label. None if there are no such cells."""
    flaws: tuple[Flaw, ...] | None = None
    """What screening found. None if these deaths have not been screened."""
    region: str | None = None
    is_scaled: bool = False
    """Whether these are amounts, already scaled so that the variance of deaths is their mean."""
    group_widths: Mapping[int, int] = field(default_factory=dict)
    """For each age whose exposures were shared out from groups, how many ages these mostly held."""

    def __repr__(self) -> str:
        ranges = ", ".join(f"{axis} {first}-{last}" for axis, (first, last) in self.window)
        return f"<Surface of {self.sex} {self.layout} data, {ranges}>"

    @cached_property
    def observed(self) -> Mask:
        return self.exposures > 0

    @cached_property
    def cell_years(self) -> Ints:
        return self.ages[:, None] + self.cohorts

    @cached_property
    def years(self) -> Ints:
        """Every calendar year from the first to the last with an observed cell.

        Example:
            >>> cohortlife.example().years[[0, -1]].tolist()
            [1910, 2024]
        """
        seen = self.cell_years[self.observed]
        return np.arange(seen.min(), seen.max() + 1)

    @cached_property
    def weights(self) -> Floats:
        """The weight of each cell in a likelihood: its year's, and zero where unobserved."""
        weights = self.observed.astype(float)
        for year, weight in self.year_weights.items():
            weights[self.cell_years == year] *= weight
        return weights

    @cached_property
    def weighted_years(self) -> Ints:
        """The years in which some cell has weight."""
        return self.years[self.by_year(self.weights).any(axis=0)]

    @cached_property
    def age_widths(self) -> Ints:
        """For each age, the width of the groups in which its exposures came: 1 if they did not."""
        return np.array([self.group_widths.get(age, 1) for age in self.ages.tolist()])

    @cached_property
    def first_ages(self) -> Ints:
        """For each cohort, the first age inside the ranges. Nothing is cast back before it."""
        return np.maximum(self.ages[0], self.years[0] - self.cohorts)

    @property
    def window(self) -> Window:
        """The ranges that the observed cells span."""
        ages, cohorts, years = (
            (int(axis[0]), int(axis[-1])) for axis in (self.ages, self.cohorts, self.years)
        )
        return Window.model_construct(ages=ages, cohorts=cohorts, years=years)

    def by_year(self, values: Floats | Mask) -> Floats:
        """Lay (age, cohort) values out as (age, year) over `years`, with zero outside."""
        return np.append(values, 0.0).take(self._cells_by_year)

    @cached_property
    def _cells_by_year(self) -> Ints:
        """Flat positions in (age, cohort), with the one past the end for a cell outside."""
        rows, columns = self.deaths.shape
        across = self.years - self.ages[:, None] - self.cohorts[0]
        inside = (across >= 0) & (across < columns)
        return np.where(inside, np.arange(rows)[:, None] * columns + across, rows * columns)

    def with_deaths(self, deaths: Floats) -> Self:
        """Nothing that is cached depends on the deaths, so a bootstrap computes it only once."""
        other = copy(self)
        object.__setattr__(other, "deaths", deaths)
        object.__setattr__(other, "flaws", None)
        return other

    def restrict(self, window: Window) -> Self:
        """Keep the observed cells inside the ranges, on the smallest rectangle that holds them."""
        keep, span = self.observed, self.window
        axes = {"ages": self.ages[:, None], "cohorts": self.cohorts, "years": self.cell_years}
        for name, labels in axes.items():
            if (ends := getattr(window, name)) is None:
                continue
            keep = keep & (labels >= ends[0]) & (labels <= ends[1])
            if not keep.any():
                covered = ", ".join(f"{axis} {list(getattr(span, axis))}" for axis in axes)
                raise InputError(
                    name,
                    f"No observed cell is left with {name} {list(ends)}. The data cover "
                    f"{covered}; give ranges that overlap there.",
                )
        # What was found with the help of later years must not reach a fit that ends before them.
        keeps_last_year = self.cell_years[keep].max() == self.years[-1]
        rows, columns = (np.flatnonzero(keep.any(axis=axis)) for axis in (1, 0))
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return replace(
            self,
            ages=self.ages[box[0]],
            cohorts=self.cohorts[box[1]],
            deaths=np.where(keep, self.deaths, 0.0)[box].copy(),
            exposures=np.where(keep, self.exposures, 0.0)[box].copy(),
            groups=None if self.groups is None else np.where(keep, self.groups, 0)[box].copy(),
            flaws=self.flaws if keeps_last_year else None,
        )

    def cells(self) -> pd.DataFrame:
        """The observed cells, one to a row.

        Example:
            >>> list(cohortlife.example().cells())
            ['age', 'year', 'cohort', 'deaths', 'exposure']
        """
        rows, columns = np.nonzero(self.observed)
        return pd.DataFrame(
            {
                "age": self.ages[rows],
                "year": self.cell_years[rows, columns],
                "cohort": self.cohorts[columns],
                "deaths": self.deaths[rows, columns],
                "exposure": self.exposures[rows, columns],
            }
        )

    def checksum(self) -> str:
        """A SHA-256 of the sex, the cells and their groups, whatever order they were given in.

        Example:
            >>> cohortlife.example().checksum()
            'sha256:...'
        """
        digest = hashlib.sha256(self.sex.encode())
        groups = () if self.groups is None else (self.groups,)
        for values in (self.ages, self.cohorts, self.deaths, self.exposures, *groups):
            digest.update(values.astype("<f8").tobytes())
        return f"sha256:{digest.hexdigest()}"
