"""Draw deaths that might have been observed instead, in the age groups that were observed."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.fits.estimate import Estimate
from cohortlife.models.period.dispersion import variance_ratios
from cohortlife.numerics.poisson import PoissonCounts, deaths_from_residuals, deviance_residuals

ResamplingMethod = Literal["poisson", "residual"]
Draw = Callable[[np.random.Generator], Floats]

FEWEST_EXPECTED_DEATHS = 5


class Resampler:
    """Draws new deaths for an estimate's surface. The cells of a group keep their shares of it.

    Ungrouped cells are smooth, so their own residuals would show almost none of the noise. A model
    that estimated a variance above Poisson's for this purpose gets deaths with that variance.
    """

    def __init__(self, estimate: Estimate, method: ResamplingMethod) -> None:
        surface = estimate.plan.surface
        # Cells without weight are not drawn, so they cannot even shift the random stream.
        counted = surface.weights > 0
        self._observed, self._places = surface.deaths, np.flatnonzero(counted)
        means = surface.exposures * estimate.fitted_rates
        cells, expected = surface.deaths[counted], means[counted]
        fitted = np.isfinite(estimate.residuals[counted])
        if surface.groups is not None:
            groups = np.unique(surface.groups[counted], return_inverse=True)[1]
            self._cells = _in_groups(groups, cells, expected, fitted, method)
        else:
            centres = surface.deaths if method == "poisson" else np.nan_to_num(means)
            ratios = variance_ratios(estimate.state, centres)[counted]
            self._cells = _singly(cells, expected, ratios, fitted, method)

    def draw(self, rng: np.random.Generator) -> Floats:
        deaths = self._observed.copy()
        deaths.ravel()[self._places] = self._cells(rng)
        return deaths


def _in_groups(
    groups: Ints, deaths: Floats, expected: Floats, fitted: Mask, method: ResamplingMethod
) -> Draw:
    totals, expected_totals, unfitted = (
        np.bincount(groups, values).astype(float) for values in (deaths, expected, ~fitted)
    )
    draw = _singly(totals, expected_totals, np.ones(len(totals)), unfitted == 0, method)
    # A group without deaths has no shares, and can gain deaths only where the fit expects some.
    shape = np.where(totals[groups] > 0, deaths, np.where(expected > 0, expected, 1.0))
    shares = shape / np.bincount(groups, shape)[groups]
    return lambda rng: draw(rng)[groups] * shares


def _singly(
    deaths: Floats, expected: Floats, ratios: Floats, fitted: Mask, method: ResamplingMethod
) -> Draw:
    # A residual from a full cell would put several times too many deaths in a sparse one.
    full = fitted & (expected >= FEWEST_EXPECTED_DEATHS) & (method == "residual")
    counts = _counts(deaths[~full], ratios[~full])
    if not full.any():
        return counts
    # Poisson residuals have the mean -1 / (6 sqrt(e)), which belongs to the cell.
    skews, spreads = -ratios[full] / (6 * np.sqrt(expected[full])), np.sqrt(ratios[full])
    pool = (deviance_residuals(deaths[full], expected[full]) - skews) / spreads
    pool -= pool.mean()

    def draw(rng: np.random.Generator) -> Floats:
        drawn, residuals = np.empty(len(deaths)), rng.choice(pool, len(pool)) * spreads + skews
        drawn[full], drawn[~full] = deaths_from_residuals(residuals, expected[full]), counts(rng)
        return drawn

    return draw


def _counts(means: Floats, ratios: Floats) -> Draw:
    """Counts whose variances are these multiples of their means: Poisson, mixed over a gamma."""
    if not (wide := ratios > 1).any():
        return PoissonCounts(means).draw

    def draw(rng: np.random.Generator) -> Floats:
        mixed = means.copy()
        mixed[wide] = rng.gamma(means[wide] / (ratios[wide] - 1), ratios[wide] - 1)
        return rng.poisson(mixed).astype(float)

    return draw
