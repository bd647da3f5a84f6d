"""Read the labels of ages and years."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from cohortlife.arrays import Ints
from cohortlife.data.counts import OPEN
from cohortlife.data.layouts.vocabulary import MARGINS, sex_in
from cohortlife.files.grid import Cell
from cohortlife.files.headers import folded
from cohortlife.files.numbers import CellArray, is_number
from cohortlife.options import FIRST_YEAR, LAST_YEAR, OLDEST_AGE

# What a label is when it is not an age or a year.
OPEN_END, TOTAL, UNKNOWN, SEVERAL_YEARS, BLANK, UNREAD = range(-1, -7, -1)
# The sides of a change of territory, written 1959- and 1959+.
BEFORE, AFTER = -1, 1

AxisLabel = tuple[int, int]
"""An age and its group's width, or a year and its side of a change of territory."""

_FOOTNOTE = re.compile(r"(?<=\S) ?(?:\[[^\]]{1,10}\]|\((?:\d|[a-z])\)|\*+)$|(?<=\S) \d\)$")
_SUPERSCRIPTS = str.maketrans("", "", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_DASHES = re.compile(r"[\u2010-\u2015\u2212]")
_AGE_WORDS = re.compile(
    r"\b(?:years?|yrs?|y|x|aged?|ages|old|of|ans?|jahren?|jahr|jahrigen?|alter|ar|aar|anos?|ann[oi]"
    r"|jaar|vuotta|lata?|let|rok|ara|de|von|from|da|at|last birthday|revolus?|deaths?|pop"
    r"|population|time)\b"
)
_MORE = (
    r"\+|plus|(?:and|or|&|et|ou|und|oder|u|och|eller|og|e|o|en|i|a)? ?(?:over|older|above|more|up"
    r"|upwards|plus|\+|mehr|alter|aldre|eldre|derover|daruber|mas|mais|piu|oltre|ouder|meer"
    r"|wiecej|vice)|und|-|w"
)
_BELOW = r"<|lt|under|less than|below|moins|unter|menos|menor(?:es)?|meno di|jonger dan|alle"
_AGE = r"(\d{1,3})"
_AGE_FORMS: tuple[tuple[re.Pattern[str], Callable[..., AxisLabel]], ...] = (
    (re.compile(_AGE + r"(?:[.,]0+)?"), lambda age: (age, 1)),
    (re.compile(rf"{_AGE} (?:{_MORE})"), lambda age: (age, OPEN)),
    (re.compile(rf"(?:> =|≥|ge) {_AGE}"), lambda age: (age, OPEN)),
    (re.compile(rf"(?:>|gt) {_AGE}"), lambda age: (age + 1, OPEN)),
    (re.compile(rf"(?:{_BELOW}) {_AGE}"), lambda end: (0, end or -1)),
    (re.compile(rf"(?:< =|≤|le) {_AGE}"), lambda last: (0, last + 1)),
    (
        re.compile(rf"(?:\[ )?{_AGE} (?:(?:to|bis|-) (?:{_BELOW})|tot|,) {_AGE}(?: \))?"),
        lambda age, end: (age, end - age or -1),
    ),
    (
        re.compile(rf"{_AGE} (?:(?:-|to|t|a|bis|till|til) )?{_AGE}"),
        lambda age, last: (age, last - age + 1 if last >= age else -1),
    ),
)
_OPEN_END = re.compile(r"\bopen\b|^(?:and )?(?:over|older)$")
_YEAR = re.compile(r"(?<![0-9])[0-9]{4}(?![0-9])")
_YEAR_SPAN = re.compile(r"[0-9]{4} ?(?:[-/_]|to) ?[0-9]{2}(?![-/0-9])")


def age_label(cell: Cell) -> AxisLabel:
    """Read "70", "Y70", "70-74", "Less than 1 year", "85 and over" and their like."""
    if cell is None:
        return BLANK, 1
    text = _bare(cell)
    if is_number(cell) and not re.fullmatch(r"[0-9]+(?:[.,]0+)?", text):
        return UNREAD, 1
    tokens = " ".join(re.findall(r"[^\W\d_]+|[0-9]+(?:[.,]0+\b)?|[^\s_.]", text))
    # "70-Jährige" is one age, where "70-" is an open group.
    tokens = re.sub(r"- (?=jahrig|year)", "", tokens)
    tokens = re.sub(r"\b(?:d ['\u2019] )?(?:un|one)\b", "1", tokens)
    tokens = " ".join(_AGE_WORDS.sub("", tokens).split()).removeprefix(", ")
    for form, read in _AGE_FORMS:
        if match := form.fullmatch(tokens):
            age, width = read(*map(int, match.groups()))
            return (age, width) if width >= 0 and age <= OLDEST_AGE else (UNREAD, 1)
    if _OPEN_END.search(tokens) and not re.search(r"\d", tokens):
        return OPEN_END, OPEN
    return _margin(cell), 1


def year_label(cell: Cell) -> AxisLabel:
    """Read "1959", "1959+", "X1959", "Deaths 1959", "31.12.1959" and their like."""
    if cell is None:
        return BLANK, 0
    text = _bare(cell)
    years = [int(year) for year in _YEAR.findall(text)]
    if not years or not all(FIRST_YEAR <= year <= LAST_YEAR for year in years):
        return _margin(cell), 0
    if len(text) > 80 or (is_number(text) and not re.fullmatch(r"\d{4}([.,]0+)?[ a-z()]*", text)):
        return UNREAD, 0
    if len(set(years)) > 1 or (len(years) == 1 and _YEAR_SPAN.search(text)):
        return SEVERAL_YEARS, 0
    return years[0], {"-": BEFORE, "+": AFTER}.get(text[-1], 0)


def read_labels(cells: CellArray, read: Callable[[Cell], AxisLabel]) -> tuple[Ints, Ints]:
    """Both parts of each label, reading each distinct one once."""
    codes, distinct = pd.factorize(cells)
    labels = np.array([*map(read, distinct), read(None)], dtype=np.int32)
    return labels[codes, 0], labels[codes, 1]


def _bare(cell: Cell) -> str:
    text = folded(cell.translate(_SUPERSCRIPTS) if isinstance(cell, str) else cell)
    return _FOOTNOTE.sub("", _DASHES.sub("-", text)).strip()


def _margin(cell: Cell) -> int:
    margin = MARGINS.first(cell)
    if margin == "unknown":
        return UNKNOWN
    return TOTAL if margin or sex_in(cell) else UNREAD
