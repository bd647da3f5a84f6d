"""The Poisson deviance, and the way back from a deviance residual to a count."""

import numpy as np
from scipy.special import lambertw, xlogy

from cohortlife.arrays import Floats


def unit_deviances(deaths: Floats, expected: Floats) -> Floats:
    """2 (d log(d / e) - (d - e)) for each cell; zero where both are zero."""
    ratio = deaths / np.maximum(expected, 1e-200)
    return np.maximum(2 * (xlogy(deaths, ratio) - deaths + expected), 0.0)


def deviance_residuals(deaths: Floats, expected: Floats) -> Floats:
    return np.sign(deaths - expected) * np.sqrt(unit_deviances(deaths, expected))


def deaths_from_residuals(residuals: Floats, expected: Floats) -> Floats:
    """The deaths that have these deviance residuals, or zero where none is low enough.

    With u = d / e and k = r^2 / 2e - 1, the equation u log u - u = k has the roots
    u = exp(1 + W(k / e^1)), one on each real branch of Lambert's W.
    """
    k = residuals**2 / (2 * expected) - 1
    reachable = (residuals > 0) | (k < 0)
    argument = np.maximum(np.where(reachable, k, -0.5) / np.e, 1e-16 - 1 / np.e)
    roots = lambertw(argument, np.where(residuals > 0, 0, -1)).real
    return np.where(reachable, expected * np.exp(1 + roots), 0.0)
