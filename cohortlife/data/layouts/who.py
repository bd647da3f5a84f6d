"""The raw files of the WHO Mortality Database, whose numbered columns are age groups."""

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from cohortlife.errors import InputError, Notice, spans
from cohortlife.files.grid import Cell, Grid, Limits
from cohortlife.files.headers import listed, quoted, text_of
from cohortlife.files.numbers import is_number
from cohortlife.files.variables import ALL, Selection, Variable

_Record = dict[str, Cell]

_QUANTITIES = {"deaths": "deaths", "pop": "population"}
_PLACES = ("Country", "Admin1", "SubDiv")
_NATIONAL = "national"
_SEXES = {"1": "male", "2": "female", "9": "unknown"}
_TOTAL, _UNKNOWN_AGE = 1, 26
_FIRST_AGES = {
    "0": [0, 1, 2, 3, 4, *range(5, 100, 5)],
    "1": [0, 1, 2, 3, 4, *range(5, 90, 5)],
    "2": [0, 1, *range(5, 90, 5)],
    "3": [0, 1, 2, 3, 4, *range(5, 80, 5)],
    "4": [0, 1, *range(5, 80, 5)],
    "5": [0, 1, *range(5, 75, 5)],
    "6": [0, 1, *range(5, 70, 5)],
    "7": [0, 1, *range(5, 80, 10)],
    "8": [0, 1, *range(5, 70, 10)],
    "9": [],
}
"""The age groups of each `Frmat`. The last is open, and format 9 has only the total."""


def _groups(first_ages: list[int]) -> dict[int, str]:
    """Each group's label, by its column. Columns 2 to 6 start at ages 0 to 4, and 7 at age 5."""
    labels = [
        f"{age}-{end - 1}" if end > age + 1 else f"{age}" for age, end in pairwise(first_ages)
    ]
    labels += [f"{age}+" for age in first_ages[-1:]]
    columns = [age + 2 if age < 5 else age // 5 + 6 for age in first_ages]
    return dict(zip(columns, labels, strict=True))


_GROUPS = {code: _groups(ages) for code, ages in _FIRST_AGES.items()}


def with_who_ages(grid: Grid, field: str, limits: Limits, select: Selection) -> Grid:
    """A WHO table as a long one, of the rows that are selected. Any other grid stays as it is."""
    for top, row in enumerate(grid.rows[:10]):
        header = [text_of(cell).casefold() for cell in row]
        for prefix in _QUANTITIES:
            if {"year", "sex", f"{prefix}1", f"{prefix}2"} <= set(header) and (
                "frmat" in header or ("country" in header and _is_complete(header, prefix))
            ):
                records = _records(grid.rows, top, header, field)
                return _melted(grid, records, prefix, field, limits, select)
    return grid


def _is_complete(header: list[str], prefix: str) -> bool:
    """Whether the numbers stop at 26 with no 0, as single ages would not."""
    return f"{prefix}26" in header and not {f"{prefix}0", f"{prefix}27"} & set(header)


def _records(
    rows: Sequence[Sequence[Cell]], top: int, header: list[str], field: str
) -> list[_Record]:
    if "frmat" not in header:
        raise InputError(
            field,
            f"`{field}` has the WHO's numbered columns, but not `Frmat`, which says what ages they "
            "hold. Give the file with that column.",
        )
    records = [
        {**dict(zip(header, row, strict=False)), "row": float(number)}
        for number, row in enumerate(rows[top + 1 :], top + 2)
        if any(map(is_number, row))
    ]
    for record in records:
        for part in ("admin1", "subdiv"):
            if part in header and record.get(part) in (None, "NA"):
                record[part] = _NATIONAL
    return records


def _melted(
    grid: Grid, records: list[_Record], prefix: str, field: str, limits: Limits, select: Selection
) -> Grid:
    names = []
    for name in (*_PLACES, "List", "Cause"):
        if asked := Variable((name,), []).asked(select):
            records = _selected(records, name, asked, field)
        elif name != "List":
            _refuse_if_split(records, name, field)
        if any(name.lower() in record for record in records[:1]) and (
            asked or name != "List" or _lists_overlap(records)
        ):
            names.append(name)
    limits.check_cells(len(records) * _UNKNOWN_AGE * (len(names) + 4), field)
    rows: list[Sequence[Cell]] = [[*names, "Year", "Sex", "Age", _QUANTITIES[prefix]]]
    misfits = []
    for record in records:
        sex = _code(record.get("sex"))
        labels = [*(_code(record.get(name.lower())) or None for name in names), record.get("year")]
        numbers = {j: record.get(f"{prefix}{j}") for j in range(_TOTAL, _UNKNOWN_AGE + 1)}
        groups = _format_of(record, field)
        if not _fits(numbers, groups):
            misfits.append(int(text_of(record["row"])))
            groups = {}
        # An age group with no number is marked, so that it cannot pass for a zero.
        cells = {label: ":" if numbers[j] is None else numbers[j] for j, label in groups.items()}
        cells["Unknown"] = numbers[_UNKNOWN_AGE if groups else _TOTAL]
        cells["Total"] = numbers[_TOTAL]
        labels.append(_SEXES.get(sex, sex))
        rows += [[*labels, age, cell] for age, cell in cells.items() if cell is not None]
    message = (
        f"In `{field}`, rows {spans(misfits)} do not have the age groups of their `Frmat`. "
        "Their totals are taken to be of unknown age."
    )
    warnings = (Notice("rows_skipped", message),) if misfits else ()
    return replace(grid, rows=rows, warnings=grid.warnings + warnings)


def _code(cell: Cell) -> str:
    """Saved again by pandas, a column with gaps has 901.0 for 901."""
    return text_of(cell).removesuffix(".0")


def _values(records: list[_Record], name: str) -> list[str]:
    return [_code(record.get(name.lower())) for record in records]


def _is_whole(record: _Record, name: str) -> bool:
    """A000 and B00 are all causes in the lists of ICD-7 to ICD-9, and diseases in ICD-10."""
    value, edition = _code(record.get(name.lower())), _code(record.get("list"))
    if name != "Cause":
        return value == _NATIONAL
    if edition.startswith("10"):
        return value in ("AAA", "1000")
    return value in ("AAA", "A000", "B000", "B00", "C001", "CH00")


def _selected(records: list[_Record], name: str, asked: list[str], field: str) -> list[_Record]:
    if ALL in asked:
        # Regions repeat the country's row, and causes overlap, so their sum would be too large.
        return [record for record in records if _is_whole(record, name)] or records
    values, wanted = _values(records, name), {one.strip().casefold() for one in asked}
    kept = [one for one, value in zip(records, values, strict=True) if value.casefold() in wanted]
    if any(values) and not kept:
        raise InputError(
            "select",
            f"`select` gives {listed(asked)} for {quoted(name)}, but `{field}` has "
            f"{listed(values)}. Choose one of these.",
        )
    return kept or records


def _refuse_if_split(records: list[_Record], name: str, field: str) -> None:
    """Before the table is made long, since the real files hold every country and cause."""
    whole = _values([record for record in records if _is_whole(record, name)], name)
    values = list(dict.fromkeys(whole + _values(records, name)))
    if len(values) > 1:
        example = json.dumps({name: values[0] if len(set(whole)) < 2 else ALL})
        meaning = " for all causes" if whole and name == "Cause" else ""
        raise InputError(
            "select",
            f"`{field}` is also split by {quoted(name)} ({listed(values)}). Set `select` to one "
            f"of them, as in {example}{meaning}.",
        )


def _lists_overlap(records: list[_Record]) -> bool:
    """A country moves from one list of causes to the next, which splits nothing."""
    keys = list(zip(*(_values(records, name) for name in (*_PLACES, "Year", "List")), strict=True))
    return len(set(keys)) > len({key[:-1] for key in keys})


def _format_of(record: _Record, field: str) -> dict[int, str]:
    code = _code(record.get("frmat"))
    if (groups := _GROUPS.get(code.removeprefix("0") if len(code) == 2 else code)) is None:
        raise InputError(
            field,
            f"Row {text_of(record['row'])} of `{field}` has {quoted(code)} as its `Frmat`, but the "
            "WHO's age formats are 00 to 09. Correct it, or remove the row.",
        )
    return groups


def _fits(numbers: dict[int, Cell], groups: dict[int, str]) -> bool:
    """Whether a row is grouped as its format says, and neither more finely nor more coarsely."""
    unused = [numbers[j] for j in range(_TOTAL + 1, _UNKNOWN_AGE) if j not in groups]
    if any(text_of(cell).strip("0.") not in ("", "NA") for cell in unused):
        return False
    blank = {j for j in groups if numbers[j] in (None, "NA")}
    return not (blank >= {4, 5, 6} or max(groups, default=0) in blank)
