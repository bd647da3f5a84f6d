"""From deaths and exposures as their source gave them to a Surface."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data import conversion_notices as notices
from cohortlife.data import refusals
from cohortlife.data.age_groups import AgeGroups, on_one_grid, unreached_cells, usual_widths
from cohortlife.data.counts import Counts
from cohortlife.data.gaps import Blanks, Gaps
from cohortlife.data.screening import screened
from cohortlife.data.surface import Layout, Sex, Surface, Window
from cohortlife.data.ungrouping import (
    USUAL_LEVEL,
    guide_rates,
    matching_rates,
    survivors,
    ungroup_deaths,
    ungroup_exposures,
)
from cohortlife.errors import InputError

ExposureType = Literal["central", "initial", "january_population"]


def assemble(
    deaths: Counts,
    exposures: Counts,
    *,
    layout: Layout,
    sex: Sex,
    exposure_type: ExposureType = "central",
    deaths_are_rates: bool = False,
    blanks: Blanks = Blanks(),  # noqa: B008 (frozen)
) -> Surface:
    """Check the two, and convert them to deaths and central exposures at single ages.

    The surface's warnings name every conversion, and whatever looks suspect.
    """
    if sex not in get_args(Sex):
        raise InputError("sex", f"The sex {sex!r} is unknown; give female, male or total.")
    if exposure_type not in get_args(ExposureType):
        raise InputError("exposure_type", "Give central, initial or january_population.")
    axis = "year" if layout == "period" else "cohort"
    sparse = "absent" in blanks.causes
    refusals.check_counts("rates" if deaths_are_rates else "deaths", deaths, axis, sparse)
    refusals.check_counts("exposures", exposures, axis)
    refusals.check_overlap(deaths, exposures, axis)
    if exposure_type == "january_population":
        refusals.check_januaries(exposures, axis)
    died, lived = on_one_grid(deaths, exposures)
    refusals.refuse_copies(died, lived)
    warnings = []
    if layout == "cohort" and (died.grouped.any() or lived.grouped.any()):
        unreached = unreached_cells(lived)
        warnings += notices.incomplete_groups(lived, unreached)
        died, lived = (groups.without(unreached & ~groups.starts_group) for groups in (died, lived))

    cell_deaths, cell_exposures = _single_ages(died, lived, exposure_type, deaths_are_rates)
    observed = (cell_exposures > 0) & ~np.isnan(cell_deaths)
    if not observed.any():
        raise InputError("exposures", "No cell has both deaths and a positive exposure.")
    warnings += Gaps(died, lived, cell_deaths, cell_exposures, axis, blanks).notices()
    warnings += notices.conversions(exposure_type, deaths_are_rates, axis)
    warnings += notices.ungroupings(died, lived, observed)
    surface = _surface(died, cell_deaths, cell_exposures, observed, layout)
    widths = usual_widths(lived.ages, lived.sizes, observed)
    return screened(replace(surface, sex=sex, group_widths=widths, warnings=tuple(warnings)))


def _single_ages(
    died: AgeGroups, lived: AgeGroups, kind: ExposureType, from_rates: bool
) -> tuple[Floats, Floats]:
    """Deaths and central exposures. Populations are ungrouped before they are averaged, because
    the groups of two years can differ."""
    given = died
    if from_rates:
        usual = survivors(guide_rates(died.ages, np.full(len(died.columns), USUAL_LEVEL)))
        died = _deaths_from_rates(given, lived.share_out(usual), kind)
    refusals.refuse_swaps(died, lived)
    rates = matching_rates(died, lived)
    exposures = ungroup_exposures(lived, died, rates)
    if kind == "january_population":
        exposures = _mean_of_two_januaries(exposures)
    if from_rates:
        died = _deaths_from_rates(given, exposures, kind)
    if kind != "initial":
        return ungroup_deaths(died, exposures, rates), exposures
    deaths = ungroup_deaths(died, exposures / (1 + rates / 2), rates)
    return deaths, exposures - deaths / 2


def _deaths_from_rates(rates: AgeGroups, exposures: Floats, kind: ExposureType) -> AgeGroups:
    central = rates.sums(np.nan_to_num(exposures))
    if kind == "initial":
        central = central / (1 + rates.totals / 2)
    return replace(rates, totals=rates.totals * central)


def _mean_of_two_januaries(populations: Floats) -> Floats:
    next_year = np.pad(populations[:, 1:], ((0, 0), (0, 1)), constant_values=np.nan)
    return (populations + next_year) / 2


def _surface(
    died: AgeGroups, deaths: Floats, exposures: Floats, observed: Mask, layout: Layout
) -> Surface:
    ages, cohorts = died.ages, died.columns
    rows, columns = np.nonzero(observed)
    if layout == "period":
        cohorts = np.arange(cohorts[0] - ages[-1], cohorts[-1] - ages[0] + 1)
        columns = columns + len(ages) - 1 - rows

    def by_cohort(values: np.ndarray) -> np.ndarray:
        cells = np.zeros((len(ages), len(cohorts)), values.dtype)
        cells[rows, columns] = values[observed]
        return cells

    groups = by_cohort(died.labels) if (died.grouped & observed).any() else None
    cells = by_cohort(deaths), by_cohort(exposures)
    return Surface(ages, cohorts, *cells, layout=layout, groups=groups).restrict(Window())
