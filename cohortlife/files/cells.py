"""Values of any type as the cells of a grid."""

import math
import re
from datetime import date, datetime, time
from decimal import Decimal
from numbers import Real

from cohortlife.files.grid import Cell

_ODD_BLANKS = "\u00a0\u2007\u2009\u202f\u3000"
_INVISIBLE = "\ufeff\u200b"
_NUMBER = re.compile(
    r"[-+]?(?:[.,]?\d[\d.,']*|[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?)(?:[eE][-+]?\d+)?"
)
_LARGEST_EXACT_INTEGER = 2**53


def looks_numeric(text: str) -> bool:
    """Whether the text is a number under some convention. Its value is for a later stage."""
    return _NUMBER.fullmatch(text) is not None


def plain_blanks(text: str) -> str:
    """Turn non-breaking and thin spaces into spaces, and drop those of no width."""
    if not text.isascii():
        for blank in _ODD_BLANKS:
            text = text.replace(blank, " ")
        for mark in _INVISIBLE:
            text = text.replace(mark, "")
    return text


def to_cell(value: object) -> Cell:
    """Dates become ISO text and booleans TRUE or FALSE, so that neither passes for a number."""
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if isinstance(value, str):
        return plain_blanks(value).strip() or None
    if value is None:
        return None
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and abs(value) > _LARGEST_EXACT_INTEGER:
        return str(value)
    if isinstance(value, Real | Decimal):
        return to_cell(float(value))
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return to_cell(value.decode(errors="replace"))
    return to_cell(str(value))
