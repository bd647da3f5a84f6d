"""Numbers as people write them: either decimal mark, grouped thousands, flags and gaps."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.files.grid import Cell
from cohortlife.files.headers import folded

CellArray = NDArray[np.object_]
DecimalMark = Literal[".", ","]


class NumberKind(IntEnum):
    NUMBER = 0
    FLAGGED = 1
    """A number with a mark such as "p" for provisional."""
    MISSING = 2
    SUPPRESSED = 3
    DASH = 4
    """Nil to some publishers and missing to others."""
    UNREADABLE = 5


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Floats
    """NaN where the cell holds no number."""
    kinds: Ints


_FLAG = re.compile(r"(?: [bcdefimnprsuz]{1,3}|[bepr]| ?[*†]{1,3}| ?[(\[][a-z ,]{1,12}[)\]])$")
_DASH = re.compile(r"[-\u2010-\u2015\u2212]")
_SUPPRESSED = re.compile(r"suppressed|confidential|[xc]|\[[xc]\]|\([xc]\)|: ?c|\*+|<=? ?\d{1,2}")
_MISSING = re.compile(
    r"[.:/]{1,4}(?: ?[a-z]{1,3})?|-{2,3}|#?n[./ ]?[ad]\.?|<na>|nan|null|none|missing|unreliable"
    r"|not (?:applicable|available)|\[[a-z]\]"
)
_DIGITS_AS_ONE = bytes.maketrans(b"23456789", b"11111111")
_SPACERS = " '\u2019"


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{separator}{_SPACERS}][0-9]{{3}})+"
    fraction = rf"[{mark}][0-9]"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|[0-9]+)(?:{fraction}*)?|{fraction}+)(?:e[-+]?[0-9]{{1,3}})?"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}


def parse_number(cell: Cell, mark: DecimalMark) -> tuple[float, NumberKind]:
    if cell is None:
        return math.nan, NumberKind.MISSING
    if not isinstance(cell, str):
        return (
            (cell, NumberKind.NUMBER) if math.isfinite(cell) else (math.nan, NumberKind.UNREADABLE)
        )
    text = folded(cell).replace("\u2212", "-")
    bare = _FLAG.sub("", text)
    if _GRAMMARS[mark].fullmatch(bare):
        value = float(bare.translate(_PLAIN[mark]))
        if math.isfinite(value):
            return value, NumberKind.NUMBER if bare == text else NumberKind.FLAGGED
    gaps = (
        (_DASH, NumberKind.DASH),
        (_SUPPRESSED, NumberKind.SUPPRESSED),
        (_MISSING, NumberKind.MISSING),
    )
    return math.nan, next(
        (kind for gap, kind in gaps if gap.fullmatch(text)), NumberKind.UNREADABLE
    )


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return (
        parse_number(cell, ".")[1] <= NumberKind.FLAGGED
        or parse_number(cell, ",")[1] <= NumberKind.FLAGGED
    )


def are_numbers(cells: CellArray) -> Mask:
    """`is_number` of every cell, with the plain ones told all at once."""
    # The cells of one column lie close together in memory.
    flat = cells.ravel(order="F")
    found = _are_plain(_texts(flat), r"^[0-9]+([.,][0-9]+)?$")
    others = flat[~found].tolist()
    marked = {cell for cell in set(others) if isinstance(cell, float) or is_number(cell)}
    found[~found] = [cell in marked for cell in others]
    return found.reshape(cells.shape, order="F")


def is_value(cell: Cell) -> bool:
    """Whether the cell is a number, or a sign that stands in for one."""
    return cell is not None and (
        is_number(cell) or parse_number(cell, ".")[1] != NumberKind.UNREADABLE
    )


def parse_numbers(cells: CellArray, mark: DecimalMark) -> Numbers:
    """Parse a vector: plain numbers all at once, and each other distinct text once."""
    values, kinds = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=np.int8)
    texts = _texts(cells)
    plain = _are_plain(texts, rf"^[0-9]{{1,18}}([{mark}][0-9]{{1,30}})?$")
    kept = texts.filter(plain)
    pointed = kept if mark == "." else pc.replace_substring(kept, mark, ".")
    values[plain] = pc.cast(pointed, pa.float64()).to_numpy()
    if others := cells[~plain].tolist():
        parsed = {cell: parse_number(cell, mark) for cell in set(others)}
        values[~plain] = [parsed[cell][0] for cell in others]
        kinds[~plain] = [parsed[cell][1] for cell in others]
    return Numbers(values, kinds)


def decimal_evidence(cells: CellArray) -> dict[DecimalMark | None, str]:
    """For each decimal mark, a cell that only it can read; under None, one that both read, as
    different numbers."""
    texts = _texts(cells)
    evidence: dict[DecimalMark | None, str] = {}
    # Cells of one shape tell the same, so the first of each is enough.
    shapes = _shapes(texts)
    marked = shapes.dictionary.filter(_matching(shapes.dictionary, r"^[^\n]*[.,][^\n]*$"))
    firsts = pc.index_in(pc.index_in(marked, shapes.dictionary), shapes.indices)
    for text in texts.take(firsts).to_pylist():
        point, comma = (not math.isnan(parse_number(text, mark)[0]) for mark in (".", ","))
        if point or comma:
            evidence.setdefault(None if point and comma else "." if point else ",", text)
    return evidence


def _texts(cells: CellArray) -> Any:
    """An Arrow array of the cells that are text, with the rest empty."""
    with suppress(pa.ArrowException):
        return pa.array(cells, pa.string()).fill_null("")
    return pa.array([cell if isinstance(cell, str) else "" for cell in cells.tolist()], pa.string())


def _shapes(texts: Any) -> Any:
    """The texts with every digit but 0 written as 1, as a dictionary array of the few that differ.

    A zero is part of the shape, since 0,123 cannot be grouped thousands.
    """
    _, offsets, letters = texts.buffers()
    shaped = pa.py_buffer(letters.to_pybytes().translate(_DIGITS_AS_ONE))
    return pa.Array.from_buffers(
        texts.type, len(texts), [None, offsets, shaped]
    ).dictionary_encode()


def _are_plain(texts: Any, pattern: str) -> Mask:
    """Which texts match a pattern that treats all digits alike."""
    shapes = _shapes(texts)
    return np.asarray(_matching(shapes.dictionary, pattern)[shapes.indices.to_numpy()])


def _matching(texts: Any, pattern: str) -> Mask:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)
