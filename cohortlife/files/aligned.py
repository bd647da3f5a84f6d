"""Text whose columns are set apart by blanks, though its cells may hold blanks too."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cohortlife.errors import InputError
from cohortlife.files.cells import looks_numeric
from cohortlife.files.grid import Cell, Limits

_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_PHRASE = re.compile(r'"[^"]*"(?!\S)|\S+(?: [^\s"]\S*)*')
_OPENS_LABEL = re.compile(r"[A-Z<>].*|under|less|below|up|from|aged?")
_LETTER = re.compile(r"[^\W\d]|[<>]")
_SAMPLED_LINES = 100
_LONGEST_LINE = 20_000
_MOST_WORDS_IN_LABEL = 8


@dataclass(frozen=True)
class _Alignment:
    width: int
    spaced_numbers: bool
    """Whether numbers have a space between their thousands."""
    numeric: tuple[bool, ...]
    """Which columns usually hold no words."""
    spans: tuple[tuple[int, int], ...]
    """Where each column starts and ends on a line. Empty if the columns do not line up."""


def sample_of(lines: Sequence[str]) -> list[str]:
    """The first lines, and others from all through the text."""
    step = len(lines) // _SAMPLED_LINES + 1
    return [*lines[:_SAMPLED_LINES], *lines[_SAMPLED_LINES::step]]


def split_aligned(lines: Sequence[str], location: str, limits: Limits) -> list[Sequence[Cell]]:
    """Rows of the table's width. Titles and notes keep their phrases whole."""
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(
            location, f"A line has over {_LONGEST_LINE:,} characters. Save the table as CSV."
        )
    alignment = _find_alignment(sample_of(lines))
    limits.check_cells(alignment.width * len(lines), location)
    # Most lines have one word to a column, and need no more thought.
    rows: list[Sequence[Cell]] = [()] * len(lines)
    if alignment.width and not alignment.spaced_numbers:
        rows = _plain_rows(lines, alignment.width)
    for index in [index for index, row in enumerate(rows) if not row]:
        line, words = lines[index], lines[index].split()
        if line.count('"') % 2 and _is_mostly_numbers(words):
            message = f"Line {index + 1} has a quote that is not closed. Close it."
            raise InputError(location, message)
        cells = _split_line(line, alignment) if words else []
        rows[index] = [cell and (cell.strip('"').strip() or None) for cell in cells]
    return rows


def _plain_rows(lines: Sequence[str], width: int) -> list[Sequence[Cell]]:
    """The words of each line that has `width` of them, no quote and no word of letters at its end.

    Any other line gets an empty row. Equal words of a column share one string, so that every later
    pass over the cells is faster.
    """
    texts = pa.array(lines, pa.large_string())
    if all(map(str.isascii, lines)):
        split = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(texts))
    else:
        split = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(texts))
    fits = pc.list_value_length(split).to_numpy() == width
    split, columns = split.filter(fits), []
    is_odd = np.zeros(len(split), dtype=bool)
    for column in range(width):
        coded = pc.list_element(split, column).dictionary_encode()
        words, codes = coded.dictionary, coded.indices.to_numpy()
        odd = pc.or_(pc.match_substring(words, '"'), pc.equal(words, ""))
        if column == width - 1:
            odd = pc.or_(odd, pc.utf8_is_alpha(words))
        is_odd |= odd.to_numpy(zero_copy_only=False)[codes]
        columns.append(words.to_numpy(zero_copy_only=False)[codes])
    fits[fits] = ~is_odd
    rows = zip(*(cells[~is_odd].tolist() for cells in columns), strict=True)
    return [next(rows) if is_plain else () for is_plain in fits.tolist()]


def _is_mostly_numbers(words: Sequence[str]) -> bool:
    return 2 * sum(not _LETTER.search(word) for word in words) >= len(words) > 0


def _is_one_value(phrase: str) -> bool:
    """A word, a label or a number in groups of three, but not numbers side by side."""
    words = phrase.split()
    return looks_numeric(phrase) or not any(
        looks_numeric(left) and looks_numeric(right) for left, right in pairwise(words)
    )


def _phrases(line: str) -> list[re.Match[str]]:
    """Split at wide gaps, and at single blanks where numbers have filled their columns."""
    found: list[re.Match[str]] = []
    for phrase in _PHRASE.finditer(line):
        found += [phrase] if _is_one_value(phrase[0]) else _WORD.finditer(line, *phrase.span())
    return found


def _find_alignment(sample: list[str]) -> _Alignment:
    body = [line for line in sample if any(map(looks_numeric, line.split()[-2:]))] or sample
    by_phrase = [_phrases(line) for line in body]
    has_gaps = sum(len(_PHRASE.findall(line)) > 1 for line in body) > len(body) / 2
    by_word = [list(_WORD.finditer(line)) for line in body]
    rows = by_phrase if has_gaps and not _has_heading_per_word(sample, by_word) else by_word
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda count: (widths[count] * count, count))
    # A full row shows the columns, even where most rows have an empty cell.
    widest = max(widths) if has_gaps else width
    if widths[widest] > 1 and _spans([row for row in rows if len(row) == widest]):
        width = widest
    full = [row for row in rows if len(row) == width]
    return _Alignment(
        width=width,
        spaced_numbers=any(
            " " in cell[0] and looks_numeric(cell[0]) for row in full for cell in row
        ),
        numeric=tuple(
            _is_mostly_numbers([cell[0] for cell in column]) for column in zip(*full, strict=True)
        ),
        spans=_spans(full) if has_gaps else (),
    )


def _has_heading_per_word(sample: list[str], rows: list[list[re.Match[str]]]) -> bool:
    """Whether "10 123" is two narrow columns, as shown by a heading that ends over each part."""
    ends = {tuple(word.end() for word in row) for row in rows}
    return len(ends) == 1 and any(
        tuple(word.end() for word in _WORD.finditer(line)) in ends
        for line in sample
        if not any(map(str.isdigit, line))
    )


def _spans(rows: list[list[re.Match[str]]]) -> tuple[tuple[int, int], ...]:
    spans = tuple(
        (min(cell.start() for cell in column), max(cell.end() for cell in column))
        for column in zip(*rows, strict=True)
    )
    return spans if all(left[1] <= right[0] for left, right in pairwise(spans)) else ()


def _split_line(line: str, alignment: _Alignment) -> Sequence[str | None]:
    phrases = _phrases(line)
    cells = [phrase[0] for phrase in phrases]
    words = _WORD.findall(line)
    if len(cells) == alignment.width:
        return cells
    if len(cells) > 1 and (placed := _place(phrases, alignment)):
        return placed
    if len(words) == alignment.width and not (
        alignment.spaced_numbers and _is_mostly_numbers(words)
    ):
        return words
    if joined := _join_label(words, alignment):
        return joined
    # R writes no heading over its row names.
    lacks_corner = len(words) == alignment.width - 1 and not alignment.spans
    return words if lacks_corner else cells


def _place(phrases: list[re.Match[str]], alignment: _Alignment) -> list[str | None] | None:
    """Put each phrase under its column, so that an empty cell does not shift the others."""
    if not alignment.spans or len(phrases) > alignment.width:
        return None
    row: list[str | None] = [None] * alignment.width
    for phrase in phrases:
        after = bisect_right(alignment.spans, (phrase.end(), 0))
        under = [
            column
            for column in range(max(after - 2, 0), after)
            if alignment.spans[column][1] > phrase.start()
        ]
        if len(under) != 1 or row[under[0]] is not None:
            return None
        row[under[0]] = phrase[0]
    return row


def _join_label(words: list[str], alignment: _Alignment) -> list[str] | None:
    """Make a row fit by joining the words of one label, such as "85 and over" or "Under 1"."""
    size = len(words) - alignment.width + 1
    if not 1 < size <= _MOST_WORDS_IN_LABEL:
        return None
    wordy = [at for at, word in enumerate(words) if _LETTER.search(word)]
    strays = [at for at in wordy if at >= alignment.width or alignment.numeric[at]]
    if not strays or len(wordy) == len(words):
        return None
    for start in range(max(strays[0] - size + 1, 0), min(strays[0] + 1, alignment.width)):
        label = words[start : start + size]
        opens = _OPENS_LABEL.fullmatch(label[0])
        closes = label[-1].islower() and not _OPENS_LABEL.fullmatch(label[-1])
        row = [*words[:start], " ".join(label), *words[start + size :]]
        if (opens or closes) and all(
            at == start or alignment.numeric[at] != bool(_LETTER.search(cell))
            for at, cell in enumerate(row)
        ):
            return row
    return None
