"""Warnings for a reader who did not run the job. Their texts are in `templates/warnings.toml`."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from cohortlife.errors import Notice


@dataclass(frozen=True)
class PlainWarning:
    """All the warnings of one code."""

    code: str
    text: str
    is_caution: bool
    """Whether it bears on the figures. Otherwise it only says what was done."""
    messages: list[str]


def plain_warnings(notices: Iterable[Notice]) -> list[PlainWarning]:
    """One for each code, with cautions first. A code with no text is a caution in its own words."""
    by_code: dict[str, list[str]] = {}
    for notice in dict.fromkeys(notices):
        by_code.setdefault(notice.code, []).append(notice.message.replace("`", ""))
    notes, known = texts()["notes"], texts()["cautions"] | texts()["notes"]
    plain = [
        PlainWarning(code, known.get(code, messages[0]), code not in notes, messages)
        for code, messages in by_code.items()
    ]
    return sorted(plain, key=lambda each: not each.is_caution)


@cache
def texts() -> dict[str, dict[str, str]]:
    path = files("cohortlife.reports") / "templates" / "warnings.toml"
    return tomllib.loads(path.read_text("utf-8"))
