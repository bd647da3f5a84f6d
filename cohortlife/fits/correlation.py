"""How closely the forecast errors of several populations go together."""

from collections.abc import Sequence

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.level import mortality_level
from cohortlife.data.regions import regions
from cohortlife.data.surface import Surface

# Over single years, shared winters would pass for shared trends.
LAG = 3
# What is assumed of the sexes of a region and of other pairs, and how many independent
# observations that counts as.
TYPICAL_WITHIN_A_REGION, TYPICAL_BETWEEN_REGIONS, PRIOR_OBSERVATIONS = 0.85, 0.5, 12
TYPICAL_CHANGE = 0.025
HIGHEST = 0.97


def error_correlations(surfaces: Sequence[Surface]) -> Floats:
    """From the three-year changes in each one's adult mortality, net of Poisson noise.

    Each is shrunk toward a typical value, the more so where the years or the deaths are few.
    """
    typical = np.full((len(surfaces), len(surfaces)), TYPICAL_BETWEEN_REGIONS)
    for positions in regions(surfaces):
        typical[np.ix_(positions, positions)] = TYPICAL_WITHIN_A_REGION
    changes, noise = map(np.array, zip(*map(_changes, surfaces), strict=True))
    known = 1.0 * np.isfinite(changes)
    changes, counts = np.nan_to_num(changes), known @ known.T
    covariances = changes @ changes.T / np.maximum(counts, 1)
    lasting = np.sqrt(np.maximum(np.diag(covariances) - noise, np.diag(covariances) / 4) + 1e-12)
    found = (covariances / np.outer(lasting, lasting)).clip(-1, 1)
    reliability = TYPICAL_CHANGE**2 / (TYPICAL_CHANGE**2 + noise)
    observations = counts / LAG * np.outer(reliability, reliability)
    pooled = (observations * found + PRIOR_OBSERVATIONS * typical) / (
        observations + PRIOR_OBSERVATIONS
    )
    correlations = np.minimum(pooled, HIGHEST)
    np.fill_diagonal(correlations, 1)
    return correlations


def correlation_root(surfaces: Sequence[Surface]) -> Floats:
    """R with R R' near `error_correlations`, which pair by pair need not be positive definite."""
    if len(surfaces) == 1:
        return np.ones((1, 1))
    values, vectors = np.linalg.eigh(error_correlations(surfaces))
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def _changes(surface: Surface) -> tuple[Floats, float]:
    """Changes less their mean, on the surface's years, and their Poisson variance."""
    level, values = mortality_level(surface), np.full(len(surface.years) + LAG, np.nan)
    values[level.years - surface.years[0] + LAG] = level.values
    changes = values[LAG:] - values[:-LAG]
    if np.isfinite(changes).any():
        changes -= np.nanmean(changes)
    return changes, 2 * float(np.median(level.noise)) if level.noise.size else 1.0
