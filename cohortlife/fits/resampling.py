"""Draw deaths that might have been observed instead, in the age groups that were observed."""

from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.fits.estimate import Estimate
from cohortlife.models.period.dispersion import variance_ratios
from cohortlife.numerics.poisson import deaths_from_residuals, deviance_residuals

ResamplingMethod = Literal["poisson", "residual"]

FEWEST_EXPECTED_DEATHS = 5


def resample_deaths(
    estimate: Estimate, method: ResamplingMethod, rng: np.random.Generator
) -> Floats:
    """New deaths for the estimate's surface. The cells of a group keep their shares of it.

    Ungrouped cells are smooth, so their own residuals would show almost none of the noise. A model
    that estimated a variance above Poisson's for this purpose gets deaths with that variance.
    """
    surface = estimate.plan.surface
    # Cells without weight are not drawn, so they cannot even shift the random stream.
    counted = surface.weights > 0
    deaths = surface.deaths.copy()
    cells = deaths[counted]
    if method == "poisson" and surface.groups is None:
        deaths[counted] = _counts(cells, variance_ratios(estimate.state, deaths)[counted], rng)
        return deaths
    means = surface.exposures * estimate.fitted_rates
    expected = means[counted]
    fitted = np.isfinite(estimate.residuals[counted])
    if surface.groups is None:
        ratios = variance_ratios(estimate.state, np.nan_to_num(means))[counted]
        deaths[counted] = _draw(cells, expected, ratios, fitted, method, rng)
        return deaths

    groups = np.unique(surface.groups[counted], return_inverse=True)[1]
    totals, expected_totals, unfitted = (
        np.bincount(groups, values).astype(float) for values in (cells, expected, ~fitted)
    )
    drawn = _draw(totals, expected_totals, np.ones(len(totals)), unfitted == 0, method, rng)
    # A group without deaths has no shares, and can gain deaths only where the fit expects some.
    shape = np.where(totals[groups] > 0, cells, np.where(expected > 0, expected, 1.0))
    deaths[counted] = drawn[groups] * (shape / np.bincount(groups, shape)[groups])
    return deaths


def _draw(
    deaths: Floats,
    expected: Floats,
    ratios: Floats,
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
        spreads = np.sqrt(ratios[full])
        pool = (pool - skew * ratios[full]) / spreads
        residuals = rng.choice(pool - pool.mean(), len(pool)) * spreads + skew * ratios[full]
        drawn[full] = deaths_from_residuals(residuals, expected[full])
    drawn[~full] = _counts(deaths[~full], ratios[~full], rng)
    return drawn


def _counts(means: Floats, ratios: Floats, rng: np.random.Generator) -> Floats:
    """Counts whose variances are these multiples of their means: Poisson, mixed over a gamma."""
    means, wide = means.copy(), ratios > 1
    means[wide] = rng.gamma(means[wide] / (ratios[wide] - 1), ratios[wide] - 1)
    return rng.poisson(means).astype(float)
