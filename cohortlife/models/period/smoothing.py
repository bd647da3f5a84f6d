"""The weights of a declared model's roughness penalties: given, or chosen by BIC."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool

from cohortlife.arrays import Floats
from cohortlife.models.period.dispersion import Maximum
from cohortlife.models.period.likelihood import PeriodLikelihood
from cohortlife.numerics.bilinear import BilinearSolution

LAMBDAS = np.logspace(1, 9, 17)

PenaltyWeight = Annotated[float, Field(ge=0, le=1e9)]
Smoothing = StrictBool | PenaltyWeight


def smoothed(
    likelihood: PeriodLikelihood, estimate: BilinearSolution, asked: Mapping[str, bool | float]
) -> Maximum:
    """Penalise each named vector in turn. Where several are chosen, each is chosen twice."""
    chosen = [name for name, weight in asked.items() if weight is True]
    for name, weight in asked.items():
        if weight and name not in chosen:
            likelihood, estimate = _lowest_bic(likelihood, estimate, name, np.array([weight]))
    for name in chosen * min(len(chosen), 2):
        likelihood, estimate = _lowest_bic(likelihood, estimate, name, LAMBDAS)
    return likelihood, estimate


def _lowest_bic(
    rough: PeriodLikelihood, estimate: BilinearSolution, name: str, lambdas: Floats
) -> Maximum:
    """Each fit starts from the one before."""
    bic_penalty, fits = np.log(np.count_nonzero(rough.cells.weights)), []
    for weight in map(float, lambdas):
        if name == "beta":
            likelihood = replace(rough, smoothing=weight)
        else:
            likelihood = replace(rough, effect_smoothing={**rough.effect_smoothing, name: weight})
        estimate = likelihood.maximise(estimate.vectors)
        dimension = likelihood.effective_dimension(estimate.vectors)
        bic = likelihood.deviance(estimate.vectors) / (rough.scale or 1) + bic_penalty * dimension
        fits.append(((not estimate.converged, bic), likelihood, estimate))
    _, likelihood, estimate = min(fits, key=lambda fit: fit[0])
    return likelihood, estimate
