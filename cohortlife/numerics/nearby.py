"""Find a convex objective's minimum near that of a similar one, whose Hessian is factorised."""

from collections.abc import Callable

import numpy as np

from cohortlife.arrays import Floats

LAST_DECREMENT = 0.25
"""A step with this Newton decrement moves no estimate by more than half its standard error. It is
the last one taken, and what it leaves is several times smaller."""
MOST_STEPS = 40
LARGEST_MOVE = 1.0
"""Once a cell's log rate has moved further, the shared Hessian no longer tells what is left."""
OVERSHOOT = 0.8


def nearby_minimum(
    gradient: Callable[[Floats], Floats], solve: Callable[[Floats], Floats], size: int
) -> Floats | None:
    """The move to the minimum by BFGS steps, or None if they do not settle.

    `gradient` takes a move from the known minimum, and `solve` divides by the shared Hessian.
    """
    move: Floats = np.zeros(size)
    earlier: list[tuple[Floats, Floats, float]] = []
    with np.errstate(all="ignore"):  # an overflow fails the tests below
        slope = gradient(move)
        for _ in range(MOST_STEPS):
            step = -_updated_solve(solve, earlier, slope)
            decrement = -(step @ slope)
            if 0 <= decrement <= LAST_DECREMENT:
                return move + step
            reached = gradient(move + step)
            if (climb := step @ reached) > OVERSHOOT * decrement:
                step *= decrement / (decrement + climb)
                reached = gradient(move + step)
            change = reached - slope
            if not 0 < (curvature := float(step @ change)) < np.inf:
                break
            earlier.append((step, change, curvature))
            move, slope = move + step, reached
    return None


def is_near(moves: Floats) -> bool:
    """Whether these changes in the log rates of cells with data are small enough to trust."""
    return bool(np.abs(moves).max() <= LARGEST_MOVE)


def _updated_solve(
    solve: Callable[[Floats], Floats], earlier: list[tuple[Floats, Floats, float]], right: Floats
) -> Floats:
    """Nocedal's two loops, which correct the Hessian by how each step changed the gradient."""
    shares = []
    for step, change, curvature in reversed(earlier):
        shares.append(step @ right / curvature)
        right = right - shares[-1] * change
    solution = solve(right)
    for (step, change, curvature), share in zip(earlier, reversed(shares), strict=True):
        solution += (share - change @ solution / curvature) * step
    return solution
