"""A table as it stands in a file, before its numbers are read, and the words that describe it."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from cohortlife.data.layouts.vocabulary import rate_base
from cohortlife.data.standard.table import TableKind
from cohortlife.data.surface import Sex
from cohortlife.errors import Notice
from cohortlife.files.grid import Cell
from cohortlife.files.headers import Vocabulary, folded, words
from cohortlife.files.numbers import DecimalMark

_KINDS: Vocabulary[TableKind] = Vocabulary(
    {
        "improvement": "improvement*, projection scale, scale mp, =scale, amelioration*, mejora*, "
        "verbesserung*, verbetering*, miglioramento",
        "base": "qx, qy, q x, =q, probabilit*, probabilidad*, mortality rate*, death rate*, "
        "rates of mortality, base table, base rates, life table*, mortality table*, quotient*, "
        "sterbewahrscheinlichkeit*, sterbetafel*, sterftekans*, table de mortalite, dodsrisk*",
    }
)
_NOT_RATES = Vocabulary(
    {
        "central rates or forces of mortality": "mx, m x, =m x, central death, central rate*, "
        "central mortality, force of mortality, mu, hazard*",
        "survivors or chances of survival": "lx, l x, px, p x, surviv*",
        "other columns of a life table": "dx, d x, ex, e x, tx, ax, expectancy, expectation, "
        "=deaths, exposure, exposures",
        "the ends of intervals": "qx lower, qx upper",
        "rates of something other than death": "lapse*, withdrawal*, incidence, remarriage, "
        "turnover, retirement rate*",
        "factors to multiply by": "reduction factor*, cumulative, adjustment factor*",
        "exponents of a trend": "lambda, lamda, λ",
    }
)
# In "95% of the table" the sign is no unit.
_PERCENT = re.compile(r"(?<![\d\s])\s*%|^\s*%|\b(?:percent(?:ages?)?|pct|prozent|pourcent\w*)\b")
_TIMES = re.compile(r"\b(10{2,6}) q ?[xy]?\b|\bq ?[xy]? (?:x |times )?(10{2,6})\b")


class Entry(NamedTuple):
    age: Cell
    year: int | None
    value: Cell
    place: str
    """Such as "row 7", for a message."""


@dataclass(eq=False)
class Found:
    format: str
    entries: list[Entry] = field(default_factory=list)
    sheet: str | None = None
    heading: str = ""
    titles: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    """Of the rows of a list, their value in each column that tells them from other rows."""
    sex: Sex | None = None
    name: str | None = None
    kind: TableKind | None = None
    """Where the format declares it. So too the next two."""
    rates_per: float | None = None
    decimal: DecimalMark | None = None
    warnings: tuple[Notice, ...] = ()

    @property
    def own_words(self) -> tuple[str, ...]:
        return (self.heading, *self.labels.values())

    @property
    def surrounding_words(self) -> tuple[str, ...]:
        return (*self.titles, self.sheet or "")


def kinds_in(texts: tuple[str, ...]) -> set[TableKind]:
    return {kind for text in texts for kind in _KINDS.mentioned(text)}


def other_quantity(text: Cell) -> str | None:
    """What a heading holds, if that is neither death probabilities nor improvements."""
    return _NOT_RATES.first(text)


def units_in(texts: tuple[str, ...]) -> set[float]:
    """The 100 of "in %", and the 1,000 of "per mille" or "1000 qx"."""
    units = set()
    for text in texts:
        times = _TIMES.search(words(re.sub(r"(?<=\d)[,. ](?=000)", "", text)))
        if per := rate_base(text.replace("promille", "‰").replace("Promille", "‰")):
            units.add(per)
        elif times:
            units.add(float(times[1] or times[2]))
        elif _PERCENT.search(folded(text)):
            units.add(100.0)
    return units
