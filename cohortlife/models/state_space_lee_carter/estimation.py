"""The EM algorithm: smooth the index given the age patterns, then regress the patterns on it."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import FitError
from cohortlife.models.base import State
from cohortlife.models.period.base import YearView
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.models.state_space_lee_carter.walk import HiddenWalk, WalkSmoother
from cohortlife.numerics.families import LARGEST_LOG_RATE
from cohortlife.numerics.splines import bspline_basis, difference_penalty

MOST_ROUNDS, TOLERANCE = 500, 1e-5
LARGEST_STEP = 1.0
SMALLEST_LOG_RATE = -25.0
# Prior deviations, in log rates, which matter only where deaths are few: of a second difference
# of alpha's coefficients, and of a first difference of beta's times the spread of the index.
ALPHA_BEND, BETA_STEP = 0.5, 0.03
# Age 0 is tied to its neighbour this many times more loosely.
INFANT_SLACK = 10


@dataclass(frozen=True, eq=False)
class AgeBasis:
    """Cubic B-splines as (age, coefficient), with a column for age 0 alone."""

    columns: Floats
    alpha_penalty: Floats
    beta_penalty: Floats

    @classmethod
    def of(cls, ages: Ints, spacing: int) -> Self:
        has_infants = bool(ages[0] == 0)
        rest = ages[int(has_infants) :]
        columns = bspline_basis(rest, rest[0], rest[-1], -(-int(rest[-1] - rest[0]) // spacing))
        if has_infants:
            columns = block_diag(1.0, columns)
        size = columns.shape[1]
        bends, steps = (difference_penalty(size, order, has_infants) for order in (2, 1))
        tie = np.zeros((size, size))
        tie[:2, :2] = has_infants * difference_penalty(2, 1) / INFANT_SLACK**2
        return cls(columns, (bends + tie) / ALPHA_BEND**2, (steps + tie) / BETA_STEP**2)


@dataclass(frozen=True, eq=False)
class Estimates:
    """While it is fitted, beta has a mean square of one, and kappa a mean of zero."""

    alpha: Floats
    beta: Floats
    kappa: Floats
    variances: Floats
    """The walk's innovation variance; then d and c in a log rate's variance, d / deaths + c."""

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(*(state[each.name] for each in fields(cls)))

    @classmethod
    def from_svd(cls, cells: LogRateCells) -> Self:
        """The first term of the SVD, with each age weighted by its deaths."""
        view, years = cells.view, cells.view.forecast_start
        logs = cells.log_rates[:, :years]
        alpha = logs.mean(axis=1)
        centred = logs - alpha[:, None]
        roots = np.sqrt(view.deaths.sum(axis=1, keepdims=True))
        kappa = np.linalg.svd(roots * centred, full_matrices=False)[2][0]
        beta = centred @ kappa + 1e-6
        scale = np.copysign(np.sqrt(np.mean(beta**2)), beta.sum())
        variance = np.var(np.diff(kappa * scale)) + 1e-6
        return cls(alpha, beta / scale, kappa * scale, np.array([variance, 1.0, 0.0]))

    def log_rates(self) -> Floats:
        logs = self.alpha[:, None] + np.outer(self.beta, self.kappa)
        return logs.clip(SMALLEST_LOG_RATE, LARGEST_LOG_RATE)


@dataclass(frozen=True, eq=False)
class StateSpaceMaximum:
    estimates: Estimates
    walk: HiddenWalk
    pattern_dimension: float
    converged: bool


def maximise(view: YearView, basis: AgeBasis, estimates: Estimates) -> StateSpaceMaximum:
    """Iterate from these estimates until the rates and the innovation variance settle."""
    deaths, exposures, weights = (
        each[:, : view.forecast_start] for each in (view.deaths, view.exposures, view.weights)
    )
    year_weights = weights.max(axis=0)
    smoother, logs = WalkSmoother(year_weights), estimates.log_rates()
    for _ in range(MOST_ROUNDS):
        alpha, beta = estimates.alpha, estimates.beta
        variance, dispersion, constant = estimates.variances
        # The log rate, linearised about the fit. Unlike the observed one, it exists where there
        # are no deaths, and is unbiased where there are few.
        expected = np.where(weights > 0, exposures * np.exp(logs), 1.0)
        working = logs + deaths / expected - 1
        noises = dispersion / expected + constant
        precisions = weights / noises

        # A year's weighted least-squares index holds all that its ages say of the walk.
        information = np.where(year_weights > 0, beta**2 @ precisions, 1.0)
        collapsed = beta @ (precisions * (working - alpha[:, None])) / information
        walk = smoother.smooth(collapsed, 1 / information, variance)
        centre = np.average(walk.index, weights=year_weights)
        kappa = walk.index - centre
        alpha, beta, dimension = _regress(basis, working, precisions, kappa, walk.index_variances)

        residuals = working - alpha[:, None] - np.outer(beta, kappa)
        squares = residuals**2 + np.outer(beta**2, walk.index_variances)
        scale = np.sqrt(np.mean(beta**2))
        noise = _noise(squares, expected, precisions / noises)
        variances = np.array([walk.next_variance * scale**2, *noise])
        estimates = Estimates(alpha, beta / scale, kappa * scale, variances)
        step = estimates.log_rates() - logs
        logs = logs + step.clip(-LARGEST_STEP, LARGEST_STEP)
        change = np.max([np.abs(step).max(), abs(np.sqrt(variances[0]) - np.sqrt(variance)) * 10])
        if not np.isfinite(change):
            raise FitError("The deaths do not determine a trend. Add years or ages with deaths.")
        if change < TOLERANCE:
            break
    # The patterns that go with the walk as it was last smoothed.
    final = Estimates(alpha - beta * centre, beta, walk.index, np.array([variance, *noise]))
    return StateSpaceMaximum(final, walk, dimension, bool(change < TOLERANCE))


def _regress(
    basis: AgeBasis, working: Floats, precisions: Floats, kappa: Floats, kappa_variances: Floats
) -> tuple[Floats, Floats, float]:
    """Alpha and beta of greatest expected likelihood, and their effective dimension."""
    columns, squares = basis.columns, kappa**2 + kappa_variances
    plain, mixed, squared = (
        columns.T * (precisions @ moment) @ columns for moment in (kappa**0, kappa, squares)
    )
    information = np.block([[plain, mixed], [mixed, squared]])
    penalty = block_diag(basis.alpha_penalty, basis.beta_penalty * squares.mean())
    weighted = precisions * working
    scores = np.concatenate([weighted.sum(axis=1) @ columns, weighted @ kappa @ columns])
    covariance = np.linalg.inv(information + penalty)
    alpha, beta = (covariance @ scores).reshape(2, -1) @ columns.T
    return alpha, beta, float((covariance * information).sum())


def _noise(squares: Floats, expected: Floats, weights: Floats) -> tuple[float, float]:
    """A scoring step for d >= 1 and c >= 0: regress squared residuals on 1 / deaths."""
    # Where under one death is expected, a squared residual is too skewed to tell of a variance.
    weights = weights * np.minimum(expected, 1) ** 2
    inverse = 1 / expected
    excess = squares - inverse
    mean_inverse, mean_excess = (np.average(each, weights=weights) for each in (inverse, excess))
    centred = weights * (inverse - mean_inverse)
    slope = max((centred * excess).sum() / max((centred * inverse).sum(), 1e-300), 0.0)
    if (constant := mean_excess - slope * mean_inverse) >= 0:
        return 1 + slope, float(constant)
    return 1 + max((weights * inverse * excess).sum() / (weights * inverse**2).sum(), 0.0), 0.0
