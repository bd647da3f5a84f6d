"""Take flaws out of a Surface, on the same grid."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cohortlife.arrays import Mask
from cohortlife.data.flaws import Flaw
from cohortlife.data.surface import Surface


def repaired(surface: Surface, flaws: Iterable[Flaw]) -> Surface:
    """Correct the exposures where a flaw says how, and otherwise set its cells aside."""
    for flaw in flaws:
        cells = flaw.cells(surface.ages, surface.cohorts)
        if flaw.kind == "dispersion":
            surface = in_lives(surface, flaw.size)
        elif flaw.factors:
            by_age = np.take(flaw.factors, surface.ages - flaw.ages[0], mode="clip")[:, None]
            surface = replace(surface, exposures=surface.exposures * np.where(cells, by_age, 1))
        else:
            surface = without_cells(surface, cells)
    return surface


def in_lives(surface: Surface, dispersion: float) -> Surface:
    """The same rates from as many deaths as a count of lives with this much noise would have."""
    if dispersion == 1:
        return surface
    deaths, exposures = surface.deaths / dispersion, surface.exposures / dispersion
    return replace(surface, deaths=deaths, exposures=exposures)


def without_cells(surface: Surface, cells: Mask) -> Surface:
    """Whole years get the weight 0, which keeps the span of years. Other cells become holes."""
    left = surface.by_year(surface.observed & ~cells).any(axis=0)
    emptied = surface.years[surface.by_year(surface.observed).any(axis=0) & ~left]
    holes = cells & ~np.isin(surface.cell_years, emptied)
    return replace(
        surface,
        deaths=np.where(holes, 0.0, surface.deaths),
        exposures=np.where(holes, 0.0, surface.exposures),
        year_weights={**surface.year_weights, **dict.fromkeys(emptied.tolist(), 0.0)},
    )
