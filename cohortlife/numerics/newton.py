"""Damped Newton iteration. A model supplies its objective and its own way to solve for a step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask

TOLERANCE = 1e-7
MOST_HALVINGS = 30
SUFFICIENT_DECREASE = 1e-4


@dataclass(frozen=True)
class Solutions:
    """Points (problem, parameter), their objective values, and which of them converged."""

    points: Floats
    values: Floats
    converged: Mask
    iterations: int


@dataclass(frozen=True)
class Solution:
    point: Floats
    value: float
    converged: bool
    iterations: int


def minimise_each(
    objective: Callable[[Floats, Ints], Floats],
    newton_step: Callable[[Floats, Ints], tuple[Floats, Floats]],
    starts: Floats,
    *,
    tolerance: float = TOLERANCE,
    most_iterations: int = 100,
) -> Solutions:
    """Minimise independent problems side by side, one for each row of `starts`.

    Both functions get the points still in play and their row numbers. `newton_step` returns the
    steps -H^-1 g and the decrements g' H^-1 g. Convergence is judged on the decrement, which is
    the gradient's size in the objective's own units, so a stalled search is never taken for it.
    """
    points = starts.astype(float)
    active = np.arange(len(points))
    values = np.array(objective(points, active), dtype=float)
    converged = np.zeros(len(points), dtype=bool)
    iterations = 0
    while active.size and iterations < most_iterations:
        iterations += 1
        steps, decrements = newton_step(points[active], active)
        settled = _is_settled(decrements, values[active], tolerance)
        converged[active[settled]] = True
        pending, length = np.flatnonzero(~settled & (decrements > 0)), 1.0
        moved = np.zeros(len(active), dtype=bool)
        for _ in range(MOST_HALVINGS):
            if not pending.size:
                break
            rows = active[pending]
            trials = points[rows] + length * steps[pending]
            with np.errstate(all="ignore"):  # a step too far may overflow; it is then halved
                found = objective(trials, rows)
            better = found <= values[rows] - SUFFICIENT_DECREASE * length * decrements[pending]
            points[rows[better]], values[rows[better]] = trials[better], found[better]
            moved[pending[better]] = True
            pending, length = pending[~better], length / 2
        active = active[moved]
    return Solutions(points, values, converged, iterations)


def minimise(
    objective: Callable[[Floats], float],
    newton_step: Callable[[Floats], tuple[Floats, float]],
    start: Floats,
    *,
    tolerance: float = TOLERANCE,
    most_iterations: int = 100,
) -> Solution:
    """The same search for one problem, without the bookkeeping that many need."""
    point = start.astype(float)
    value = objective(point)
    for iteration in range(1, most_iterations + 1):
        step, decrement = newton_step(point)
        if _is_settled(decrement, value, tolerance):
            return Solution(point, float(value), True, iteration)
        for halvings in range(MOST_HALVINGS if decrement > 0 else 0):
            length = 0.5**halvings
            with np.errstate(all="ignore"):
                found = objective(trial := point + length * step)
            if found <= value - SUFFICIENT_DECREASE * length * decrement:
                point, value = trial, found
                break
        else:
            return Solution(point, float(value), False, iteration)
    return Solution(point, float(value), False, most_iterations)


def _is_settled(decrement: Any, value: Any, tolerance: float) -> Any:
    # Below this floor, a gain is lost in the rounding of the objective.
    return abs(decrement) <= tolerance + 1e-13 * abs(value)
