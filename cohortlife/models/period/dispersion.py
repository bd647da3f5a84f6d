"""Deaths that vary more than Poisson counts: the ways to estimate by how much."""

from dataclasses import replace

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.models.base import State
from cohortlife.models.period.likelihood import PeriodLikelihood
from cohortlife.numerics.bilinear import BilinearSolution
from cohortlife.numerics.families import best_dispersion, shrunk_dispersions

MOST_ROUNDS, TOLERANCE = 30, 1e-3

Maximum = tuple[PeriodLikelihood, BilinearSolution]


def with_dispersion(likelihood: PeriodLikelihood, estimate: BilinearSolution) -> Maximum:
    """Maximise over the dispersion and the other parameters in turn. They are near orthogonal."""
    cells = likelihood.cells
    for _ in range(MOST_ROUNDS):
        expected = _expected(likelihood, estimate)
        dispersion = best_dispersion(cells.view.deaths, expected, cells.weights)
        # A change matters through the variance of the largest cell, 1 + dispersion * deaths.
        scale = dispersion + 1 / cells.view.deaths.max()
        if likelihood.dispersion and abs(dispersion - likelihood.dispersion) < TOLERANCE * scale:
            return likelihood, estimate
        likelihood = replace(likelihood, dispersion=dispersion)
        estimate = likelihood.maximise(estimate.vectors)
    return likelihood, replace(estimate, converged=False)


def with_age_dispersions(likelihood: PeriodLikelihood, estimate: BilinearSolution) -> Maximum:
    """The same with a dispersion for each age (Li, Hardy and Tan, 2009)."""
    deaths, weights = likelihood.cells.view.deaths, likelihood.cells.weights
    spent = len(likelihood.predictor.age_names)
    # Ages that pull the index their way look less dispersed, and pull harder. So this is slower.
    for _ in range(4 * MOST_ROUNDS):
        found = shrunk_dispersions(deaths, _expected(likelihood, estimate), weights, spent)
        before, scales = likelihood.age_dispersions, found + 1 / deaths.max(axis=1)
        if before is not None and (abs(found - before) < TOLERANCE * scales).all():
            return likelihood, estimate
        likelihood = replace(likelihood, age_dispersions=found)
        estimate = likelihood.maximise(estimate.vectors)
    return likelihood, replace(estimate, converged=False)


def with_scale(likelihood: PeriodLikelihood, estimate: BilinearSolution) -> Maximum:
    """Pearson's scale factor, which leaves the maximum where it is. It is never below 1."""
    used = likelihood.cells.weights > 0
    deaths, expected = likelihood.cells.view.deaths[used], _expected(likelihood, estimate)[used]
    squares = (deaths - expected) ** 2 / np.maximum(expected, 1e-12)
    freedom = max(len(deaths) - likelihood.effective_dimension(estimate.vectors), 1)
    scale = np.average(squares, weights=likelihood.cells.weights[used]) * len(deaths) / freedom
    return replace(likelihood, scale=max(float(scale), 1.0)), estimate


def variance_ratios(state: State, means: Floats) -> Floats:
    """The variance over the mean of (age, any) deaths, as a fit with this state resamples them."""
    ratios = np.full(means.shape, state.get("pearson_scale", 1.0))
    dispersions = state.get("age_dispersions", state.get("common_dispersion", 0.0))
    return ratios + np.reshape(dispersions, (-1, 1)) * means


def _expected(likelihood: PeriodLikelihood, estimate: BilinearSolution) -> Floats:
    rates = likelihood.structure.rates(likelihood.predictor.evaluate(estimate.vectors))
    return likelihood.cells.view.exposures * rates
