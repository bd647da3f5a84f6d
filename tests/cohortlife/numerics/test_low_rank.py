import numpy as np
import pytest

from cohortlife.numerics.low_rank import (
    principal_components,
    variance_explained,
    weighted_rank_one,
)

LEVEL, LOADING, INDEX = np.linspace(-6, -1, 12), np.linspace(2, 1, 12), np.linspace(1, -1, 20)
EXACT = LEVEL[:, None] + np.outer(LOADING, INDEX)
NOISY = EXACT + np.random.default_rng(0).normal(0, 0.2, EXACT.shape)


def test_weighted_residuals_are_orthogonal_to_every_parameter():
    weights = np.random.default_rng(1).exponential(size=EXACT.shape)
    fit = weighted_rank_one(NOISY, weights)
    residuals = weights * (NOISY - fit.values())
    assert fit.converged
    for score in (residuals.sum(axis=1), residuals @ fit.indices.T, fit.loadings.T @ residuals):
        assert score == pytest.approx(0, abs=1e-6)


def test_a_missing_corner_and_a_missing_age_are_recovered():
    weights = (np.add.outer(np.arange(12), np.arange(20)) > 6).astype(float)
    weights[5] = 0
    fit = weighted_rank_one(np.where(weights > 0, EXACT, 99.0), weights)
    assert fit.values() == pytest.approx(EXACT, abs=1e-6)


def test_a_year_of_double_weight_counts_as_two():
    weighted = principal_components(NOISY, np.append(np.ones(19), 2), 2)
    repeated = principal_components(np.column_stack([NOISY, NOISY[:, -1]]), np.ones(21), 2)
    assert weighted.values() == pytest.approx(repeated.values()[:, :-1])


def test_variance_explained_is_the_share_of_the_squared_singular_values():
    squares = np.linalg.svd(NOISY - NOISY.mean(axis=1, keepdims=True))[1] ** 2
    fit = principal_components(NOISY, np.ones(20), 2)
    share = variance_explained(NOISY, np.ones_like(NOISY), fit)
    assert share == pytest.approx(squares[:2].sum() / squares.sum())
