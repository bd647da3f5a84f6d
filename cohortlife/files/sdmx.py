"""SDMX-CSV, whose cells and headings may hold a code and a label, as in "1: Males"."""

from collections.abc import Sequence
from dataclasses import replace

from cohortlife.errors import InputError
from cohortlife.files.cubes import variable
from cohortlife.files.grid import Cell, Grid
from cohortlife.files.headers import quoted, text_of
from cohortlife.files.variables import names_of

_MULTIPLIERS = {"0": "units", "3": "thousands", "6": "millions"}
_ROWS_SAMPLED = 100


def with_plain_labels(grid: Grid, location: str) -> Grid:
    """An SDMX table with only the label in each cell. Any other grid is returned as it is."""
    top = next((i for i, row in enumerate(grid.rows[:10]) if _is_header(row)), None)
    if top is None or grid.variables:
        return grid
    header, body = grid.rows[top], grid.rows[top + 1 :]
    labels: dict[int, dict[Cell, Cell]] = {}
    variables = []
    for j, heading in enumerate(header):
        code = _code(heading)
        sample = (_names(row[j]) for row in body[:_ROWS_SAMPLED] if len(row) > j)
        if code == "OBS_VALUE" or not (code == "UNIT_MULT" or any(names[1:] for names in sample)):
            continue
        cells = [*dict.fromkeys(row[j] for row in body if len(row) > j and row[j] is not None)]
        values = [_multiplier(c, location) if code == "UNIT_MULT" else _names(c) for c in cells]
        variables.append(one := variable([heading, *_names(heading)], values))
        labels[j] = {cell: names[0] for cell, names in zip(cells, one.values, strict=True)}
    if not labels:
        return grid
    rows = [list(row) for row in body]
    for j, label in labels.items():
        for row in rows:
            if len(row) > j:
                row[j] = label.get(row[j])
    return replace(grid, rows=[*grid.rows[: top + 1], *rows], variables=tuple(variables))


def _is_header(row: Sequence[Cell]) -> bool:
    return any(isinstance(cell, str) and cell.upper().startswith("OBS_VALUE") for cell in row)


def _names(cell: Cell) -> tuple[str, ...]:
    return names_of(text_of(cell))


def _code(cell: Cell) -> str:
    return _names(cell)[-1].upper()


def _multiplier(cell: Cell, location: str) -> tuple[str, ...]:
    """UNIT_MULT is a power of ten, which is put in words."""
    power = _code(cell)
    if not power.lstrip("-").isdigit():
        return _names(cell)
    if power not in _MULTIPLIERS:
        raise InputError(
            location,
            f"UNIT_MULT is {quoted(cell)}, and only 0, 3 and 6 are read. Export the values in "
            "units, thousands or millions.",
        )
    return _MULTIPLIERS[power], *_names(cell)
