"""Give each row all its labels, where a file writes one once for several rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cohortlife.arrays import Mask
from cohortlife.data.layouts.blocks import Block
from cohortlife.data.layouts.columns import ColumnRoles
from cohortlife.data.layouts.vocabulary import COLUMNS, MARGINS
from cohortlife.files.grid import Cell
from cohortlife.files.headers import words
from cohortlife.files.numbers import CellArray, is_value

_WORDS_IN_A_HEADING = 8


def carried_down(cells: CellArray) -> CellArray:
    return cells[np.maximum.accumulate(np.where(pd.isna(cells), 0, np.arange(len(cells))))]


def with_headings_as_column(block: Block, role: str, test: Callable[[Cell], bool]) -> Block | None:
    """Move ages or years that head groups of rows into a first column. None if there are none.

    A heading that has values of its own is the total of the rows below it.
    """
    filled = pd.notna(block.body)
    lone = filled.sum(axis=1) == 1
    for j in range(min(block.body.shape[1], 4)):
        cells = block.body[:, j]
        distinct = set(cells) - {None}
        passed = {c for c in filter(test, distinct) if len(words(c).split()) <= _WORDS_IN_A_HEADING}
        heads = np.array([cell in passed for cell in cells])
        if len(passed) < 2 or not (~heads & ~lone).any():
            continue
        # Among numbers, only a row that holds nothing else is surely a heading.
        if any(map(is_value, distinct - passed)) or not filled[~heads & ~lone, j].all():
            heads &= lone
        if heads.sum() < 2 or (heads[1:] & heads[:-1]).mean() > 0.1:
            continue
        heads |= _margins_among(heads, cells, lone)
        body = np.column_stack([carried_down(np.where(heads, cells, np.array(None))), block.body])
        body[heads, j + 1] = "Total"
        body[lone, 0] = None
        header = np.column_stack([np.full(len(block.header), None), block.header])
        header[-1, 0] = role
        kept = np.flatnonzero(~(heads & lone))
        return replace(block, header=header, body=body[kept], lines=[block.lines[i] for i in kept])
    return None


def with_labels_repeated(block: Block, columns: ColumnRoles) -> Block:
    """Carry down each label that is written once, however many columns are nested."""
    last = max([*columns.labels.values(), columns.values[0]])
    stub = sorted([*columns.labels.values(), *(j for j in columns.others if j < last)])
    # Where the labels are text, this is the quicker test that none is blank.
    if all(block.body[:, stub].flat):
        return block
    filled = pd.notna(block.body[:, stub])
    if filled.all():
        return block
    has_values = np.asarray(pd.notna(block.body[:, columns.values]).any(axis=1))
    counts = filled[has_values].sum(axis=0)
    body = block.body.copy()
    named_total = np.zeros(len(body), dtype=bool)
    for k, j in enumerate(stub):
        cells = block.body[:, j]
        if j not in columns.labels.values() and _is_note(columns.names[j]):
            totals = {cell for cell in set(cells) if MARGINS.exact(cell) == "total"}
            named_total |= np.array([cell in totals for cell in cells])
        elif _is_written_once(cells, has_values):
            inner = block.body[:, [i for n, i in enumerate(stub) if counts[n] > counts[k]]]
            moves_on = (pd.notna(inner) & (inner != np.roll(inner, 1, axis=0))).any(axis=1)
            # A new label in an outer column ends the rows that this one's label was written for.
            ends = filled[:, :k][:, counts[:k] < counts[k]].any(axis=1) & ~filled[:, k]
            carried = carried_down(np.where(ends, "", cells))
            body[:, j] = np.where(moves_on & (carried != ""), carried, cells)
    # A note that says "Total" is the total over whatever its row leaves blank.
    for j in stub:
        body[named_total & pd.isna(body[:, j]), j] = "Total"
    return replace(block, body=body)


def _margins_among(heads: Mask, cells: CellArray, lone: Mask) -> Mask:
    """The headings, such as "All ages" and "Unknown", that are written as the others are."""
    margins = {cell for cell in set(cells) if MARGINS.first(cell)}
    # A label that comes under every heading belongs to the rows.
    rare = {cell for cell in margins if 2 * (cells == cell).sum() <= heads.sum()}
    like = lone if lone[heads].all() else np.array([cell in rare for cell in cells])
    return like & np.array([cell in margins for cell in cells])


def _is_note(heading: str) -> bool:
    return COLUMNS.first(heading) == "aside" and not {"code", "id"} & {*words(heading).split()}


def _is_written_once(cells: CellArray, has_values: Mask) -> bool:
    blank = pd.isna(cells)
    if (blank & has_values).sum() < has_values.sum() / 4:
        return False
    return not ((cells[1:] == cells[:-1]) & ~blank[1:]).any()
