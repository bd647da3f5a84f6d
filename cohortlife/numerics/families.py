"""Likelihoods of deaths, as functions of the predictor in each cell."""

from typing import Protocol

import numpy as np

from cohortlife.arrays import Floats

LARGEST_LOG_RATE = 50.0


class Family(Protocol):
    def deviance(self, predictor: Floats) -> float:
        """The weighted deviance."""

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        """Each cell's score and information: the log-likelihood's slope and negated curvature."""


class Poisson:
    """Poisson deaths on central exposures, with the log of the rate as the predictor."""

    def __init__(self, deaths: Floats, exposures: Floats, weights: Floats) -> None:
        self.deaths, self.exposures = weights * deaths, weights * exposures
        crude = np.divide(deaths, exposures, out=np.ones(deaths.shape), where=self.deaths > 0)
        self._saturated = np.log(crude)

    def expected(self, predictor: Floats) -> Floats:
        # Nothing restrains the predictor in a cell without weight, and 0 * inf is NaN.
        return self.exposures * np.exp(np.minimum(predictor, LARGEST_LOG_RATE))

    def deviance(self, predictor: Floats) -> float:
        # Cancelling within each cell keeps the sum accurate for the largest countries.
        halves = self.deaths * (self._saturated - predictor - 1) + self.expected(predictor)
        return 2 * float(halves.sum())

    def derivatives(self, predictor: Floats) -> tuple[Floats, Floats]:
        expected = self.expected(predictor)
        return self.deaths - expected, expected
