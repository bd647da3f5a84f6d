"""Text that cannot be stored or served: half of a surrogate pair, and NUL."""

import json
import re
from typing import Any

from cohortlife.errors import InputError

MOST_KEYS = 1000
"""In one object. The largest of use has a key for each year."""
_DEEPEST = 200
_UNUSABLE = re.compile(r"[\x00\ud800-\udfff]")


def flaw_in(text: str) -> str | None:
    """What is wrong with the text, in words that do not repeat it."""
    if (text.isascii() and "\0" not in text) or not (found := _UNUSABLE.search(text)):
        return None
    if found[0] == "\0":
        return "holds a NUL character, which cannot be stored; remove it"
    half = f"half of a surrogate pair (U+{ord(found[0]):04X})"
    return f"holds {half}, which is not valid unicode; send whole characters"


def escaped(text: str) -> str:
    """With any half of a surrogate pair spelt out, so that UTF-8 can hold it."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def check_values(given: object, *path: object) -> None:
    """Refuse such text at any depth of plain values, and an object with too many keys."""
    if len(path) > _DEEPEST:
        raise _refusal(path[:1], "this is nested too deeply")
    if isinstance(given, str):
        if flaw := flaw_in(given):
            raise _refusal(path, f"this text {flaw}")
    elif isinstance(given, dict):
        if len(given) > MOST_KEYS:
            raise _refusal(path, f"this object has more than the limit of {MOST_KEYS:,} keys")
        for key, value in given.items():
            if isinstance(key, str) and (flaw := flaw_in(key)):
                raise _refusal(path, f"a key {flaw}")
            if not isinstance(value, float):
                check_values(value, *path, key)
    elif isinstance(given, list | tuple):
        for position, value in enumerate(given):
            if not isinstance(value, float):
                check_values(value, *path, position)


def from_json_text(text: str) -> Any:
    """The value of a field that is written as JSON, checked likewise."""
    try:
        given = json.loads(text)
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
    check_values(given, "its JSON")
    return given


def _refusal(path: tuple[object, ...], cause: str) -> InputError:
    location = ".".join(str(part)[:80] for part in path) or "body"
    return InputError(location, f"{location}: {cause}.")
