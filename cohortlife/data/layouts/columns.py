"""Name the columns of a block: which hold labels, and which hold values of what."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cohortlife.data.layouts.blocks import Block, is_age, is_year, numbered_headings
from cohortlife.data.layouts.vocabulary import (
    COLUMNS,
    LIFE_TABLE_COLUMNS,
    MARGINS,
    ROLES,
    Quantity,
    Role,
    quantity_in,
    sex_labels,
)
from cohortlife.files.grid import Cell
from cohortlife.files.headers import text_of, words
from cohortlife.files.numbers import is_number, is_value

_SAMPLE = 150


@dataclass(frozen=True)
class ColumnRoles:
    names: list[str]
    labels: dict[str, int]
    """The column of each of age, year, cohort, sex and quantity that has one."""
    values: list[int]
    across: dict[str, list[Cell]]
    """In a wide table, the year or the age over each value column, or both."""
    known: list[bool]
    """Whether each value column surely holds values. Beside "Deaths", "Plan" may hold codes."""
    sexes: list[str]
    quantities: list[str]
    """What the headings say of each value column, or an empty string."""

    @property
    def others(self) -> list[int]:
        used = {*self.labels.values(), *self.values}
        return [j for j in range(len(self.names)) if j not in used]


def name_columns(block: Block) -> ColumnRoles | None:
    """None if the block is not a table by age and time."""
    headings = [[cell for cell in column if cell is not None] for column in block.header.T]
    names = [" ".join(dict.fromkeys(map(text_of, column))) for column in headings]
    role = block.shape.removesuffix("s across")
    across = _across(block, role)
    samples = _samples(block)
    free = {j: sample for j, sample in enumerate(samples) if j not in across and sample}
    labels = _label_columns(block, headings, free, min(across, default=len(names)))
    axes = {role: across} if across else {}
    for other, names_it in (("age", {"age"}), ("year", {"year", "cohort"})):
        if not names_it & {*labels, *axes}:
            if not across or len(found := _across(block, other)) < 2:
                return None
            axes[other] = found
    for cells in axes.values():
        # Over a total of ages or years, "Total" is not a sex.
        for j in (j for j, cell in cells.items() if not (is_age(cell) or is_year(cell))):
            if cells[j] in headings[j]:
                headings[j].remove(cells[j])
    rest = [j for j in range(len(names)) if j not in labels.values()]
    sexes = sex_labels({cell for j in rest for cell in headings[j]})
    if block.shape == "long":
        values = _value_columns(
            rest, names, samples, [j for j in rest if {*headings[j]} & {*sexes}]
        )
    else:
        values = [
            j for j in across if all(j in a for a in axes.values()) and not _is_aside(names[j])
        ]
    if not any(is_number(cell) for j in values for cell in block.body[:, j] if cell is not None):
        return None
    life_table = any(words(name) in LIFE_TABLE_COLUMNS for name in names)
    said = [_sex_of([sexes[cell] for cell in headings[j] if cell in sexes]) for j in values]
    quantities: list[str] = [_quantity_of(headings[j], life_table) or "" for j in values]
    known = [
        bool(across or sex or quantity or COLUMNS.first(names[j]) == "value")
        for j, sex, quantity in zip(values, said, quantities, strict=True)
    ]
    if _is_total_of_the_others([names[j] for j in values], known):
        said, known = [""] * len(values), [False] * len(values)
    over = {role: [cells[j] for j in values] for role, cells in axes.items()}
    return ColumnRoles(names, labels, values, over, known, said, quantities)


def _is_total_of_the_others(names: list[str], known: list[bool]) -> bool:
    """In "North, South, Total", the columns are a dimension, and "Total" is not a sex."""
    named = [name for name, is_known in zip(names, known, strict=True) if is_known]
    return len(names) > 2 and len(named) == 1 and MARGINS.exact(named[0]) == "total"


def _samples(block: Block) -> list[list[Cell]]:
    """Cells of each column from rows throughout the body, leaving out lines of text."""
    count = len(block.body)
    size = min(count, _SAMPLE, max(20, 20_000 // block.body.shape[1]))
    # Irregular steps, so that they cannot keep time with the table's own cycle of ages.
    picked = np.unique(((np.arange(size) * 0.618034) % 1 * count).astype(int))
    rows = block.body[np.union1d(picked, np.arange(min(count, 20)))]
    rows = rows[np.not_equal(rows, np.array(None)).sum(axis=1) > 1]
    return [[cell for cell in column if cell is not None] for column in rows.T]


def _mostly(test: Callable[[Cell], object], cells: list[Cell], share: float = 0.5) -> bool:
    passed = {cell for cell in set(cells) if test(cell)}
    return bool(cells) and sum(cell in passed for cell in cells) >= share * len(cells)


def _across(block: Block, role: str) -> dict[int, Cell]:
    """The age or year over each column that has one, or that is their total or unknown."""
    if block.shape == "long":
        return {}
    test = is_year if role == "year" else is_age
    passed = [[j for j, cell in enumerate(row) if test(cell)] for row in block.header]
    depth = max(range(len(passed)), key=lambda k: len(set(block.header[k, passed[k]])))
    if not passed[depth] or (role == "age" and numbered_headings(block.header.ravel().tolist())):
        return {}
    found = {j: block.header[k, j] for k in (*range(len(passed)), depth) for j in passed[k]}
    for j, column in enumerate(block.header.T):
        cells = column if column[depth] is None else [column[depth]]
        if j not in found and (margin := next(filter(MARGINS.first, cells), None)):
            found[j] = margin
    return dict(sorted(found.items()))


def _label_columns(
    block: Block, headings: list[list[Cell]], free: dict[int, list[Cell]], first_value: int
) -> dict[str, int]:
    """A column takes a role by its heading, if its cells agree, or else by its cells alone."""
    tests: dict[Role, Callable[[Cell], object]] = {
        "age": is_age,
        "cohort": is_year,
        "year": is_year,
        "sex": lambda cell: not is_number(cell) or text_of(cell) in ("0", "1", "2", "3", "9"),
    }
    if block.shape == "years across":
        del tests["year"], tests["cohort"]
    elif block.shape == "ages across":
        del tests["age"]
    labels: dict[str, int] = {}
    # "Year" goes before "Mid-year population", and "Sex" before "Sex code".
    order = sorted(free, key=lambda j: any(quantity_in(c) or _is_aside(c) for c in headings[j]))
    for role, test in tests.items():
        named = [j for j in order if role in map(ROLES.first, headings[j]) and j in free]
        if role == "sex":
            named = [
                j
                for j in named
                if not _mostly(is_value, free[j])
                or ROLES.exact(headings[j][-1])
                or {*map(text_of, free[j])} == {"1", "2"}
            ]
            named.sort(key=lambda j: not sex_labels(free[j]))
        if (found := next((j for j in named if _mostly(test, free[j])), None)) is not None:
            if role == "age" and _mostly(is_number, free[found]):
                # Of a code and its label, the label is the age: groups may be coded 1, 2, 3.
                worded = (j for j in named if _is_label_of(free[j], free[found]))
                found = next(worded, found)
            labels[role] = found
            del free[found]
    unnamed = [j for j in free if j < first_value and not _names_a_value(headings[j], free[j])]
    unnamed.sort(key=lambda j: _counts_rows(block, j))
    by_content: dict[str, Callable[[Cell], object]] = {
        "sex": lambda cell: sex_labels([cell]),
        "quantity": quantity_in,
        **{role: tests[role] for role in tests if role in ("year", "age")},
    }
    if numbered_headings(block.header.ravel().tolist()):
        # The ages are probably across, so a column of small numbers holds something else.
        by_content.pop("age", None)
    if "cohort" in labels:
        by_content.pop("year", None)
    for facet, test in by_content.items():
        for j in unnamed:
            if facet in labels or j in labels.values():
                continue
            cells = free[j] if facet == "sex" else _without_totals(free[j])
            if not _mostly(test, cells, 0.7):
                continue
            # A column of nothing but "Total" could be of regions or causes as well as of sexes.
            if facet != "sex" or {"female", "male"} & {*sex_labels(free[j]).values()}:
                labels[facet] = j
    return labels


def _without_totals(cells: list[Cell]) -> list[Cell]:
    totals = {cell for cell in set(cells) if MARGINS.exact(cell)}
    return [cell for cell in cells if cell not in totals]


def _is_label_of(labels: list[Cell], codes: list[Cell]) -> bool:
    is_worded = _mostly(is_age, labels) and not all(map(is_number, labels))
    return is_worded and len(set(labels)) == len(set(codes))


def _names_a_value(heading: list[Cell], sample: list[Cell]) -> bool:
    named = any(quantity_in(cell) or COLUMNS.first(cell) for cell in heading) or sex_labels(heading)
    return bool(named) and _mostly(is_value, sample)


def _counts_rows(block: Block, column: int) -> bool:
    """Whether a column is the row numbers that R and pandas write."""
    cells = [text_of(cell) for cell in block.body[:200, column]]
    return any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))


def _is_aside(name: Cell) -> bool:
    return "%" in text_of(name) or COLUMNS.first(name) == "aside"


def _value_columns(
    rest: list[int], names: list[str], samples: list[list[Cell]], by_sex: list[int]
) -> list[int]:
    numeric = [
        j
        for j in rest
        if names[j]
        and not _is_aside(names[j])
        and (not samples[j] or _mostly(is_value, samples[j]))
    ]
    named = [
        j
        for j in numeric
        if j in by_sex or quantity_in(names[j]) or COLUMNS.first(names[j]) == "value"
    ]
    unknown = [j for j in numeric if not ROLES.first(names[j]) and not COLUMNS.first(names[j])]
    return sorted({*named, *(j for j in unknown if any(map(is_number, samples[j])))})


def _sex_of(said: list[str]) -> str:
    """Under "Males", a heading "Total" is a total of something else."""
    return next((sex for sex in said if sex != "total"), "total" if said else "")


def _quantity_of(heading: list[Cell], life_table: bool) -> Quantity | None:
    quantity = next(filter(None, map(quantity_in, reversed(heading))), None)
    # The dx and ex of a life table are not the deaths and exposures that Dx and Ex are elsewhere.
    if life_table and heading and words(heading[-1]) in {"dx", "ex", *LIFE_TABLE_COLUMNS}:
        return "other"
    return quantity
