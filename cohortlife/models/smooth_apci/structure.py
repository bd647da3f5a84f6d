"""The terms and priors of one band of ages.

    log m(x, t) = alpha(x) + sum_j wave_j(x) k_j(t) + load(x) gamma(t - x)

The priors say how long each kind of movement lasts. So the fit itself tells a steady trend from a
recent swing and from one bad winter, and the forecast is the posterior mode carried forward.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cohortlife.arrays import Floats, Ints
from cohortlife.numerics.kernels import IndexPrior, Kriging, cosine_basis, spectral_density
from cohortlife.numerics.predictor import LexisGrid, Predictor, Term, Vectors

BROAD_YEARS_OF_AGE, LOCAL_YEARS_OF_AGE = 40, 10
LEAST_WEIGHT = 1e-4
# Ages, and values to interpolate between them: the factor on the period and cohort terms, and the
# prior standard deviation of alpha's second differences.
AGE_LOADINGS = (30, 50, 110), (2.0, 1.3, 0.4)
ALPHA_CURVATURES = (1, 2, 6, 22, 35, 50), (3, 0.4, 0.08, 0.06, 0.012, 0.004)


@dataclass(frozen=True)
class Priors:
    """Every prior has mean zero, so none leans toward faster or slower improvement."""

    broad: IndexPrior
    """The prior of the changes over time that many ages share."""
    local: IndexPrior
    """The prior of the changes that differ between decades of age."""
    cohort: IndexPrior
    cell_noise: float
    """The spread of a cell's true log rate about the model, beyond Poisson noise."""


PRIORS = Priors(
    broad=IndexPrior(trend=0.03, swing=0.009, swing_persistence=0.95, walk=0.005, shock=0.012),
    local=IndexPrior(
        trend=0.02,
        trend_persistence=0.98,
        swing=0.004,
        swing_persistence=0.95,
        walk=0.003,
        shock=0.005,
    ),
    cohort=IndexPrior(swing=0.012, swing_persistence=0.8, walk=0.02, shock=0.005),
    cell_noise=0.015,
)


@dataclass(frozen=True, eq=False)
class BandStructure:
    """A band's terms and penalties, which depend on its ages and years but not on the deaths."""

    predictor: Predictor
    penalties: dict[str, Floats]
    waves: Floats
    indices: dict[str, Kriging]
    loads: Floats

    @property
    def period_names(self) -> list[str]:
        return [name for name in self.indices if name != "gamma"]

    def period_effects(self, vectors: Vectors) -> Floats:
        """As (age, year), in the years of the data."""
        return self.waves @ np.array([vectors[name] for name in self.period_names])

    def log_rates(self, vectors: Vectors) -> Floats:
        """As (age, year), to the end of the horizon."""
        logs = self.waves @ np.array([self._extended(name, vectors) for name in self.period_names])
        logs += vectors["alpha"][:, None]
        if "gamma" in self.indices:
            by_cell = sliding_window_view(self._extended("gamma", vectors), logs.shape[1])[::-1]
            logs += self.loads[:, None] * by_cell
        return logs

    def _extended(self, name: str, vectors: Vectors) -> Floats:
        return self.indices[name].extension @ vectors[name]


@lru_cache(maxsize=4)  # every refit of a bootstrap shares them
def band_structure(
    priors: Priors,
    age_range: range,
    year_weights: tuple[float, ...],
    horizon: int,
    has_cohorts: bool,
) -> BandStructure:
    ages, years = np.array(age_range), len(year_weights)
    loads = np.interp(ages, *AGE_LOADINGS)
    waves, frequencies = cosine_basis(ages, LOCAL_YEARS_OF_AGE)
    waves *= loads[:, None]
    # A year of low weight may hold a larger shock. In a big country, a weight in the likelihood
    # alone would hardly be felt.
    extra_variances = [
        1 / max(weight, LEAST_WEIGHT) - 1 if weight else 0.0 for weight in year_weights
    ]
    broad, local = (
        prior.covariance(years + horizon, years - 1)
        + np.diag(np.pad(extra_variances, (0, horizon))) * prior.shock**2
        for prior in (priors.broad, priors.local)
    )
    shares = (
        spectral_density(frequencies, BROAD_YEARS_OF_AGE),
        spectral_density(frequencies, LOCAL_YEARS_OF_AGE),
    )
    covariances = [a * broad + b * local for a, b in zip(*shares, strict=True)]
    if ages[0] == 0:  # infant mortality has a history of its own
        waves = np.column_stack([waves, ages == 0])
        covariances.append(local)
    indices = {f"k{j}": Kriging.of(each, years) for j, each in enumerate(covariances)}
    terms = [Term("alpha"), *(Term(w, k, "year") for w, k in zip(waves.T, indices, strict=True))]
    if has_cohorts:
        cohorts = len(ages) + years - 1
        covariance = priors.cohort.covariance(cohorts + horizon, cohorts // 2)
        indices["gamma"] = Kriging.of(covariance, cohorts)
        terms.append(Term(loads, "gamma", "cohort"))
    penalties = {name: each.precision for name, each in indices.items()}
    predictor = Predictor(LexisGrid((len(ages), years), "year"), terms)
    return BandStructure(predictor, penalties | {"alpha": _roughness(ages)}, waves, indices, loads)


def _roughness(ages: Ints) -> Floats:
    bends = (
        np.diff(np.eye(len(ages)), 2, axis=0) / np.interp(ages[1:-1], *ALPHA_CURVATURES)[:, None]
    )
    return bends.T @ bends
