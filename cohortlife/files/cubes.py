"""A cube of values with named dimensions, as a long table under its title."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from cohortlife.errors import InputError, Notice
from cohortlife.files.cells import to_cell
from cohortlife.files.grid import Cell, Grid, Limits
from cohortlife.files.headers import folded, quoted, text_of
from cohortlife.files.variables import Selection, Variable

_MOST_DIMENSIONS = 32


@dataclass(frozen=True)
class Measure:
    """What a file says of one of the things that it counts."""

    unit: str = ""
    period: str = ""
    """When it is counted, such as "31 December each year"."""


@dataclass(frozen=True)
class Cube:
    title: Sequence[str]
    variables: Sequence[Variable]
    value_at: Callable[[int], Cell]
    """By position, with the last dimension varying fastest."""
    time: int | None = None
    """Which dimension is time."""
    measures: Mapping[int, Sequence[Measure]] = field(default_factory=dict)
    """For a dimension that says what is counted, the measure of each of its values."""
    flag_at: Callable[[int], Cell] | None = None
    warnings: tuple[Notice, ...] = ()


def variable(names: Iterable[object], values: Iterable[Iterable[object]]) -> Variable:
    """From the names of the dimension and of each value, each with its label first, code last."""
    known = [_texts(value) for value in values]
    uses = Counter(value[0] for value in known)
    return Variable(
        _texts(names),
        [(f"{one[0]} ({one[-1]})", *one[1:]) if uses[one[0]] > 1 else one for one in known],
    )


def check_names(names: Sequence[str], location: str) -> None:
    """Refuse dimensions that no office gives, before any work is spent on their values."""
    if len(names) > _MOST_DIMENSIONS or len(set(names)) < len(names):
        raise InputError(
            location,
            f"The table has over {_MOST_DIMENSIONS} dimensions, or two with one name. "
            "Export it again with fewer.",
        )


def cube_grid(cube: Cube, format: str, location: str, limits: Limits, select: Selection) -> Grid:
    """Of a cube that is too large, only the values that `select` picks are laid out."""
    variables, title = list(cube.variables), list(cube.title)
    sizes = [len(one.values) for one in variables]
    width = len(sizes) + 1 + (cube.flag_at is not None)
    kept = [list(range(size)) for size in sizes]
    picked = [one.picked(select) for one in variables]
    if math.prod(sizes) * width > limits.cells:
        kept = picked
        _check_size(variables, kept, width, location, limits)
    for index, measures in cube.measures.items():
        variables[index] = _with_units(variables[index], measures)
        title += dict.fromkeys(measures[at].period for at in picked[index])
        if len(picked[index]) == 1:
            title.append(cube.variables[index].values[picked[index][0]][0])
    if cube.time is not None:
        variables[cube.time] = _marked_as_time(variables[cube.time])
    rows: list[Sequence[Cell]] = [[line] for line in dict.fromkeys(map(to_cell, title)) if line]
    rows.append([*(one.names[0] for one in variables), "value", "flag"][:width])
    labels = [[one.values[at][0] for at in own] for one, own in zip(variables, kept, strict=True)]
    offsets = [[at * math.prod(sizes[j + 1 :]) for at in own] for j, own in enumerate(kept)]
    for names, position in zip(product(*labels), map(sum, product(*offsets)), strict=True):
        rows.append(row := [*names, cube.value_at(position)])
        if cube.flag_at:
            row.append(cube.flag_at(position))
    return Grid(rows, format, warnings=cube.warnings, variables=tuple(variables))


def _texts(names: Iterable[object]) -> tuple[str, ...]:
    texts = (" ".join(text_of(to_cell(name)).split()) for name in names)
    return tuple(dict.fromkeys(filter(None, texts))) or ("(blank)",)


def _check_size(
    variables: list[Variable], kept: list[list[int]], width: int, location: str, limits: Limits
) -> None:
    sizes = ", ".join(
        f"{quoted(one.names[0])} ({len(own):,})"
        for one, own in zip(variables, kept, strict=True)
        if len(own) > 1
    )
    remedy = f"It is split by {sizes}. Pick one value of some with `select`, or export fewer."
    limits.check_cells(math.prod(map(len, kept)) * width, location, remedy)


def _with_units(counted: Variable, measures: Sequence[Measure]) -> Variable:
    """A unit goes into its label, since in a column of its own it would look like a dimension."""
    values = [
        names
        if folded(about.unit) in folded(names[0])
        else (f"{names[0]} ({about.unit[:100]})", *names)
        for names, about in zip(counted.values, measures, strict=True)
    ]
    return replace(counted, values=values)


def _marked_as_time(time: Variable) -> Variable:
    """So that the heading says so, in whatever language it is."""
    name = time.names[0]
    if any(word in folded(name) for word in ("time", "year")):
        return time
    return replace(time, names=(f"{name} (time)", *time.names))
