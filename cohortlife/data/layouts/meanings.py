"""Put what the caller's `labels` say in place of the labels of a file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from cohortlife.data.counts import OPEN
from cohortlife.data.layouts.blocks import Block, is_age, is_year
from cohortlife.data.layouts.columns import name_columns
from cohortlife.data.layouts.labels import age_label, year_label
from cohortlife.data.layouts.vocabulary import ROLES, quantity_in, sex_labels
from cohortlife.errors import InputError, Notice
from cohortlife.files.grid import Cell, Grid
from cohortlife.files.headers import folded, listed, quoted
from cohortlife.files.numbers import CellArray, is_value

Meanings = Mapping[str, tuple[str, str]]
"""For each label in lower case: the role that it has, if only one, and what to write for it."""


def read_meanings(labels: Mapping[str, str] | None) -> Meanings:
    return {folded(label).strip(): _meaning(label, said) for label, said in (labels or {}).items()}


def with_words_replaced(grid: Grid, meanings: Meanings) -> Grid:
    """A label that cannot be a value means the same wherever it stands."""
    worded = {label: text for label, (_, text) in meanings.items() if not is_value(label)}
    if not worded:
        return grid
    new = {cell: worded[key] for cell in _distinct([grid]) if (key := folded(cell)) in worded}
    return replace(grid, rows=[[new.get(cell, cell) for cell in row] for row in grid.rows])


def with_codes_replaced(block: Block, meanings: Meanings) -> Block:
    """A label such as 9 is replaced only among labels, and only where its meaning fits."""
    codes = {label: meaning for label, meaning in meanings.items() if is_value(label)}
    if not codes:
        return block
    header, body = block.header.copy(), block.body.copy()
    columns = name_columns(block)
    roles = {j: role for role, j in columns.labels.items()} if columns else {}
    for j, heading in enumerate(block.header.T):
        role = roles.get(j) or next(filter(None, map(ROLES.exact, heading)), None)
        in_header = any(is_age(cell) or is_year(cell) or quantity_in(cell) for cell in heading)
        filled = {folded(cell) for cell in body[:, j] if cell is not None}
        if role is None and not in_header and filled <= set(codes):
            role = "any"
        if role or (columns and j in columns.others):
            _replace(body[:, j], role or "other", codes)
    if block.shape != "long":
        for row in header:
            _replace(row, block.shape.removesuffix("s across"), codes)
    return replace(block, header=header, body=body)


def unused_labels(labels: Mapping[str, str] | None, grids: Iterable[Grid]) -> Iterator[Notice]:
    held = set(map(folded, _distinct(grids))) if labels else set()
    if unused := [label for label in labels or () if folded(label).strip() not in held]:
        message = f"`labels` names {listed(unused)}, which no cell holds. Check the spelling."
        yield Notice("labels_unused", message)


def _meaning(label: str, said: str) -> tuple[str, str]:
    if (margin := folded(said).strip()) in ("total", "unknown"):
        return "", margin.title()
    age, width = age_label(said)
    if age >= 0:
        # With its letter, an age cannot be taken for a value or for the number of a column.
        return "age", f"Y{age}" + {OPEN: "+", 1: ""}.get(width, f"-{age + width - 1}")
    if year_label(said)[0] >= 0:
        return "year", said.strip()
    if sex := sex_labels([said]).get(said):
        return "sex", "Both sexes" if sex == "total" else sex
    raise InputError(
        "labels",
        f"`labels` says that {quoted(label)} means {quoted(said)}. Give an age or a group such as "
        "70, 70-74 or 85+, a year, female, male, total or unknown.",
    )


def _distinct(grids: Iterable[Grid]) -> set[Cell]:
    return {cell for grid in grids for row in grid.rows for cell in row}


def _replace(cells: CellArray, role: str, codes: Meanings) -> None:
    distinct = set(cells)
    oldest = max(age_label(cell)[0] for cell in distinct) if role == "age" else None
    new = {}
    for cell in distinct:
        if folded(cell) not in codes:
            continue
        meant, text = codes[folded(cell)]
        if meant:
            fits = role.replace("cohort", "year") in (meant, "any")
        else:
            # The 9 of an unknown sex is still an age, but a last age of 99 may be a code.
            fits = role != "age" or not is_age(cell) or age_label(cell)[0] == oldest
        if fits:
            new[cell] = text
    cells[:] = [new.get(cell, cell) for cell in cells]
