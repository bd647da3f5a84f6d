"""Interval columns. Every bound is a quantile of its own quantity over the scenarios."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import InputError, NoScenariosError
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.pieces import VALUES_IN_MEMORY, DiskArray, pieces, scratch_array

DEFAULT_LEVELS = (80.0, 95.0)
MOST_LEVELS = 10

Levels = Sequence[float] | float | None
"""Percentages. None is 80 and 95 where there are scenarios, and no intervals elsewhere."""


def resolve_levels(
    levels: Levels, *, has_scenarios: bool, remedy: str = CompletedRates.for_scenarios
) -> tuple[float, ...]:
    if levels is None:
        return DEFAULT_LEVELS if has_scenarios else ()
    levels = [levels] if isinstance(levels, int | float) else levels
    if len(levels) > MOST_LEVELS or not all(1 <= level < 100 for level in levels):
        raise InputError(
            "levels",
            f"Give at most {MOST_LEVELS} levels, as percentages from 1 to under 100: 80,95.",
        )
    if levels and not has_scenarios:
        raise NoScenariosError(
            "levels", f"This result has no scenarios, so it has no intervals. {remedy}"
        )
    return tuple(sorted({float(level) for level in levels}))


def bounds(name: str, scenarios: Floats, levels: Sequence[float]) -> dict[str, Floats]:
    """Columns such as `ex_lower_80`, from values whose first axis is the scenario."""
    sides = {
        f"{name}_{side}_{level:g}": 0.5 + sign * level / 200
        for level in levels
        for side, sign in (("lower", -1), ("upper", 1))
    }
    # The same as np.quantile, whose selection is several times slower than a sort.
    ordered = np.moveaxis(scenarios, 0, -1).copy()
    ordered.sort()
    ranks = np.array(list(sides.values())) * (len(scenarios) - 1)
    below, above = (
        ordered[..., np.floor(ranks).astype(int)],
        ordered[..., np.ceil(ranks).astype(int)],
    )
    quantiles = np.moveaxis(below + (above - below) * (ranks % 1), -1, 0)
    return dict(zip(sides, quantiles, strict=True))


def bounds_in_pieces(
    read: Callable[[slice], Mapping[str, Floats]], count: int, levels: Sequence[float]
) -> dict[str, Floats]:
    """The same `bounds`, of quantities that `read` gives as (scenario, cell) for a run of rows."""
    if not levels:
        return {}
    kept: dict[str, Floats | DiskArray] = {}
    for rows in pieces(count):
        for name, values in read(rows).items():
            if name not in kept:
                kept[name] = scratch_array(values.shape[1], count)
            kept[name][:, rows] = values.T
    columns: dict[str, Floats] = {}
    for name, held in kept.items():
        groups = pieces(len(held), max(VALUES_IN_MEMORY // count, 1))
        columns |= joined([bounds(name, held[cells, :].T, levels) for cells in groups])
    return columns


def joined(parts: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    """The columns of several parts of a table, end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
