"""Judge members by how well they would have forecast the last years of the data in hand."""

from collections.abc import Sequence

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import FitError, InputError
from cohortlife.models.base import Model, Problem
from cohortlife.models.ensemble.grid import on_whole_grid
from cohortlife.numerics.poisson import unit_deviances

FEWEST_BACKTEST_YEARS = 15
LONGEST_HIDDEN_YEARS = 15
ORIGINS = 3
# Keeps one member from taking all the weight because its error was lost in the noise.
LEAST_SHARE_OF_NOISE = 0.1


def backtest_errors(members: Sequence[Model], surface: Surface) -> list[float | None]:
    """Each member's mean squared error of log rates, net of Poisson noise; None if it failed.

    A cell's deviance less one, over its deaths, estimates that squared error.
    """
    years = surface.weighted_years
    longest = min(LONGEST_HIDDEN_YEARS, len(years) // 3)
    origins = [int(years[-1 - longest * step // ORIGINS]) for step in range(1, ORIGINS + 1)]
    rates = np.array([[_forecast(m, surface, origin) for origin in origins] for m in members])
    able = np.isfinite(rates).any(axis=(2, 3)).all(axis=1)
    hidden = surface.cell_years > np.array(origins)[:, None, None]
    weights = surface.weights * hidden * np.isfinite(rates[able]).all(axis=0)
    if not able.any() or not (weights * surface.deaths).any():
        raise FitError("No member could forecast the last years; give weights instead of backtest.")
    deviances = unit_deviances(surface.deaths, surface.exposures * np.nan_to_num(rates))
    excesses = (weights * deviances).sum(axis=(1, 2, 3)) - weights.sum()
    errors = np.maximum(excesses, LEAST_SHARE_OF_NOISE * weights.sum())
    errors /= (weights * surface.deaths).sum()
    return [float(error) if is_able else None for error, is_able in zip(errors, able, strict=True)]


def _forecast(member: Model, surface: Surface, origin: int) -> Floats:
    known = surface.restrict(Window(years=(int(surface.years[0]), origin)))
    problem = Problem(known, known.cohorts)
    try:
        member.check(problem)
        fitted = member.fit(problem)
    except (InputError, FitError, np.linalg.LinAlgError):
        return np.full(surface.deaths.shape, np.nan)
    return on_whole_grid(fitted.rates, problem, Problem(surface, surface.cohorts))
