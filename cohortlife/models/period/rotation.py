"""Li, Lee and Gerland's (2013) rotation of the age pattern of improvement."""

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.surface import Sex
from cohortlife.errors import FitError
from cohortlife.models.period.structure import Structure
from cohortlife.tables.life_table import RADIX, LifeTable

FIRST_E0, LAST_E0 = 80.0, 102.0
JOINING_AGES = slice(65, 70)
LOWEST_LOG_RATE = -30.0
TOLERANCE, MOST_STEPS, NUDGE = 1e-6, 30, 1e-4


def ultimate_pattern(beta: Floats) -> Floats:
    """Level below age 65, then falling as beta does. It starts at age 0 and sums to 1."""
    old, joining = np.maximum(beta[JOINING_AGES.start :], 0), beta[JOINING_AGES].mean()
    if joining <= 0:
        raise FitError(
            "Rotation needs mortality at ages 65-69 to move with that of the other ages, and here "
            "it moves against them. Fit other years, or turn rotation off."
        )
    pattern = np.concatenate([np.ones(JOINING_AGES.start), old / joining])
    return pattern / pattern.sum()


def rotate(structure: Structure, predictor: Floats, beta: Floats, start: int, sex: Sex) -> Floats:
    """Turn the (..., age, year) predictor from position `start` on, keeping each year's e0."""

    def e0(by_age: Floats) -> Floats:
        rates = structure.rates(np.maximum(by_age, LOWEST_LOG_RATE))
        return LifeTable(rates, 0, sex).Lx.sum(axis=-1, keepdims=True) / RADIX

    origin, future = predictor.mT[..., start - 1 : start, :], predictor.mT[..., start:, :]
    target = e0(future)
    progress = np.clip((target - FIRST_E0) / (LAST_E0 - FIRST_E0), 0, 1)
    # The paper's smooth weight, the root of (1 + sin(pi (2w - 1) / 2)) / 2, is this sine.
    pattern = beta + np.sin(np.pi / 2 * progress) * (ultimate_pattern(beta) - beta)
    change = (future - origin).sum(axis=-1, keepdims=True)
    for _ in range(MOST_STEPS):
        turned = origin + change * pattern
        reached = e0(turned)
        if np.abs(reached - target).max() < TOLERANCE:
            return np.concatenate([predictor[..., :start], turned.mT], axis=-1)
        slopes = (e0(turned + NUDGE * pattern) - reached) / NUDGE
        change = change + (target - reached) / np.where(slopes == 0, np.inf, slopes)
    raise FitError(
        "No rotated rates give the forecast life expectancy, since improvement differs too much "
        "between ages. Use smoothing or more years, or turn rotation off."
    )
