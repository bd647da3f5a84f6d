"""The dimensions that a file declares, and what `select` picks from them."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

Selection = Mapping[str, Sequence[str]]
"""The values that are wanted of some dimensions."""
ALL = "*"

_CODED = re.compile(r"(?!\d{4}-\d\d-\d\dT)([\w.@$+-]+): ?(\S.*)", re.DOTALL)


@dataclass(frozen=True)
class Variable:
    """The first of each set of names is the one in the grid. The rest are codes or translations."""

    names: tuple[str, ...]
    values: Sequence[tuple[str, ...]]

    def asked(self, select: Selection) -> list[str]:
        return [value for key in select if _among(key, self.names) for value in select[key]]

    def picked(self, select: Selection) -> list[int]:
        """The values that `select` could mean; all of them if it names none."""
        asked, every = self.asked(select), range(len(self.values))
        found = [i for i in every if any(_among(one, self.values[i]) for one in asked)]
        return found if found and ALL not in asked else list(every)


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
        if not Variable(names, []).asked(select):
            continue
        cells = [cell(line, column) if line else None for line in body]
        values = [value for value in set(cells) if value is not None]
        kept = {values[at] for at in Variable(names, [*map(names_of, values)]).picked(select)}
        if "" not in values:  # An empty cell may stand for the label above it.
            body = [line if own in kept else "" for line, own in zip(body, cells, strict=True)]
    return [header, *body]


def _among(name: str, names: Iterable[str]) -> bool:
    return _plain(name) in map(_plain, names)


def _plain(text: str) -> list[str]:
    return re.findall(r"\w+", text.casefold()) or [text]
