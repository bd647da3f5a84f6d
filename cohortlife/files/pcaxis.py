"""PC-Axis files, after Statistics Sweden's "PX-file format specification" (2013).

By hand, since pyaxis opens only paths and URLs, sets no limits and does not read KEYS.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import islice

from cohortlife.errors import InputError, Notice
from cohortlife.files.cubes import Cube, Measure, check_names, cube_grid, variable
from cohortlife.files.grid import Cell, Grid, Limits
from cohortlife.files.headers import quoted
from cohortlife.files.variables import Selection, Variable

_OPENING = re.compile(r'\s*[A-Z][A-Z-]+(?:\[[\w-]+\])? *= *(?:"[^"]*"|\w+) *[;,\n]')
_AXIS = re.compile(r'(?:STUB|HEADING) *= *"')
_KEYWORD = re.compile(r'[\s;]*+([\w-]++) *(?:\[([\w-]+)\])? *(\((?:"[^"]*+"|[^")])*+\))?\s*=')
_VALUE = re.compile(r'((?:"[^"]*+"|[^";]++)*+);')
_ITEM = re.compile(r'(?:"[^"]*+"\s*+)++|[^\s",]++')
_DATUM = re.compile(r'"[^"\n]*+"|[^\s,;]++')
_YEARS = re.compile(r'TLIST\( *A1? *(?:,|\) *,) *"(\d{4})"? *- *"?(\d{4})"')


@dataclass(frozen=True)
class _Header:
    entries: dict[tuple[str, ...], str]
    """The text after the sign of equality, by keyword, language and what is in brackets."""

    def items(self, keyword: str, language: str = "", *about: str) -> list[str]:
        return _items(self.entries.get((keyword, language, *about), ""))

    def text(self, keyword: str, language: str = "", *about: str) -> str:
        # A number sign marks a line break.
        return " ".join(self.items(keyword, language, *about)).replace("#", " ")

    def variables(self, language: str = "") -> list[str]:
        return self.items("STUB", language) + self.items("HEADING", language)


def is_pcaxis(text: str) -> bool:
    return bool(_OPENING.match(text[:2000]) and _AXIS.search(text))


def read_pcaxis(text: str, location: str, limits: Limits, select: Selection) -> Grid:
    limits.check_cells(text.count('"') // 2 + text.count("="), location)
    header, start = _read_header(text, location)
    count = len(header.variables())
    check_names(header.variables(), location)
    # English labels are the likeliest to be understood.
    languages = ["en", ""] if len(header.variables("en")) == count else [""]
    variables = [_variable(header, index, languages, location) for index in range(count)]
    size = math.prod(len(one.values) for one in variables)
    keys = [name for name in header.variables() if header.items("KEYS", "", name)]
    data = [datum[0] for datum in islice(_DATUM.finditer(text, start), limits.cells + 1)]
    limits.check_cells(len(data), location)
    if not keys and len(data) != size:
        raise _damaged(f"has {len(data):,} values where its labels call for {size:,}", location)
    cell = cache(_cell)
    value_at: Callable[[int], Cell] = lambda at: cell(data[at])  # noqa: E731
    warnings: tuple[Notice, ...] = ()
    if keys:
        given = _keyed_data(header, keys, data, size, location)
        value_at = lambda at: cell(given.get(at, "0"))  # noqa: E731
        if len(given) < size:
            what = (
                f"`{location}` leaves out {size - len(given):,} cells, which in PC-Axis are zero."
            )
            warnings = (Notice("absent_as_zero", what),)
    timed = (j for j, name in enumerate(header.variables()) if header.items("TIMEVAL", "", name))
    measures = _measures(header, languages[0], variables)
    title = _title(header, languages, with_unit=not measures)
    cube = Cube(title, variables, value_at, next(timed, None), measures, warnings=warnings)
    return cube_grid(cube, "pc-axis", location, limits, select)


def _damaged(fault: str, location: str) -> InputError:
    return InputError(
        location, f"The PC-Axis file {fault}, so it is damaged or cut short. Download it again."
    )


def _items(text: str) -> list[str]:
    """Quoted texts with no comma between them are one text that runs over several lines."""
    return [
        "".join(item.split('"')[1::2]).strip() if item[0] == '"' else item
        for item in _ITEM.findall(text)
    ]


def _read_header(text: str, location: str) -> tuple[_Header, int]:
    """The header, and where the data start."""
    entries: dict[tuple[str, ...], str] = {}
    at = 0
    while keyword := _KEYWORD.match(text, at):
        name, language, about = keyword.groups("")
        if name.upper() == "DATA":
            return _Header(entries), keyword.end()
        if not (value := _VALUE.match(text, keyword.end())):
            break
        # Some offices do not quote the name of the variable.
        names = _items(about[1:-1]) if '"' in about else [about[1:-1].strip()] if about else []
        entries[name.upper(), language.lower(), *names] = value[1]
        at = value.end()
    line = text.count("\n", 0, at) + 1
    raise _damaged(f"has no keyword that can be read after line {line}, and no DATA", location)


def _variable(header: _Header, index: int, languages: list[str], location: str) -> Variable:
    names = {language: header.variables(language)[index] for language in languages}
    own = names[""]
    codes = header.items("CODES", "", own)
    labels = header.items("VALUES", "", own) or _times(header, own) or codes
    if not labels:
        raise _damaged(f"lists no VALUES for {quoted(own)}", location)
    forms = [header.items("VALUES", language, name) for language, name in names.items()]
    complete = [form for form in (*forms, labels, codes) if len(form) == len(labels)]
    code = header.text("VARIABLECODE", "", own)
    return variable([*names.values(), code], zip(*complete, strict=True))


def _times(header: _Header, name: str) -> list[str]:
    listed = header.entries.get(("TIMEVAL", "", name), "")
    if years := _YEARS.search(listed):
        first, last = map(int, years.groups())
        step = 1 if last >= first else -1
        return [str(year) for year in range(first, last + step, step)]
    return _items(listed.partition(")")[2])


def _cell(datum: str) -> Cell:
    text = datum.strip('" ')
    if text == "-":
        return 0.0
    try:
        return float(text)
    except ValueError:
        # One to six dots each give a reason why there is no number.
        return text if text.strip(".") else ".."


def _keyed_data(
    header: _Header, keys: list[str], data: list[str], size: int, location: str
) -> dict[int, str]:
    """With KEYS each row starts with its labels, and rows of nothing but zeros are left out."""
    if keys != header.variables()[: len(keys)]:
        raise _damaged("has KEYS for other variables than the first", location)
    places = []
    for name in keys:
        values = header.items("VALUES", "", name) or _times(header, name)
        codes = header.items("CODES", "", name)
        labels = codes if header.text("KEYS", "", name).upper() == "CODES" else values
        if not labels or len(labels) != len(values or codes) or len(set(labels)) < len(labels):
            raise _damaged(f"has no key of its own for each value of {quoted(name)}", location)
        places.append({label: at for at, label in enumerate(labels)})
    across = size // math.prod(map(len, places))
    if len(data) % (len(keys) + across):
        raise _damaged("has a row of the wrong length", location)
    given: dict[int, str] = {}
    for start in range(0, len(data), len(keys) + across):
        row = 0
        for place, datum in zip(places, data[start : start + len(keys)], strict=True):
            if (key := datum.strip('" ')) not in place:
                raise _damaged(f"has the key {quoted(key)}, which it does not list", location)
            row = row * len(place) + place[key]
        if row * across in given:
            raise _damaged("has two rows with the same keys", location)
        given.update(enumerate(data[start + len(keys) : start + len(keys) + across], row * across))
    return given


def _measures(
    header: _Header, language: str, variables: list[Variable]
) -> dict[int, list[Measure]]:
    """With a CONTVARIABLE, each of its values has its own unit and day."""
    if (name := header.text("CONTVARIABLE")) not in header.variables():
        return {}
    index = header.variables().index(name)

    text = cache(header.text)

    def said(keyword: str, names: tuple[str, ...]) -> str:
        own = (text(keyword, tongue, one) for tongue in (language, "") for one in names)
        return next(filter(None, own), "") or text(keyword, language) or text(keyword)

    values = variables[index].values
    return {index: [Measure(said("UNITS", one), said("REFPERIOD", one)) for one in values]}


def _title(header: _Header, languages: list[str], with_unit: bool) -> list[str]:
    def said(keyword: str) -> str:
        return next(filter(None, (header.text(keyword, language) for language in languages)), "")

    lines = [said("DESCRIPTION"), said("TITLE"), said("CONTENTS")]
    if with_unit:
        lines += [said("REFPERIOD"), said("UNITS") and f"Unit ({said('UNITS')})"]
    return lines
