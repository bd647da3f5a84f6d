"""Screen deaths and exposures for ordinary flaws. Each module finds some kinds of them."""

from collections.abc import Callable
from dataclasses import replace

from cohortlife.data.flaws import Flaw, FlawKind
from cohortlife.data.repairs import in_lives, repaired
from cohortlife.data.screening.ages import find_odd_ages, find_open_age
from cohortlife.data.screening.cohorts import find_odd_cells, find_odd_cohorts
from cohortlife.data.screening.dispersion import find_dispersion
from cohortlife.data.screening.exposure_breaks import find_exposure_breaks
from cohortlife.data.screening.heaping import find_heaping
from cohortlife.data.screening.impossible import find_impossible_years
from cohortlife.data.screening.wording import flaw_notices
from cohortlife.data.screening.years import find_odd_years
from cohortlife.data.surface import Surface
from cohortlife.data.suspicions import suspicions

# Each sees the data without the flaws that those before it found, which would mislead it.
FINDERS: tuple[Callable[[Surface], list[Flaw]], ...] = (
    find_dispersion,
    find_impossible_years,
    find_open_age,
    find_exposure_breaks,
    find_odd_cohorts,
    find_odd_cells,
    find_odd_years,
    find_heaping,
    find_odd_ages,
)
# In amounts of money, one large pension can pass for a flaw, and to set it aside would lower the
# rates. So these must still show when the variance is so many times the estimated one.
LARGE_PENSIONS: dict[FlawKind, float] = {
    "open_age": 10,
    "odd_cell": 10,
    "too_many_deaths": 10,
    "excess_deaths": 3,
    "odd_ages": 3,
    "odd_cohorts": 3,
}


def find_flaws(surface: Surface) -> tuple[Flaw, ...]:
    flaws: list[Flaw] = []
    for find in FINDERS:
        found = find(surface) if surface.weights.any() else []
        if surface.is_scaled or any(flaw.kind == "dispersion" for flaw in flaws):
            for kind in sorted(LARGE_PENSIONS.keys() & {flaw.kind for flaw in found}):
                sure = [f for f in find(in_lives(surface, LARGE_PENSIONS[kind])) if f.kind == kind]
                found = [*(flaw for flaw in found if flaw.kind != kind), *sure]
        surface = repaired(surface, (flaw for flaw in found if flaw.kind != "level_break"))
        flaws += found
    return tuple(flaws)


def screened(surface: Surface) -> Surface:
    """The surface with its flaws, and a warning for each kind of them."""
    flaws = find_flaws(surface)
    as_counts = repaired(surface, (flaw for flaw in flaws if flaw.kind == "dispersion"))
    warnings = (*surface.warnings, *suspicions(as_counts), *flaw_notices(flaws))
    return replace(surface, flaws=flaws, warnings=warnings)
