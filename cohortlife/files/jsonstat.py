"""JSON-stat: the bundles of version 1, and the datasets and collections of version 2.

By hand, since pyjstat fetches links, allocates whatever size a file declares, and drops units
and status.
"""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cohortlife.errors import InputError
from cohortlife.files.cells import to_cell
from cohortlife.files.cubes import Cube, Measure, check_names, cube_grid, variable
from cohortlife.files.grid import Cell, Grid, Limits
from cohortlife.files.variables import Selection, Variable

_MARKS: dict[Cell, Cell] = {"-": "-", "c": "confidential", "C": "confidential"}


def is_jsonstat(text: str) -> bool:
    return text[:2000].lstrip().startswith("{") and '"dimension"' in text


def read_jsonstat(text: str, location: str, limits: Limits, select: Selection) -> list[Grid]:
    """A grid for each dataset."""
    limits.check_cells(sum(map(text.count, ",[{")), location)
    grids, cells = [], 0
    try:
        for name, dataset in _datasets(json.loads(text)).items():
            grid = cube_grid(_cube(dataset, location), "json-stat", location, limits, select)
            grids.append(replace(grid, sheet=name))
            limits.check_cells(cells := cells + grid.size, location)
    except InputError:
        raise
    except RecursionError:
        raise _damaged("it is nested too deeply", location) from None
    except json.JSONDecodeError as error:
        raise _damaged(f"line {error.lineno}, column {error.colno} is not JSON", location) from None
    except (LookupError, TypeError, AttributeError, ValueError, OverflowError):
        raise _damaged("its `id`, `size` or `dimension` is not as it must be", location) from None
    if not grids:
        raise InputError(
            location, "The JSON holds no JSON-stat dataset with values. Download the data itself."
        )
    return grids


def _damaged(fault: str, location: str) -> InputError:
    return InputError(
        location, f"The JSON-stat file is damaged or cut short: {fault}. Download it again."
    )


def _datasets(document: dict[str, Any]) -> dict[str | None, Any]:
    named: dict[Any, Any] = document
    if "value" in document:
        named = {None: document}
    elif document.get("class") == "collection":
        items = enumerate(document["link"]["item"], 1)
        named = {f"{number} {item.get('label', '')}".strip(): item for number, item in items}
    return {name: one for name, one in named.items() if isinstance(one, dict) and "value" in one}


def _cube(dataset: dict[str, Any], location: str) -> Cube:
    described = dataset["dimension"]
    # Version 1 keeps these three among the dimensions.
    layout = dataset if "size" in dataset else described
    ids, sizes, roles = layout["id"], layout["size"], layout.get("role") or {}
    check_names(ids, location)
    codes = [_codes(described[one]["category"]) for one in ids]
    if [len(own) for own in codes] != [int(size) for size in sizes]:
        raise _damaged("its `size` is not the number of its categories", location)
    size = math.prod(map(len, codes))
    number_at = _by_position(dataset["value"], size, "value", location)
    status = dataset.get("status") or {}
    if isinstance(status, str) or (isinstance(status, list) and len(status) == 1):
        common = to_cell(status if isinstance(status, str) else status[0])
        status_at: Callable[[int], Cell] = lambda _: common  # noqa: E731
    else:
        status_at = _by_position(status, size, "status", location)

    def value_at(position: int) -> Cell:
        # A null is marked, since an empty cell could pass for a zero that was left out.
        number = number_at(position)
        return _MARKS.get(status_at(position), ":") if number is None else number

    measures = {j: _measures(described[one], codes[j]) for j, one in enumerate(ids)}
    return Cube(
        title=[str(dataset.get("label") or "")],
        variables=[_variable(one, described[one], codes[j]) for j, one in enumerate(ids)],
        value_at=value_at,
        time=next((j for j, one in enumerate(ids) if one in (roles.get("time") or ())), None),
        measures={
            j: own
            for j, own in measures.items()
            if ids[j] in (roles.get("metric") or ()) or set(own) - {Measure()}
        },
        flag_at=(lambda at: None if number_at(at) is None else status_at(at)) if status else None,
    )


def _codes(category: dict[str, Any]) -> list[str]:
    """In the order of the values. A dimension with one category needs no index."""
    index = category.get("index")
    if isinstance(index, dict):
        by_place = {int(place): code for code, place in index.items()}
        return [by_place[place] for place in range(len(index))]
    if index is None:
        (only,) = category["label"]
        return [only]
    return [str(code) for code in index]


def _variable(name: str, described: dict[str, Any], codes: list[str]) -> Variable:
    labels = described["category"].get("label") or {}
    return variable([described.get("label"), name], [(labels.get(one), one) for one in codes])


def _measures(described: dict[str, Any], codes: list[str]) -> list[Measure]:
    """PxWeb gives the unit as `base`, and the day of the count in an extension."""
    units = described["category"].get("unit") or {}
    periods = (described.get("extension") or {}).get("refperiod") or {}
    measures = []
    for code in codes:
        unit = units.get(code) or {}
        name = str(unit.get("label") or unit.get("base") or "")
        if multiplier := unit.get("multiplier"):
            name = {3: "thousands", 6: "millions"}[int(multiplier)]
        measures.append(Measure(name, str(periods.get(code) or "")))
    return measures


def _by_position(given: Any, size: int, key: str, location: str) -> Callable[[int], Cell]:
    """An array has every cell, and an object only those that are not null."""
    if isinstance(given, list):
        if len(given) != size:
            raise _damaged(f"`{key}` has {len(given):,} entries for {size:,} cells", location)
        return lambda position: to_cell(given[position])
    sparse = {int(position): entry for position, entry in given.items()}
    if sparse and not 0 <= min(sparse) <= max(sparse) < size:
        raise _damaged(f"`{key}` has entries outside its {size:,} cells", location)
    return lambda position: to_cell(sparse.get(position))
