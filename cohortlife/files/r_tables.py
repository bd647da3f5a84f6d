"""R's data frames, arrays, `StMoMoData` and `demogdata` as grids. Each object is like a sheet."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from cohortlife.errors import InputError
from cohortlife.files.cells import to_cell
from cohortlife.files.cubes import Cube, check_names, cube_grid, variable
from cohortlife.files.grid import Cell, Grid, Limits
from cohortlife.files.headers import text_of
from cohortlife.files.variables import Selection

if TYPE_CHECKING:
    from cohortlife.files.r_objects import RValue

_OPENING = re.compile(
    rb"RD[XAB][23]\r?\n[XAB]\r?\n|[XB]\n(?:\0\0\0[\2\3]|[\2\3]\0\0\0)|A\r?\n[23]\r?\n\d{6}\r?\n"
)
_SEXES = {"female", "male", "total"}
_Rows = list[Sequence[Cell]]


def is_r_data(content: bytes) -> bool:
    return bool(_OPENING.match(content))


def read_r_data(content: bytes, location: str, limits: Limits, select: Selection) -> list[Grid]:
    from cohortlife.files.r_objects import parse_objects

    grids, cells = [], 0
    try:
        for name, value in _unlisted(parse_objects(content, location, limits)):
            if grid := _grid(value, location, limits, select):
                grids.append(replace(grid, sheet=name))
                limits.check_cells(cells := cells + grid.size, location)
    except InputError:
        raise
    except Exception as error:  # rdata checks by assertion, and by whatever fails next.
        fault = "is damaged, cut short or holds a kind of object that cannot be read"
        if isinstance(error, RecursionError):
            fault = "holds too many objects, or is nested too deeply"
        raise InputError(
            location, f"The R file {fault}. Save the table alone, with saveRDS or write.csv."
        ) from None
    if not grids:
        raise InputError(
            location,
            "The R file holds no data frame, matrix with dimnames, StMoMoData, or demogdata of "
            "mortality. Save one of these.",
        )
    return grids


def _unlisted(objects: "dict[Any, RValue]") -> "Iterator[tuple[str | None, RValue]]":
    """The members of a plain list are objects too, under the names by which R reaches them."""
    for name, value in objects.items():
        if value.is_list and not value.attribute("class") and not _is_stmomo(value):
            members = value.members().items()
            yield from _unlisted({f"{name}${key}" if name else key: one for key, one in members})
        else:
            yield name, value


def _is_stmomo(value: "RValue") -> bool:
    """Early versions gave no class. A fitted model has the same members, but not their type."""
    is_data = value.attribute("class") in ([], ["StMoMoData"])
    return is_data and {"Dxt", "Ext", "ages", "years"} <= set(value.members())


def _grid(value: "RValue", location: str, limits: Limits, select: Selection) -> Grid | None:
    classes, names = value.attribute("class"), value.attribute("dimnames")
    if "data.frame" in classes:
        rows = _frame(value)
    elif "demogdata" in classes:
        rows = _demogdata(value.members())
    elif _is_stmomo(value):
        rows = _stmomo(value.members())
    elif value.is_list or len(names) < 2 or not all(axis.items for axis in names):
        return None
    elif len(names) == 2:
        rows = _matrix(value)
    else:
        return cube_grid(_array(value, location), "r", location, limits, select)
    return Grid(rows, "r") if rows else None


def _cells(vector: "RValue") -> list[Cell]:
    """NA stays a mark, since an empty cell could pass for a zero or a repeated label."""
    items, classes = vector.items, vector.attribute("class")
    if "factor" in classes:
        levels = dict(enumerate(vector.attribute("levels"), 1))
        items = [levels.get(code) for code in items]
    elif per_day := 1 if "Date" in classes else 86_400 if "POSIXct" in classes else 0:
        items = [_day(item, per_day) for item in items]
    return ["NA" if item is None or item != item else to_cell(item) for item in items]


def _day(count: float | None, per_day: int) -> date | None:
    if count is None or not math.isfinite(count):
        return None
    # Local midnight is up to half a day from that of UTC, in which a time is kept.
    return date(1970, 1, 1) + timedelta(round(count / per_day) if per_day > 1 else count // 1)


def _frame(frame: "RValue") -> _Rows:
    flat = [
        [to_cell(name), *_cells(column)]
        for name, column in zip(frame.attribute("names"), frame.items, strict=True)
        if not column.is_list and math.prod(column.attribute("dim")[1:]) == 1
    ]
    names = frame.attribute("row.names")
    if flat and names and names[0] is not None:  # R writes the names 1, 2, ... as NA and a count.
        labels = [to_cell(name) for name in names]
        # Numbers are left over from a subset, unless years or ages run across.
        is_wide = re.fullmatch(r"X?\d+", text_of(flat[0][0]))
        if is_wide or not all(text_of(label).replace(".", "").isdigit() for label in labels):
            flat.insert(0, [None, *labels])
    return list(zip(*flat, strict=True))


def _matrix(matrix: "RValue") -> _Rows:
    down, across = map(_cells, matrix.attribute("dimnames"))
    cells = _filling(matrix, len(down), len(across))
    axes = matrix.attributes["dimnames"].attribute("names")
    header = [to_cell(" / ".join(filter(None, axes))), *across]
    return [header, *([label, *cells[i :: len(down)]] for i, label in enumerate(down))]


def _array(array: "RValue", location: str) -> Cube:
    axes = array.attribute("dimnames")
    names = array.attributes["dimnames"].attribute("names") or [None] * len(axes)
    check_names([str(name or number) for number, name in enumerate(names)], location)
    variables = [
        variable([name or f"dimension {number}"], zip(axis.items))
        for number, (name, axis) in enumerate(zip(names, axes, strict=True), 1)
    ]
    cells = _filling(array, *(len(axis.items) for axis in axes))
    # In R the first dimension varies fastest.
    return Cube([], variables[::-1], cells.__getitem__)


def _filling(array: "RValue", *shape: int) -> list[Cell]:
    if array.attribute("dim") != list(shape) or len(array.items) != math.prod(shape):
        raise ValueError("the labels do not fit the array")
    return _cells(array)


def _word(members: "dict[str, RValue]", name: str) -> str:
    return str(members[name].items[0]) if name in members and members[name].items else ""


def _stmomo(data: "dict[str, RValue]") -> _Rows:
    exposure = f"{_word(data, 'type')} exposure".strip()
    series = {_word(data, "series"): [data["Dxt"], data["Ext"]]}
    return _by_series(
        _word(data, "label"), data["ages"], data["years"], ["deaths", exposure], series
    )


def _demogdata(data: "dict[str, RValue]") -> _Rows:
    if _word(data, "type") not in ("mortality", "population"):
        return []
    parts = {"death rate": "rate", "population": "pop"}
    held = {name: data[part].members() for name, part in parts.items() if part in data}
    held = {name: members for name, members in held.items() if members}
    series = {
        name: [members[name] for members in held.values()]
        for name in next(iter(held.values()))
        if all(name in members for members in held.values())
    }
    return _by_series(_word(data, "label"), data["age"], data["year"], list(held), series)


def _by_series(
    label: str,
    ages: "RValue",
    years: "RValue",
    headings: list[str],
    series: "dict[str, list[RValue]]",
) -> _Rows:
    """A long table from matrices of (age, year): one for each series and heading."""
    kind = "sex" if {name.lower() for name in series} <= _SEXES else "series"
    rows: _Rows = [[to_cell(label)], [kind, "year", "age", *headings]]
    for name, matrices in series.items():
        down, across = _cells(ages), _cells(years)
        columns = [_filling(matrix, len(down), len(across)) for matrix in matrices]
        # Only the name of the last row tells that it is an open group.
        for axis in matrices[0].attribute("dimnames")[:1]:
            if axis.items and str(axis.items[-1]).endswith("+"):
                down[-1] = f"{text_of(down[-1])}+"
        keys = ((year, age) for year in across for age in down)
        for key, *values in zip(keys, *columns, strict=True):
            # A rate is infinite where there are deaths and nobody is counted.
            rows.append([name or "all", *key, *("NA" if v == math.inf else v for v in values)])
    return rows
