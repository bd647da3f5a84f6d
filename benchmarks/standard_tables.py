"""Read every table that pymort ships, and compare it with pymort's own reading.

Run `python -m benchmarks.standard_tables`. Each table of a file with several is tried as a `part`.
"""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from defusedxml.ElementTree import fromstring
from pymort.XML import createTable

from cohortlife import InputError
from cohortlife.data.standard.reading import read_standard_table
from cohortlife.data.standard.settings import TableOptions

MORTALITY = re.compile("(?<!Generational )Mortality|CSO|Group Life")
WRONG = "WRONG"


def shipped(number: int) -> bytes:
    return (files("pymort") / "table_xml" / f"t{number}.xml").read_bytes()


def outcome(content: bytes, part: int | None = None) -> str:
    """The kind that it was read as, the cause of its refusal, or WRONG."""
    try:
        table = read_standard_table(content, TableOptions(part=part))
    except InputError as error:
        return "refused: " + re.sub(r"-?\d[\d.,e+-]*", "N", str(error).split(". ")[0])
    root = fromstring(content)  # pymort is slow on select tables, so it gets only the one part
    content_type = root.findtext("ContentClassification/ContentType", "")
    kind = "base" if MORTALITY.search(content_type) else content_type
    expected: Any = createTable(root.findall("Table")[(part or 1) - 1]).Values["vals"]
    cells = table.cells()
    found = cells.set_index(list(cells.columns[:-1])).iloc[:, 0]
    is_same = found.to_dict() == expected.to_dict()
    is_kind = kind == {"base": "base", "improvement": "Projection Scale"}[table.kind]
    codes = "".join(f", {notice.code}" for notice in table.warnings)
    return f"read as {table.kind}{codes}" if is_same and is_kind else WRONG


def outcomes() -> Iterator[tuple[str, str, str]]:
    for file in sorted((files("pymort") / "table_xml").iterdir(), key=str):
        if file.name.endswith(".xml"):
            content = file.read_bytes()
            yield "files", (whole := outcome(content)), file.name
            if "select table" in whole or "Choose a table" in whole:
                for part in range(1, content.count(b"<Table>") + 1):
                    yield "parts", outcome(content, part), f"{file.name}, part {part}"


def main() -> None:
    found = list(outcomes())
    examples = {(group, result): name for group, result, name in found}
    for (group, result), count in sorted(Counter(each[:2] for each in found).items()):
        print(f"{group} {count:5} {result} ({examples[group, result]})")
    sys.exit(any(result == WRONG for _, result, _ in found))


if __name__ == "__main__":
    main()
