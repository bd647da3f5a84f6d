"""How files are understood, as `cohortlife inspect` shows it."""

from collections.abc import Iterator, Mapping
from typing import Any

from cohortlife.data.reading import read_dataset
from cohortlife.data.records.settings import DatasetOptions
from cohortlife.files.paths import content_of
from cohortlife.options import validated
from service.commands import printable
from service.commands.flags import Given, reworded
from service.schemas.datasets import DATASET_FILES, describe

Facts = Mapping[str, Any]


def inspected(data: Given) -> Facts:
    """What `POST /v1/datasets` would say of the files, without storing them."""
    options = validated(DatasetOptions, {k: v for k, v in data.items() if k not in DATASET_FILES})
    files: Given = {name: content_of(data[name], name) for name in DATASET_FILES if name in data}
    reading = read_dataset(files, options)
    facts = describe(None, reading.surface, reading.sources)
    del facts["name"]
    return facts


def as_text(facts: Facts, terms: Mapping[str, str]) -> str:
    sections = {
        f"{source['quantity'].capitalize()}, from {terms[source['field']]}": _source(source, terms)
        for source in facts["sources"]
    }
    sections["Dataset"] = _dataset(facts)
    lines = []
    for title, rows in sections.items():
        lines += [title, *(f"  {name:<11}{value}" for name, value in rows if value), ""]
    lines.append("Warnings" if facts["warnings"] else "No warnings")
    lines += [f"  {each['code']}: {reworded(each['message'], terms)}" for each in facts["warnings"]]
    return "\n".join(map(printable, lines))


def _source(source: Facts, terms: Mapping[str, str]) -> Iterator[tuple[str, str | None]]:
    delimiter = source["delimiter"] and f"separated by {source['delimiter']!r}"
    yield "format", ", ".join(filter(None, [source["format"], source["encoding"], delimiter]))
    yield "sheet", source["sheet"]
    yield "shape", source["shape"]
    headed = (f"{role}: {name!r}" for role, name in source["columns"].items() if name)
    yield "columns", ", ".join(headed)
    yield "sex", source["sex"] or "not stated"
    yield "ages", _range(source["ages"])
    yield "years" if source["layout"] == "period" else "cohorts", _range(source["years"])
    yield "cells", _number(source["cells"])
    yield "total", None if source["total"] is None else _number(source["total"])
    counts = source["numbers"].items()
    yield "numbers", ", ".join(f"{n:,} {fate.replace('_', ' ')}" for fate, n in counts if n)
    for name in ("skipped", "converted"):
        yield from ((name, reworded(what, terms)) for what in source[name])


def _dataset(facts: Facts) -> Iterator[tuple[str, str | None]]:
    yield from ((name, facts[name]) for name in ("region", "sex", "layout"))
    yield from ((name, _range(facts[name])) for name in ("ages", "years", "cohorts"))
    yield "cells", _number(facts["cells"])
    yield from ((name, _number(facts[f"total_{name}"])) for name in ("deaths", "exposure"))


def _range(ends: list[int]) -> str:
    return "-".join(map(str, dict.fromkeys(ends)))


def _number(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00")
