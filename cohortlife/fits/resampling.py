"""Draw deaths that might have been observed instead, in the age groups that were observed."""

from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.fits.estimate import Estimate
from cohortlife.numerics.poisson import deaths_from_residuals, deviance_residuals

ResamplingMethod = Literal["poisson", "residual"]

FEWEST_EXPECTED_DEATHS = 5


def resample_deaths(
    estimate: Estimate, method: ResamplingMethod, rng: np.random.Generator
) -> Floats:
    """New deaths for the estimate's surface. The cells of a group keep their shares of it.

    Ungrouped cells are smooth, so their own residuals would show almost none of the noise.
    """
    surface = estimate.plan.surface
    # Cells without weight are not drawn, so they cannot even shift the random stream.
    counted = surface.weights > 0
    deaths = surface.deaths.copy()
    cells = deaths[counted]
    if method == "poisson" and surface.groups is None:
        deaths[counted] = rng.poisson(cells)
        return deaths
    expected = (surface.exposures * estimate.fitted_rates)[counted]
    fitted = np.isfinite(estimate.residuals[counted])
    if surface.groups is None:
        deaths[counted] = _draw(cells, expected, fitted, method, rng)
        return deaths

    groups = np.unique(surface.groups[counted], return_inverse=True)[1]
    totals, expected_totals, unfitted = (
        np.bincount(groups, values).astype(float) for values in (cells, expected, ~fitted)
    )
    drawn = _draw(totals, expected_totals, unfitted == 0, method, rng)
    # A group without deaths has no shares, and can gain deaths only where the fit expects some.
    shape = np.where(totals[groups] > 0, cells, np.where(expected > 0, expected, 1.0))
    deaths[counted] = drawn[groups] * (shape / np.bincount(groups, shape)[groups])
    return deaths


def _draw(
    deaths: Floats,
    expected: Floats,
    fitted: Mask,
    method: ResamplingMethod,
    rng: np.random.Generator,
) -> Floats:
    drawn = np.empty(len(deaths))
    # A residual from a full cell would put several times too many deaths in a sparse one.
    full = fitted & (expected >= FEWEST_EXPECTED_DEATHS) & (method == "residual")
    if full.any():
        pool = deviance_residuals(deaths[full], expected[full])
        # Poisson residuals have the mean -1 / (6 sqrt(e)), which belongs to the cell.
        skew = -1 / (6 * np.sqrt(expected[full]))
        residuals = rng.choice(pool - skew - (pool - skew).mean(), len(pool)) + skew
        drawn[full] = deaths_from_residuals(residuals, expected[full])
    drawn[~full] = rng.poisson(deaths[~full])
    return drawn
