"""Match headings to meanings, whatever their case, accents and punctuation."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Generic, TypeVar

from cohortlife.files.grid import Cell

Meaning = TypeVar("Meaning")

_LONGEST = 500
_UNDECOMPOSED = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "\u0131": "i", "đ": "d"})
# What is left of a letter that an earlier save could not write, or of UTF-8 read as a code page.
_DAMAGE = re.compile(r"[\ufffd?]|ï¿½|[ÃĂ][^\x00-\x7f]")
_DAMAGED_WORD = re.compile(r"(?:[^\W\d_]|\?)+")
_JOINED = re.compile("(?<=[A-Za-z][a-z]{2})(?=[A-Z])")  # as in PopMale
_TAKES_ACCENTS = re.compile("ae|[acdeilnorsuyz]")


def text_of(cell: Cell) -> str:
    """A cell as its author saw it: 70, not 70.0."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return cell or ""


def quoted(cell: Cell) -> str:
    """A cell for a message, cut short."""
    text = text_of(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[Cell], most: int = 12) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(map(quoted, distinct[:most])) + more


def folded(cell: Cell) -> str:
    """Lower case without accents."""
    text = text_of(cell)[:_LONGEST].casefold()
    if text.isascii():
        return text
    letters = unicodedata.normalize("NFKD", text.translate(_UNDECOMPOSED))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(cell: Cell) -> str:
    """Only the words and numbers, one space apart: "Âge_(révolu)" gives "age revolu"."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", folded(cell)))


class KnownWords:
    """Known words, to restore in a text whose accented letters were lost: "m?nnlich".

    A word that ends in * is the start of a word.
    """

    def __init__(self, known: Iterable[str]) -> None:
        self._known = list(dict.fromkeys(known))

    def restored(self, cell: Cell) -> Cell:
        if not isinstance(cell, str) or not _DAMAGE.search(cell, 0, _LONGEST):
            return cell
        marked = _DAMAGE.sub("?", cell[:_LONGEST])
        return _DAMAGED_WORD.sub(self._restored_word, folded(marked))

    @cached_property
    def _damaged_forms(self) -> re.Pattern[str]:
        # A letter that was lost as bytes of UTF-8 leaves two marks.
        forms = (_TAKES_ACCENTS.sub(r"(?:\g<0>|[?]{1,2})", word) for word in self._known)
        return re.compile("|".join(f"({form.replace('*', '.*')})" for form in forms))

    def _restored_word(self, found: re.Match[str]) -> str:
        word = found[0]
        lost = word.count("?")
        is_legible = 0 < lost < len(word) and lost <= len(word) / 2 + 1
        if is_legible and (known := self._damaged_forms.fullmatch(word)) and known.lastindex:
            return self._known[known.lastindex - 1].rstrip("*")
        return word


class Vocabulary(Generic[Meaning]):
    """Meanings, each with its phrases separated by commas, written as `words` gives them.

    A phrase that ends in * is the start of a word. One that begins with = must be the whole text.
    """

    def __init__(self, phrases: Mapping[Meaning, str]) -> None:
        self._patterns = {
            meaning: re.compile(
                "|".join(_pattern(folded(one.strip())) for one in listed.split(","))
            )
            for meaning, listed in phrases.items()
        }
        self.spelling = KnownWords(re.findall(r"[a-z]+\*?", " ".join(phrases.values())))

    def mentioned(self, cell: Cell) -> list[Meaning]:
        """Every meaning that the text mentions. The words of one do not count for a later one."""
        found = self._meanings_in(words(self.spelling.restored(cell)))
        if not found and isinstance(cell, str) and _JOINED.search(cell[:_LONGEST]):
            return self._meanings_in(words(_JOINED.sub(" ", cell[:_LONGEST])))
        return found

    def _meanings_in(self, text: str) -> list[Meaning]:
        found = []
        for meaning, pattern in self._patterns.items():
            text, count = pattern.subn("|", text)
            if count:
                found.append(meaning)
        return found

    def first(self, cell: Cell) -> Meaning | None:
        """The earliest meaning of the vocabulary that the text mentions."""
        return next(iter(self.mentioned(cell)), None)

    def exact(self, cell: Cell) -> Meaning | None:
        """The meaning of a text that is one phrase and nothing else."""
        text = words(self.spelling.restored(cell))
        return next((key for key, known in self._patterns.items() if known.fullmatch(text)), None)


def _pattern(phrase: str) -> str:
    if phrase.startswith("="):
        return f"^{re.escape(phrase[1:])}$"
    if phrase.endswith("*"):
        return rf"\b{re.escape(phrase[:-1])}\w*"
    return rf"\b{re.escape(phrase)}\b"
