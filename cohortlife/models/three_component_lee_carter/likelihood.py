"""The penalised Poisson likelihood of a sum of three Lee-Carter terms, and its maximum."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from cohortlife.arrays import Floats, Mask
from cohortlife.errors import FitError
from cohortlife.models.period.base import YearView
from cohortlife.models.three_component_lee_carter.components import Component, components_on
from cohortlife.numerics.newton import Solution, minimise
from cohortlife.numerics.poisson import unit_deviances

SHAPE_WEIGHT = 1e6
MOST_ITERATIONS, MOST_SHAPE_PASSES, TOLERANCE = 300, 8, 1e-6
# Shares of the observed information to try, from Newton's method down to Fisher scoring.
OBSERVED_SHARES = (1.0, 0.9, 0.5, 0.0)
FIRST_AGE_OF_SENESCENT_START = 40
LARGEST_LOG_RATE = 50.0


@dataclass(frozen=True, eq=False)
class Terms:
    """a and b as (component, age), and k as (component, year)."""

    covers: Mask
    a: Floats
    b: Floats
    k: Floats

    def rates(self, k: Floats) -> Floats:
        """(..., component, age, year) rates from (..., component, year) indices."""
        logs = self.a[..., None] + self.b[..., None] * k[..., None, :]
        return np.asarray(np.exp(np.minimum(logs, LARGEST_LOG_RATE)) * self.covers[..., None])

    def total(self, k: Floats) -> Floats:
        """Their sum, without holding every component of every path at once."""
        total = np.zeros((*k.shape[:-2], self.a.shape[1], k.shape[-1]))
        for c, covered in enumerate(self.covers):
            ages = slice(covered.argmax(), covered.argmax() + covered.sum())
            logs = self.a[c, ages, None] + self.b[c, ages, None] * k[..., c, None, :]
            total[..., ages, :] += np.exp(np.minimum(logs, LARGEST_LOG_RATE))
        return total


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A point holds each component's parameters in turn."""

    view: YearView
    components: tuple[Component, ...]
    blocks: tuple[slice, ...]
    lambdas: tuple[float, float]
    centre: Floats
    precision: Floats
    shape: Floats
    limits: Floats
    """An asymmetric penalty falls on whatever `shape @ point` has over these."""

    @classmethod
    def of(cls, view: YearView, lambdas: tuple[float, float]) -> Self:
        components = components_on(view.ages)
        priors = [each.prior(lambdas, view.year_weights) for each in components]
        centres, precisions = zip(*priors, strict=True)
        ends = np.cumsum([0, *map(len, centres)])
        blocks = tuple(map(slice, ends[:-1], ends[1:]))
        rows, limits = zip(*(each.bounds(len(view.years)) for each in components), strict=True)
        bounds = block_diag(*rows), np.concatenate(limits)
        centre, precision = np.concatenate(centres), block_diag(*precisions)
        return cls(view, components, blocks, lambdas, centre, precision, *bounds)

    def terms(self, point: Floats) -> Terms:
        parts = []
        for component, block in zip(self.components, self.blocks, strict=True):
            own, basis, size = point[block], component.basis, component.size
            a, b = basis @ own[:size], basis @ own[size : 2 * size]
            parts.append((component.covers, a, b, own[2 * size :]))
        return Terms(*map(np.array, zip(*parts, strict=True)))

    def maximise(self, start: Floats | None = None) -> Solution:
        point = self._pooled_start() if start is None else start
        return minimise(
            self._objective, self._step, point, tolerance=TOLERANCE, most_iterations=MOST_ITERATIONS
        )

    def deviance(self, point: Floats) -> float:
        view, terms = self.view, self.terms(point)
        expected = view.exposures * terms.total(terms.k)
        return float((view.weights * unit_deviances(view.deaths, expected)).sum())

    def leverages(self, point: Floats) -> Floats:
        """How far the data, and not the penalties, settle each parameter."""
        information = self._derivatives(point)[1]
        held = self.shape[self.shape @ point > self.limits]
        penalised = information + self.precision + SHAPE_WEIGHT * held.T @ held
        return np.diag(np.linalg.solve(penalised, information))

    def bic(self, point: Floats) -> float:
        cells = np.count_nonzero(self.view.weights)
        return float(self.deviance(point) + np.log(cells) * self.leverages(point).sum())

    def _objective(self, point: Floats) -> float:
        gaps, breaches = point - self.centre, np.maximum(self.shape @ point - self.limits, 0)
        penalty = gaps @ self.precision @ gaps + SHAPE_WEIGHT * breaches @ breaches
        return float(self.deviance(point) + penalty) / 2

    def _step(self, point: Floats) -> tuple[Floats, float]:
        gradient, information, curvature = self._derivatives(point)
        gradient += self.precision @ (point - self.centre)
        for share in OBSERVED_SHARES:
            try:
                return self._step_within_shape(
                    point, gradient, information + share * curvature + self.precision
                )
            except np.linalg.LinAlgError:
                continue
        raise FitError(
            "The data cannot tell the three components apart. Widen the ranges, or choose a model "
            "with one term, such as lee_carter."
        )

    def _step_within_shape(
        self, point: Floats, gradient: Floats, hessian: Floats
    ) -> tuple[Floats, float]:
        """A Newton step that also pays for the shapes that it would break.

        Without that foresight, each step would be cut short at the first such shape.
        """
        values = self.shape @ point - self.limits
        held, breaches = values > 0, np.maximum(values, 0)
        steps, changes = [], []
        for _ in range(MOST_SHAPE_PASSES):
            rows = self.shape[held]
            root = cho_factor(hessian + SHAPE_WEIGHT * rows.T @ rows, check_finite=False)
            pull = gradient + SHAPE_WEIGHT * values[held] @ rows
            steps.append(step := -cho_solve(root, pull, check_finite=False))
            after = np.maximum(values + self.shape @ step, 0)
            penalty = SHAPE_WEIGHT * (after @ after - breaches @ breaches)
            changes.append(gradient @ step + (step @ hessian @ step + penalty) / 2)
            if np.array_equal(after > 0, held):
                break
            held = after > 0
        # The first is downhill in any case, and so is one that lowers the quadratic model.
        step = steps[int(np.argmin(changes)) if min(changes) < 0 else 0]
        return step, float(-(gradient + SHAPE_WEIGHT * breaches @ self.shape) @ step)

    def _derivatives(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Of half the deviance: the gradient, the expected Hessian, and the observed less that."""
        view, terms = self.view, self.terms(point)
        rates = terms.rates(terms.k)
        total = np.maximum(rates.sum(axis=0), 1e-300)
        shares, expected = rates / total, view.weights * view.exposures * total
        excess = expected - view.weights * view.deaths
        gradient = np.zeros(len(point))
        information, curvature = np.zeros((2, len(point), len(point)))
        for c, d in combinations_with_replacement(range(len(shares)), 2):
            weights = np.array([expected * shares[d], excess * ((c == d) - shares[d])]) * shares[c]
            pair = self._cross_products(terms, c, d, weights)
            if c == d:
                basis, size = self.components[c].basis, self.components[c].size
                own = excess * shares[c]
                mixed = basis.T @ own
                parts = mixed.sum(axis=1), mixed @ terms.k[c], terms.b[c] @ own
                gradient[self.blocks[c]] = np.concatenate(parts)
                pair[1, size : 2 * size, 2 * size :] += mixed
                pair[1, 2 * size :, size : 2 * size] += mixed.T
            for matrix, block in zip((information, curvature), pair, strict=True):
                matrix[self.blocks[c], self.blocks[d]] = block
                matrix[self.blocks[d], self.blocks[c]] = block.T
        return gradient, information, curvature

    def _cross_products(self, terms: Terms, c: int, d: int, weights: Floats) -> Floats:
        """J'WJ between the log rates of two components, for each of several (age, year) weights."""
        left, right = self.components[c].basis.T, self.components[d].basis
        (bc, bd), (kc, kd) = terms.b[[c, d]], terms.k[[c, d]]
        sums = weights @ np.column_stack([np.ones(len(kc)), kd, kc, kc * kd])
        aa, ab, ba, bb = (left * sums[:, None, :, each] @ right for each in range(4))
        ak, ka = (left * bd) @ weights, weights.mT @ (right * bc[:, None])
        kk = ((bc * bd) @ weights)[:, None] * np.eye(len(kc))
        return np.block([[aa, ab, ak], [ba, bb, ak * kc], [ka, ka * kd[:, None], kk]])

    def _pooled_start(self) -> Floats:
        """Childhood below the age of lowest mortality, senescence above 40, and the hump from what
        is left, all from pooled years. Each index starts from the deaths at its core ages."""
        view, (childhood, hump, senescence) = self.view, self.components
        deaths, exposures = view.weights * view.deaths, view.weights * view.exposures
        counts, lived = deaths.sum(axis=1) + 0.5, exposures.sum(axis=1)
        seen, rates = lived > 0, counts / np.maximum(lived, 1e-9)
        weights = np.minimum(counts, 100) * seen
        lowest = view.ages[np.where(view.ages <= 15, rates, np.inf).argmin()]
        young = childhood.coefficients(np.log(rates), weights * (view.ages <= max(lowest, 8)))
        is_old = view.ages >= FIRST_AGE_OF_SENESCENT_START
        old = senescence.coefficients(np.log(rates), weights * is_old)
        left = rates - np.exp(senescence.basis @ old) - np.exp(childhood.basis @ young)
        height = np.log(np.maximum(left, rates / 10)) - hump.typical
        middle = self.centre[self.blocks[1]][: hump.size] + np.median(height[hump.core & seen])
        parts = []
        for each, level in zip(self.components, (young, middle, old), strict=True):
            usual = rates[each.core] @ exposures[each.core]
            k = np.log((deaths[each.core].sum(axis=0) + 5) / (usual + 5))
            parts += [level, each.usual_pattern, k - np.average(k, weights=view.year_weights)]
        return np.concatenate(parts)
