"""Find the table in XTbML, the exchange format of the Society of Actuaries."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from cohortlife.data.layouts.vocabulary import sex_in
from cohortlife.data.standard.found import Entry, Found
from cohortlife.data.standard.settings import FILE, TableOptions
from cohortlife.data.standard.table import TableKind
from cohortlife.data.surface import Sex
from cohortlife.errors import InputError, Notice
from cohortlife.files.headers import quoted, words
from cohortlife.options import FIRST_YEAR, LAST_YEAR

_KINDS: dict[str, TableKind] = {
    **dict.fromkeys(("1", "2", "4", "78", "83", "84", "85"), "base"),
    "22": "improvement",
}
"""By the code of `ContentType`."""
_REFUSED = {
    "3": "is generational: its rates already change with the year. Give one year's rates as a list",
    "57": "holds numbers of survivors. Give qx = 1 - l(x + 1) / l(x) as a list",
    "77": "holds deaths by accident alone. Give a table of all deaths",
}
_CAUTIONS = {
    r"\b(alb|axb|age (last|next))\b": Notice(
        "age_basis",
        "The table is by age last or next birthday. Its rates are used as those of exact ages, "
        "which is half a year out.",
    ),
    r"\bcohort life table\b": Notice(
        "cohort_table",
        "The table follows a cohort, so it already allows for improvement. A scale would count "
        "that twice.",
    ),
}
"""By the words in a base table's name or description."""


def is_xtbml(text: str) -> bool:
    return bool(re.match(r"\s*(<[?!][^>]*>\s*)*<(\w+:)?XTbML\b", text[:5000].lstrip("\ufeff")))


def find_in_xtbml(text: str, options: TableOptions) -> Found:
    root = _parsed(text)
    name = _text(root, "ContentClassification/TableName")
    kind, tables = _kind(root), root.findall("Table")
    if not tables:
        raise InputError(FILE, "The XTbML file holds no `Table`.")
    if re.search(r"\babridged\b", words(name)):
        raise InputError(FILE, "The table is abridged. Give one with a rate for each year of age.")
    if re.search(r"\blamb?da\b", words(name)):
        raise InputError(
            FILE, "The table holds exponents of a trend. Give 1 - exp(-lambda) as a list."
        )
    table = _chosen(tables, options.part)
    description = _text(table, "MetaData/TableDescription")
    if _is_select(table, len(tables)):
        raise InputError(
            FILE,
            "This is a select table, whose rates depend on the time since entry. Give an "
            "ultimate or aggregate one.",
        )
    scaling = _text(table, "MetaData/ScalingFactor")
    if not re.fullmatch(r"(0(\.0*)?)?", scaling) and options.rates_per is None:
        raise InputError(
            "rates_per",
            f"The table has a `ScalingFactor` of {quoted(scaling)}. Say with `rates_per` what its "
            "rates are given for, such as 1000.",
        )
    entries = list(_entries(table))
    about = description if len(tables) > 1 else name
    notices = list(_axis_notices(table, entries))
    if kind == "base":
        said = words(f"{name} {description}")
        notices += [notice for pattern, notice in _CAUTIONS.items() if re.search(pattern, said)]
    if any(_is_select(each, len(tables)) for each in tables):
        notices.append(Notice("ultimate_only", "The select rates of the file are left out."))
    return Found(
        "xtbml",
        entries,
        name=(about or name)[:200] or None,
        sex=_sex(about) or _sex(name),
        kind=kind,
        rates_per=1,
        decimal=".",
        warnings=tuple(notices),
    )


def _parsed(text: str) -> Element:
    try:
        root: Element = fromstring(re.sub(r"^[\s\ufeff]*<\?xml[^>]*>", "", text), forbid_dtd=True)
    except ParseError as error:
        raise InputError(FILE, f"The XTbML file is damaged or cut short: {error}.") from None
    except DefusedXmlException:
        raise InputError(FILE, "The XTbML file has a DOCTYPE. Remove it.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _text(parent: Element, path: str) -> str:
    return " ".join((parent.findtext(path) or "").split())


def _kind(root: Element) -> TableKind | None:
    content = root.find("ContentClassification/ContentType")
    if content is None or not (code := content.get("tc", "").strip()):
        return None
    if code not in _KINDS:
        other = f"holds {quoted(content.text)}, which is neither mortality nor its improvement"
        raise InputError(FILE, f"The table {_REFUSED.get(code, other)}.")
    return _KINDS[code]


def _axes(table: Element) -> list[str]:
    return [words(_text(axis, "AxisName") or axis.get("id")) for axis in table.iter("AxisDef")]


def _is_select(table: Element, count: int) -> bool:
    """A select period of one year may stand beside the ultimate table as a table by age."""
    if len(axes := _axes(table)) > 1:
        return any(axis.startswith(("du", "month", "week", "day")) for axis in axes)
    said = words(_text(table, "MetaData/TableDescription")).split()
    return count > 1 and "select" in said and "ultimate" not in said


def _chosen(tables: list[Element], part: int | None) -> Element:
    if (part or 1) <= len(tables) and (part or len(tables) == 1):
        return tables[(part or 1) - 1]
    is_select = [_is_select(table, len(tables)) for table in tables]
    if part is None and all(is_select):
        return tables[0]
    if part is None and is_select.count(False) == 1:
        raise InputError(
            "part",
            "This is a select table, whose rates depend on the time since entry. To read its "
            f"ultimate rates alone, give `part` as {is_select.index(False) + 1}.",
        )
    names = "; ".join(
        f"{at}: {_text(table, 'MetaData/TableDescription')!r:.120}"
        for at, table in enumerate(tables[:12], 1)
    )
    raise InputError("part", f"Choose a table of the {len(tables)} with `part`. {names}.")


def _entries(table: Element) -> Iterator[Entry]:
    axes = ["age" if "age" in axis.split() else axis.removesuffix("s") for axis in _axes(table)]
    if sorted(axes) not in (["age"], ["age", "year"]):
        by = " and ".join(map(quoted, axes[:4])) or "no axis"
        raise InputError(FILE, f"The table is by {by}. Give one by age, or by age and year.")
    for outer in table.findall("Values/Axis"):
        for cell in outer.iter("Y"):
            labels = [each.get("t", "").strip() for each in (outer, cell) if "t" in each.attrib]
            if len(labels) != len(axes):
                raise InputError(FILE, "The table's values do not follow the axes that it defines.")
            at = dict(zip(axes, labels, strict=True))
            year = _year(at["year"]) if "year" in at else None
            yield Entry(at["age"], year, (cell.text or "").strip() or None, "the table")


def _year(label: str) -> int:
    if not (re.fullmatch("[0-9]{4}", label) and FIRST_YEAR <= int(label) <= LAST_YEAR):
        raise InputError(
            FILE, f"The table's years include {quoted(label)}, which is not a calendar year."
        )
    return int(label)


def _axis_notices(table: Element, entries: list[Entry]) -> Iterator[Notice]:
    for axis, name in zip(table.iter("AxisDef"), _axes(table), strict=True):
        declared = _text(axis, "MinScaleValue"), _text(axis, "MaxScaleValue")
        if name == "age" and entries and declared != (held := (entries[0].age, entries[-1].age)):
            yield Notice(
                "ages_differ",
                f"The file declares ages {declared[0]:.9} to {declared[1]:.9}, but holds "
                f"{held[0]} to {held[1]}. Check that it is the table that it says.",
            )


def _sex(name: str) -> Sex | None:
    return None if re.search(r"blend|unisex|%", name, re.IGNORECASE) else sex_in(name)
