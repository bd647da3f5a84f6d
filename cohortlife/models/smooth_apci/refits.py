"""Refit one band of ages to resampled deaths, with one factorisation for all the refits."""

import numpy as np
from scipy.linalg import blas

from cohortlife.arrays import Floats
from cohortlife.models.smooth_apci.structure import BandStructure
from cohortlife.numerics.nearby import is_near, nearby_minimum
from cohortlife.numerics.predictor import Vectors


class BandRefits:
    """The negative binomial likelihood's gradient, with the period terms taken all at once.

    A point holds alpha, then each wave's index, then any gamma, as `Predictor.pack` has them.
    """

    def __init__(
        self,
        structure: BandStructure,
        first: Vectors,
        covariance: Floats,
        exposures: Floats,
        weights: Floats,
        dispersion: float,
    ) -> None:
        self.structure, self.weights, self.dispersion = structure, weights, dispersion
        predictor = structure.predictor
        self._start = predictor.pack(first)
        self._covariance = np.asfortranarray(covariance, "float32")  # it only shapes the steps
        self._expected = exposures * np.exp(predictor.evaluate(first))
        names = structure.period_names
        self._precisions = np.array([structure.penalties[name] for name in names])
        self._ends = predictor.age_size, predictor.places[names[-1]].stop
        self._diagonals = predictor.grid.positions["cohort"]

    def fit(self, deaths: Floats) -> Vectors | None:
        """None where the shortcut is not sound, and a full refit is needed."""
        move = nearby_minimum(
            lambda move: self._gradient(move, deaths),
            lambda right: blas.ssymv(1.0, self._covariance, right).astype(float),
            len(self._start),
        )
        if move is None or not is_near(self._log_rates(move) * (self.weights > 0)):
            return None
        return self.structure.predictor.unpack(self._start + move)

    def _split(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        ages, periods = self._ends
        return point[:ages], point[ages:periods].reshape(len(self._precisions), -1), point[periods:]

    def _log_rates(self, point: Floats) -> Floats:
        alpha, indices, gamma = self._split(point)
        logs = self.structure.waves @ indices + alpha[:, None]
        if gamma.size:
            logs += self.structure.loads[:, None] * gamma.take(self._diagonals)
        return logs

    def _gradient(self, move: Floats, deaths: Floats) -> Floats:
        structure = self.structure
        expected = self._expected * np.exp(self._log_rates(move)) if move.any() else self._expected
        misfits = self.weights * (expected - deaths) / (1 + self.dispersion * expected)
        alpha, indices, gamma = self._split(self._start + move)
        parts = [
            misfits.sum(axis=1) + structure.penalties["alpha"] @ alpha,
            (structure.waves.T @ misfits + (self._precisions @ indices[..., None])[..., 0]).ravel(),
        ]
        if gamma.size:
            totals = structure.predictor.grid.total(structure.loads[:, None] * misfits, "cohort")
            parts.append(totals + structure.penalties["gamma"] @ gamma)
        return np.concatenate(parts)
