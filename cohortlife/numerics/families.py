"""Likelihoods of deaths, as functions of the predictor in each cell."""

from copy import copy
from typing import Protocol, Self

import numpy as np
from scipy.special import betaln, expit, softmax, xlogy

from cohortlife.arrays import Floats

LARGEST_LOG_RATE = 50.0
DISPERSION_BOUNDS = (1e-8, 10.0)
LOG_DISPERSIONS = np.log(np.geomspace(*DISPERSION_BOUNDS, 64))
SPREADS_OF_LOG_DISPERSION = np.geomspace(0.25, 4, 9)


def capped_exp(log_rates: Floats) -> Floats:
    capped = log_rates.clip(-np.inf, LARGEST_LOG_RATE)  # several times as fast as `minimum`
    return np.exp(capped, out=capped)


class Family(Protocol):
    def deviance(self, predictor: Floats) -> float:
        """The weighted deviance."""

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        """Each cell's score and information: the log-likelihood's slope and negated curvature."""


class Poisson:
    """Poisson deaths on central exposures, with the log of the rate as the predictor."""

    def __init__(self, deaths: Floats, exposures: Floats, weights: Floats) -> None:
        self.deaths, self.exposures, self._weights = weights * deaths, weights * exposures, weights
        self._saturated: Floats | None = None
        self._last: tuple[Floats | None, Floats] = (None, self.deaths)

    def with_deaths(self, deaths: Floats) -> Self:
        """A copy that still knows the deaths expected at the last predictor."""
        other = copy(self)
        other.deaths, other._saturated = self._weights * deaths, None
        return other

    def expected(self, predictor: Floats) -> Floats:
        """The weighted expected deaths, cached because deviance and derivatives both need them."""
        if predictor is not self._last[0]:
            # Nothing restrains the predictor in a cell without weight, and 0 * inf is NaN.
            self._last = predictor, self.exposures * capped_exp(predictor)
        return self._last[1]

    def deviance(self, predictor: Floats) -> float:
        if self._saturated is None:
            ones, seen = np.ones(self.deaths.shape), self.deaths > 0
            crude = np.divide(self.deaths, self.exposures, out=ones, where=seen)
            self._saturated = np.log(crude) - 1
        # Cancelling within each cell keeps the sum accurate for the largest countries.
        halves = self._saturated - predictor
        halves *= self.deaths
        halves += self.expected(predictor)
        return 2 * float(halves.sum())

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        expected = self.expected(predictor)
        return self.deaths - expected, expected


class Binomial:
    """Deaths among E + D/2 lives, with the logit of q as the predictor.

    Where the deaths outnumber those lives, as they can at the top ages, the lives are the deaths.
    """

    def __init__(self, deaths: Floats, exposures: Floats, weights: Floats) -> None:
        self.deaths, self.weights = deaths, weights
        self.lives = np.maximum(exposures + deaths / 2, deaths)
        crude = np.divide(deaths, self.lives, out=np.zeros(deaths.shape), where=deaths > 0)
        self._saturated = xlogy(deaths, crude) + xlogy(self.lives - deaths, 1 - crude)

    def unit_deviances(self, predictor: Floats) -> Floats:
        log_survival = -np.log1p(np.exp(-np.abs(predictor))) - np.maximum(predictor, 0)
        return 2 * (self._saturated - self.deaths * predictor - self.lives * log_survival)

    def deviance(self, predictor: Floats) -> float:
        return float(np.vdot(self.weights, self.unit_deviances(predictor)))

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        q = expit(predictor)
        expected = self.lives * q
        return self.weights * (self.deaths - expected), self.weights * expected * (1 - q)


class NegativeBinomial:
    """Deaths of mean e and variance e + dispersion * e^2, with the log of the rate as predictor."""

    def __init__(
        self, deaths: Floats, exposures: Floats, weights: Floats, dispersion: float | Floats
    ) -> None:
        self.deaths, self.weights, self.size = deaths, weights, 1 / dispersion
        self._poisson = Poisson(deaths, exposures, np.sign(weights))

    def unit_deviances(self, predictor: Floats) -> Floats:
        deaths, expected = self._poisson.deaths, self._poisson.expected(predictor)
        mixing = (deaths + self.size) * np.log1p((deaths - expected) / (expected + self.size))
        return 2 * (xlogy(deaths, deaths / np.maximum(expected, 1e-200)) - mixing)

    def deviance(self, predictor: Floats) -> float:
        return float(np.vdot(self.weights, self.unit_deviances(predictor)))

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        expected = self._poisson.expected(predictor)
        share = self.size / (self.size + expected)
        information = expected * share * (self.deaths + self.size) / (expected + self.size)
        return self.weights * (self.deaths - expected) * share, self.weights * information


def best_dispersion(deaths: Floats, expected: Floats, weights: Floats) -> float:
    """The negative binomial dispersion of highest likelihood, given the expected deaths."""
    from scipy.optimize import minimize_scalar

    used, seen = weights > 0, (weights > 0) & (deaths > 0)

    def misfit(log_dispersion: float) -> float:
        size = np.exp(-log_dispersion)
        # The beta function holds the ratio of two huge gamma functions without cancellation.
        counts = betaln(deaths[seen], size) + deaths[seen] * np.log(size)
        means = (deaths[used] + size) * np.log1p(expected[used] / size)
        return float(weights[seen] @ counts + weights[used] @ means)

    return float(np.exp(minimize_scalar(misfit, bounds=np.log(DISPERSION_BOUNDS)).x))


def shrunk_dispersions(deaths: Floats, expected: Floats, weights: Floats, spent: int) -> Floats:
    """A dispersion for each row, whose expected deaths took `spent` parameters of its own.

    Log dispersions have a normal prior around the common one, with a spread that the rows
    estimate together. Each row gets its posterior mean, summed on a grid.
    """
    # Below this floor a dispersion adds under 1% to the variance of an average cell.
    floor = 0.01 / float(np.average(expected, weights=weights))
    common = np.log(max(best_dispersion(deaths, expected, weights), floor))
    seen, sizes = deaths > 0, np.exp(-LOG_DISPERSIONS)[:, None, None]
    counts = seen * (betaln(np.where(seen, deaths, 1.0), sizes) + deaths * np.log(sizes))
    fits = -(weights * (counts + (deaths + sizes) * np.log1p(expected / sizes))).sum(axis=-1)
    # Cox and Reid's adjustment, without which the fitted parameters hide some of the variance.
    fits -= spent / 2 * np.log((weights * expected / (1 + expected / sizes)).sum(axis=-1))
    distances = (LOG_DISPERSIONS - common) / SPREADS_OF_LOG_DISPERSION[:, None]
    priors = softmax(-(distances**2) / 2, axis=1)
    joint = priors[:, :, None] * softmax(fits, axis=0) + 1e-300  # (spread, dispersion, row)
    evidence = joint.sum(axis=1)
    return np.exp(softmax(np.log(evidence).sum(axis=1)) @ (LOG_DISPERSIONS @ joint / evidence))
