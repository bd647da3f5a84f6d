"""Read the labels of ages and years."""

import re
import unicodedata
from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd

from cohortlife.arrays import Ints
from cohortlife.data.counts import OPEN
from cohortlife.data.layouts.vocabulary import COLUMNS, MARGINS, QUANTITIES, SEXES, sex_in
from cohortlife.files.grid import Cell
from cohortlife.files.headers import KnownWords, folded, words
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
_DASHES = re.compile(r"[\u2010-\u2015\u2212~\u301c]|(?<=[0-9]) ?\?{1,3} ?(?=[0-9])")
_YEARS_OLD = (
    r"years?|yrs?|aged?|ages|ans?|jahre?|jahren|jahrige?|jahrigen|alter|ar|aar|aringar|arige|anos?"
    r"|ann[oi]|jaar|jarigen?|vuotta|vuotiaat|aastased|aastat|eves|lata?|let|rok|ara|ars|лет|года?"
)
_AGE_WORDS = re.compile(
    rf"\b(?:{_YEARS_OLD}|y|x|olds?|of|de|von|from|da|od|at|last birthday|revolus?|deaths?|pop"
    r"|population|time)\b"
)
# Chinese, Japanese and Korean put no space after "years". Folding takes Korean syllables apart.
_ASIAN_YEARS_OLD, _ASIAN_MORE, _ASIAN_BELOW = (
    unicodedata.normalize("NFKD", known) for known in ("歳|歲|岁|세", "以上|이상", "未満|미만")
)
_AND = r"(?:and|or|&|et|ou|und|oder|u|och|eller|og|e|o|en|i|a|ja|es|и)"
_MORE = (
    rf"\+|plus|{_AND}? ?(?:over|older|above|more|up|upwards|plus|\+|mehr|alter|aldre|eldre|eldri"
    r"|mer|derover|daruber|mas|mais|piu|oltre|ouder|meer|wiecej|vice|vanemad|idosebb|старше"
    rf"|{_ASIAN_MORE})|und|-|w"
)
_BELOW = (
    r"<|lt|under|less(?: than)?|younger than|below|moins|unter|menos|menor(?:es)?|meno di"
    r"|jonger dan|alle|alla"
)
_ONE = r"(?:d ['\u2019] )?(?:un|one|um|einem|ett)"
_FIRST_YEAR_OF_LIFE = re.compile(
    r"(?:(?:in|on|im|a|the) )*(?:1 ?st|first) year(?: of life)?|(?:im )?(?:1|erste[ns]) lebensjahr"
    r"|a 1 ari|premiere annee de vie|primer ano de vida|infants?|sauglinge"
)
_SPELLING = KnownWords(
    re.findall("[a-z]+", "|".join([_YEARS_OLD, _MORE, "jahr", "ano", "revolu", "revolus"]))
)
_AGE = r"(\d{1,3})"
_AGE_FORMS: tuple[tuple[re.Pattern[str], Callable[..., AxisLabel]], ...] = (
    (re.compile(_AGE + r"(?:[.,]0+)?"), lambda age: (age, 1)),
    (re.compile(rf"{_AGE} (?:{_MORE})"), lambda age: (age, OPEN)),
    (re.compile(rf"(?:> =|≥|ge) {_AGE}"), lambda age: (age, OPEN)),
    (re.compile(rf"\[ {_AGE} , inf [)\]]"), lambda age: (age, OPEN)),
    (re.compile(rf"(?:>|gt) {_AGE}"), lambda age: (age + 1, OPEN)),
    (re.compile(rf"(?:bis )?(?:{_BELOW}) {_AGE}"), lambda end: (0, end or -1)),
    (re.compile(rf"{_AGE} (?:{_ASIAN_BELOW})"), lambda end: (0, end or -1)),
    (re.compile(rf"(?:< =|≤|le|fino a|bis) {_AGE}"), lambda last: (0, last + 1)),
    (re.compile(rf"{_AGE} {_AND} (?:under|younger|less)"), lambda last: (0, last + 1)),
    (
        re.compile(rf"(?:\[ )?{_AGE} (?:(?:to|bis|a|-) (?:{_BELOW})|tot|,) {_AGE}(?: \))?"),
        lambda age, end: (age, end - age or -1),
    ),
    (
        re.compile(rf"{_AGE} (?:(?:-|to|t|a|bis|till|til|do) )?{_AGE}"),
        lambda age, last: (age, last - age + 1 if last >= age else -1),
    ),
)
# A code before its label: "Y70: 70 years", or PxWeb's "085 85 years or older".
_CODE = re.compile(
    r"^(?=[^\s:]*[0-9])(?:[^\s:]+: |[^\s:]*[a-z][^\s:]*:|0*([0-9]+)(?:[-+][0-9]*)? (?=\1\b))"
)
_PIECE = re.compile(r"\([^()]*\)|[^\s,;:()]+")
_MOST_PIECES = 9
_CLOSED_RANGE = re.compile(r"[0-9] ?(?:-|to) ?[0-9]+$")
# Beside one of these, the numbers are not in years, or the label does not mean what they say.
_QUALIFIERS = re.compile(
    r"\b(?:(?:day|hour|minute|month|week|tag|stunde|monat|woche|jour|heure|mois|semaine|dia|hora|mes"
    r"|semana|giorn|dag|maand|manad|tab|source|incl|inkl|excl|exkl|except|ratio|born)\w*|not|non"
    rf"|without|ohne|hors|sin|over|older|more|than|{_BELOW})\b"
)
_OPEN_END = re.compile(r"\bopen\b|^(?:and )?(?:over|older)$")
_YEAR = re.compile(r"(?<![0-9])[0-9]{4}(?![0-9])")
_YEAR_SPAN = re.compile(r"[0-9]{4} ?(?:[-/_]|to) ?[0-9]{2}(?![-/0-9])")


def age_label(cell: Cell) -> AxisLabel:
    """Read "70", "Y70", "70-74", "Less than 1 year", "Residents, 85 and over" and their like."""
    if cell is None:
        return BLANK, 1
    text = _CODE.sub("", _bare(_SPELLING.restored(cell)))
    if not any(map(str.isalnum, text)) or (
        is_number(cell) and not re.fullmatch(r"[0-9]+(?:[.,]0+)?", text)
    ):
        return UNREAD, 1
    if label := _whole_age(text) or _age_among_words(text):
        return label if label[1] >= 0 and label[0] <= OLDEST_AGE else (UNREAD, 1)
    if _FIRST_YEAR_OF_LIFE.fullmatch(words(text)):
        return 0, 1
    if _OPEN_END.search(tokens := _age_tokens(text)) and not re.search(r"\d", tokens):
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


def _age_tokens(text: str) -> str:
    """The numbers, signs and words of a label, one space apart, without those for "years old"."""
    text = re.sub(_ASIAN_YEARS_OLD, " ", text)
    tokens = " ".join(re.findall(r"[^\W\d_]+|[0-9]+(?:[.,]0+\b)?|[^\s_.]", text))
    # "70-Jährige" is one age, where "70-" and "70- år" are open groups.
    tokens = re.sub(r"- (?=jahrig|year|aring|arig|jarig|vuotia|aastas)", "", tokens)
    tokens = re.sub(rf"\b{_ONE}\b", "1", tokens)
    return " ".join(_AGE_WORDS.sub("", tokens).split()).removeprefix(", ")


def _whole_age(text: str) -> AxisLabel | None:
    tokens = _age_tokens(text)
    for form, read in _AGE_FORMS:
        if match := form.fullmatch(tokens):
            return read(*map(int, match.groups()))
    return None


def _age_among_words(text: str) -> AxisLabel | None:
    """The age in a label whose other words cannot change it, as in "Residents (all) 00-04"."""
    pieces = list(_PIECE.finditer(text))
    numbered = [i for i, piece in enumerate(pieces) if re.search("[0-9]", piece[0])]
    if not numbered or len(pieces) > _MOST_PIECES or not text[0].isalnum():
        return None
    runs = combinations(range(len(pieces) + 1), 2)
    for first, end in sorted(runs, key=lambda run: run[0] - run[1]):
        if first <= numbered[0] and numbered[-1] < end:
            start, stop = pieces[first].start(), pieces[end - 1].end()
            age = re.sub(r"^\((.*)\)$", r"\1", text[start:stop])
            if label := _whole_age(age):
                return label if _stands_apart(text[:start], age, text[stop:]) else None
    return None


def _stands_apart(before: str, age: str, after: str) -> bool:
    """Whether `age` is an age by itself, and not a code, a count or a part of a heading."""
    rest = _AGE_WORDS.sub("", words(f"{before} {after}"))
    if _QUALIFIERS.search(rest) or COLUMNS.first(rest) in ("aside", "dimension"):
        return False
    if SEXES.first(rest) or QUANTITIES.first(rest):
        return False
    # An unknown word next to one number may mean "under" or "and over". Next to two it cannot.
    if _CLOSED_RANGE.search(_age_tokens(age)):
        return True
    if after.strip() and not re.fullmatch(r"\s*\([^()]*\)", after):
        return False
    says_age = bool(re.search(rf"\b(?:{_YEARS_OLD})\b", words(age)))
    if re.fullmatch(r"[0-9 .,-]+", _age_tokens(age)):
        return says_age and not after and before.rstrip().endswith((",", ";", ":", ")", " -"))
    return True


def _bare(cell: Cell) -> str:
    text = folded(cell.translate(_SUPERSCRIPTS) if isinstance(cell, str) else cell)
    return _FOOTNOTE.sub("", _DASHES.sub("-", text)).strip()


def _margin(cell: Cell) -> int:
    margin = MARGINS.first(cell)
    if margin == "unknown":
        return UNKNOWN
    return TOTAL if margin or sex_in(cell) else UNREAD
