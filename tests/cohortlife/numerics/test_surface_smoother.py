import numpy as np
import pytest

from cohortlife.errors import FitError
from cohortlife.numerics.smoothing_search import fit_by_bic
from cohortlife.numerics.splines import difference_penalty
from cohortlife.numerics.surface_smoother import SurfaceSmoother, age_basis, marginal_basis
from cohortlife.numerics.tensor_basis import TensorBasis


def small_smoother(first_age, exposure=2000):
    ages, cohorts = np.arange(first_age, first_age + 30), np.arange(25)
    basis = TensorBasis(age_basis(ages, ages[0], ages[-1]), marginal_basis(cohorts, 0, 24))
    index = np.arange(30)[:, None]
    exposures = np.where(index + cohorts < 42, float(exposure), 0)
    rates = np.exp(-5 + 0.1 * index + 0.3 * np.sin(index / 4) + 0.2 * np.sin(cohorts / 4))
    deaths = np.random.default_rng(1).poisson(exposures * rates).astype(float)
    return SurfaceSmoother(basis, deaths, exposures, free_first_age=first_age == 0)


@pytest.mark.parametrize("first_age", [0, 50])
def test_fit_and_trace_agree_with_the_dense_kronecker_form(first_age):
    smoother = small_smoother(first_age)
    smooth = smoother.fit((3.0, 40.0))
    design = np.kron(smoother.basis.age, smoother.basis.cohort)
    ages, cohorts = smoother.basis.shape
    penalty = 3 * np.kron(difference_penalty(ages, skip_first=first_age == 0), np.eye(cohorts))
    penalty += 40 * np.kron(np.eye(ages), difference_penalty(cohorts))
    coefficients = smooth.coefficients.ravel()
    expected = smoother.exposures.ravel() * np.exp(design @ coefficients)
    gram = design.T @ (expected[:, None] * design)
    score = design.T @ (smoother.deaths.ravel() - expected) - penalty @ coefficients
    assert smooth.converged
    assert np.linalg.solve(gram + penalty, score) == pytest.approx(0, abs=1e-4)
    assert smoother.effective_dimension(smooth) == pytest.approx(
        np.trace(np.linalg.solve(gram + penalty, gram)), rel=1e-5
    )


def test_search_finds_the_least_bic_of_the_grid():
    smoother = small_smoother(50, exposure=100)
    grid = 10 ** np.arange(1.5, 6, 0.5)
    least = min(smoother.bic(smoother.fit((a / 100, c))) for a in grid for c in grid)
    assert smoother.bic(fit_by_bic(smoother)) <= least + 1e-3


def test_later_points_move_no_knot():
    own, extended = (marginal_basis(np.arange(1900, last + 1), 1900, 1960) for last in (1960, 1990))
    assert extended[: len(own), : own.shape[1]] == pytest.approx(own)
    assert extended.sum(axis=1) == pytest.approx(1)
    assert extended.min() >= 0


def test_an_undetermined_surface_is_a_fit_error():
    smoother = small_smoother(0)
    smoother.exposures[0] = smoother.deaths[0] = 0
    with pytest.raises(FitError, match="too few"):
        smoother.fit((1.0, 1.0))
