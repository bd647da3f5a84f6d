"""What the caller's `select` picks from a dimension whose values go by several names."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

Selection = Mapping[str, str]
"""A value for each of some dimensions."""

_CODED = re.compile(r"(?!\d{4}-\d\d-\d\dT)([\w.@$+-]+): ?(\S.*)", re.DOTALL)


@dataclass(frozen=True)
class Dimension:
    """The first of each set of names is the one in the grid. The rest are codes or translations."""

    names: tuple[str, ...]
    values: Sequence[tuple[str, ...]]

    def key_in(self, select: Selection) -> str | None:
        return next((key for key in select if _among(key, self.names)), None)

    def pick(self, select: Selection) -> int | None:
        """The one value that is selected, by its name in the grid or else by another."""
        if (key := self.key_in(select)) is None:
            return None
        for known in (slice(1), slice(None)):
            found = [i for i, names in enumerate(self.values) if _among(select[key], names[known])]
            if len(found) == 1:
                return found[0]
        return None


def names_of(text: str) -> tuple[str, ...]:
    """Of a text such as "1: Males", the label, the whole and the code."""
    coded = _CODED.fullmatch(text)
    return (coded[2], text, coded[1]) if coded else (text,)


def selected_lines(lines: list[str], delimiter: str, select: Selection) -> list[str]:
    """Empty the lines of a long table that `select` rules out. The rest keep their numbers."""

    def cell(line: str, column: int) -> str:
        quoted = '"' in line
        row = (
            next(csv.reader([line], delimiter=delimiter))
            if quoted
            else line.split(delimiter, column + 1)
        )
        return row[column].strip() if len(row) > column else ""

    if any(line.count('"') % 2 or len(line) > csv.field_size_limit() for line in lines):
        return lines
    header, body = lines[0], lines[1:]
    for column, heading in enumerate(next(csv.reader([header], delimiter=delimiter), [])[:100]):
        names = names_of(heading.strip())
        if Dimension(names, []).key_in(select) is None:
            continue
        cells = [cell(line, column) if line else None for line in body]
        values = [value for value in set(cells) if value is not None]
        at = Dimension(names, [*map(names_of, values)]).pick(select)
        # An empty cell may stand for the label above it.
        if at is not None and "" not in values:
            body = [
                line if own == values[at] else "" for line, own in zip(body, cells, strict=True)
            ]
    return [header, *body]


def _among(name: str, names: Iterable[str]) -> bool:
    return name.strip().casefold() in map(str.casefold, names)
