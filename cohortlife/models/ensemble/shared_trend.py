"""Lead the forecasts of several populations toward one pace of improvement.

With i the yearly fall in log mortality at an age, a population's forecast h years ahead becomes

    shared + (own - shared) exp(-h / 20)

where `shared` is the populations' mean. So the ratio of any two settles at a constant.
"""

from collections.abc import Sequence

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.regions import couples
from cohortlife.data.surface import Surface
from cohortlife.models.base import Problem

CONVERGENCE_YEARS = 20
# A population with this many deaths a year has half a say in the shared pace.
DEATHS_FOR_HALF_A_SAY = 2000
# The sexes' gap in log rates closes freely down to this share of today's, and then slows.
FREELY_CLOSED_SHARE, LEAST_GAP = 0.5, 0.05
RECENT_YEARS, YEARS_TO_RESTORE_ORDER = 10, 5


def shared_trend_factors(problems: Sequence[Problem], rates: Sequence[Floats]) -> Floats:
    """What multiplies each population's own forecast, as (population, age, cohort)."""
    surfaces = [problem.surface for problem in problems]
    last_year = max(int(surface.weighted_years[-1]) for surface in surfaces)
    ahead = surfaces[0].ages[:, None] + problems[0].cohorts - last_year
    logs = np.log(rates)
    # The cohort before, at the same age, is the year before.
    own = -np.diff(logs, axis=-1, prepend=np.nan)
    says = np.array([_say(surface) for surface in surfaces])[:, None, None] * np.isfinite(own)
    shared = (says * np.nan_to_num(own)).sum(axis=0) / np.maximum(says.sum(axis=0), 1e-300)
    pull = -np.expm1(-ahead.clip(0) / CONVERGENCE_YEARS)
    shifts = -np.nan_to_num(pull * (shared - own)).cumsum(axis=-1)
    for women, men in couples(surfaces):
        widening = _order_kept((logs + shifts)[men] - (logs + shifts)[women], ahead)
        shifts[men] += widening / 2
        shifts[women] -= widening / 2
    return np.exp(shifts)


def _say(surface: Surface) -> float:
    deaths = (surface.weights * surface.deaths).sum() / len(surface.weighted_years)
    return float(deaths / (deaths + DEATHS_FOR_HALF_A_SAY))


def _order_kept(gaps: Floats, ahead: Floats) -> Floats:
    """How much to widen the gap of men's log rates over women's, so that it never closes."""
    recent = (ahead <= 0) & (ahead > -RECENT_YEARS) & np.isfinite(gaps)
    if not recent.any() or gaps[recent].mean() < LEAST_GAP:
        return np.zeros(gaps.shape)
    today = np.where(recent, gaps, 0).sum(axis=1) / np.maximum(recent.sum(axis=1), 1)
    knee = FREELY_CLOSED_SHARE * np.maximum(today, LEAST_GAP)[:, None]
    # This curve leaves the line at the knee with the same slope, and levels off at half of it.
    slowed = knee / 2 * (1 + np.exp(2 * np.minimum(gaps / knee - 1, 0)))
    phased_in = (ahead / YEARS_TO_RESTORE_ORDER).clip(0, 1)
    return np.where(gaps < knee, slowed - gaps, 0) * phased_in
