"""From the text of a flag to the value of its field. A ValueError says what form is wanted."""

import csv
import io
import json
import re
from pathlib import Path
from typing import Any

from service.commands.flags import Given


def is_id(given: object, kind: str) -> bool:
    """Whether it names a dataset, a table or a job on a service, and no file."""
    return bool(re.fullmatch(rf"{kind}_[0-9a-f]+", str(given))) and not Path(str(given)).exists()


def span(text: str) -> list[int]:
    if not (ends := re.fullmatch(r"\s*(\d{1,9})\s*[-:,]\s*(\d{1,9})\s*", text)):
        raise ValueError("FIRST-LAST, with a hyphen between two whole numbers")
    return [int(end) for end in ends.groups()]


def whole_numbers(texts: list[str]) -> list[int]:
    numbers: list[int] = []
    for word in ",".join(texts).split(","):
        ends = re.fullmatch(r"\s*(\d{1,4})(?:-(\d{1,4}))?\s*", word)
        if not ends or not (run := range(int(ends[1]), int(ends[2] or ends[1]) + 1)):
            raise ValueError("whole numbers, such as 1960, or 1950,1960, or 1950-1960")
        numbers += run
    return numbers


def from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise ValueError(f"JSON, inside single quotes ({error})") from None


def name_or_json(text: str) -> Any:
    return from_json(text) if text.lstrip().startswith("{") else text


def json_or_file(text: str) -> Any:
    if text.lstrip().startswith("{"):
        return from_json(text)
    try:
        return from_json(Path(text).read_text("utf-8-sig"))
    except OSError as error:
        raise ValueError(f"JSON, or a file that holds it ({error.strerror})") from None


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def dataset_fields(given: Any) -> Given:
    """The fields of a dataset, from themselves, its id, FILE or DEATHS,EXPOSURES."""
    if isinstance(given, dict):
        return given
    if is_id(given, "dataset"):
        return {"dataset_id": given}
    if isinstance(given, str) and ("," not in given or Path(given).exists()):
        return {"table": given}
    if isinstance(given, str) and given.count(",") == 1:
        return dict(zip(("deaths", "exposures"), given.split(","), strict=True))
    raise ValueError("FILE, or DEATHS,EXPOSURES, or the JSON of a dataset's fields")


def named_datasets(text: str) -> dict[str, Given]:
    if not isinstance(named := from_json(text), dict) or not named:
        raise ValueError("""JSON such as '{"north": "north.csv", "south": "south.csv"}'""")
    if len(json.loads(text, object_pairs_hook=list)) > len(named):
        raise ValueError("JSON in which each name appears once")
    return {name: dataset_fields(each) for name, each in named.items()}


def fractions(text: str) -> float | list[float]:
    try:
        return from_json(text) if text.lstrip().startswith("[") else float(text)
    except ValueError:
        raise ValueError("a fraction, such as 0.03 for 3%") from None


def annuity_list(text: str) -> Any:
    """From JSON, or a file of JSON or CSV. In CSV, `second_life_age` is the second life's `age`."""
    try:
        if not text.lstrip().startswith(("[", "{")):
            text = Path(text).read_text("utf-8-sig")
    except (OSError, UnicodeError):
        raise ValueError("JSON, or the name of a file of JSON or CSV in UTF-8") from None
    if text.lstrip().startswith(("[", "{")):
        return [given] if isinstance(given := from_json(text), dict) else given
    try:
        headings, *rows = [*filter(None, csv.reader(io.StringIO(text)))] or [[]]
    except csv.Error as error:
        raise ValueError(f"JSON or CSV ({error})") from None
    headings = [each.strip() for each in headings]
    if len(headings) < 2 or any(len(row) != len(set(headings)) for row in [headings, *rows]):
        raise ValueError("CSV with commas, distinct headings and a cell under each in every row")
    return [_annuity(dict(zip(headings, map(str.strip, row), strict=True))) for row in rows]


def _annuity(cells: dict[str, str]) -> Given:
    if "second_life" in cells:
        raise ValueError("CSV in which a second life's headings are second_life_age and so on")
    annuity: Given = {}
    for heading, cell in cells.items():
        if cell:
            name = heading.removeprefix("second_life_")
            life = annuity if name == heading else annuity.setdefault("second_life", {})
            life[name] = from_json(cell) if name == "interest" and cell.startswith("[") else cell
    return annuity
