"""From the flags for files to the datasets of a fit: one, both sexes or named ones, and peers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from cohortlife.client import ServiceError
from cohortlife.errors import InputError
from cohortlife.valuation.scheme.settings import SEXES
from service.commands.flags import Given
from service.commands.groups import DATA
from service.commands.messages import faults, within
from service.schemas.datasets import DATASET_FILES

BOTH = "both"


class DatasetReader(Protocol):
    def read(self, data: Given, label: str | None = None) -> Any:
        """A dataset. `label` names it in a report, if it is one of several."""

    def totals(self, data: Any) -> set[float]: ...

    def sex(self, data: Any) -> str: ...


def read_datasets(reader: DatasetReader, flags: Given, remedy: str) -> tuple[Any, Given]:
    """A dataset or several by name, and any `peers` as a setting.

    `remedy` is what to do if both sexes are asked of files that hold one.
    """
    data = dict(flags)
    named, peers = data.pop("populations", None), data.pop("peer", [])
    if named is not None:
        held = _named(reader, named, data)
    elif data.get("sex") == BOTH:
        held = _both_sexes(reader, data, remedy)
    else:
        held = {"": reader.read(data)}
    sexes = list(dict.fromkeys(map(reader.sex, held.values())))
    found = [
        each
        for number, peer in enumerate(peers, 1)
        for each in read_for_sexes(reader, peer, sexes, f"peer {number}")
    ]
    return held.get("", held) if named is None else held, {"peers": found} if found else {}


def _named(reader: DatasetReader, named: Given, shared: Given) -> Given:
    """Each takes the other flags, unless it says otherwise. A name that is a sex sets the sex."""
    if shared.get("sex") == BOTH:
        raise InputError("sex", "Give --sex both or --populations, and only one.")
    held = {}
    for name, own in named.items():
        has_files = any(field in own for field in (*DATASET_FILES, "dataset_id"))
        inherited = {k: v for k, v in shared.items() if not (has_files and k in DATASET_FILES)}
        fields = ({"sex": name} if name in SEXES else {}) | inherited | own
        if name in SEXES and fields["sex"] != name:
            message = f"The population {name!r} is given the sex {fields['sex']!r}; rename it."
            raise InputError("populations", message)
        held[name] = _read(reader, fields, f"population {name!r}")
    return held


def _both_sexes(reader: DatasetReader, data: Given, remedy: str) -> Given:
    try:
        held: Given = {sex: reader.read(data | {"sex": sex}, sex) for sex in SEXES}
    except (InputError, ServiceError) as error:
        if not _is_about_sex(error):
            raise
        raise InputError("sex", f"The files hold only one sex. Give both, or {remedy}.") from None
    if set.intersection(*map(reader.totals, held.values())):
        raise InputError("sex", f"The files do not tell the sexes apart. Label them, or {remedy}.")
    return held


def read_for_sexes(
    reader: DatasetReader, fields: Given, sexes: Sequence[str], label: str
) -> list[Any]:
    """Files that hold several sexes give a dataset for each sex that is fitted."""
    try:
        return [_read(reader, fields, label)]
    except InputError as error:
        if "sex" in fields or not _is_about_sex(error):
            raise
    return [_read(reader, fields | {"sex": sex}, f"{label} {sex}") for sex in sexes]


def _read(reader: DatasetReader, fields: Given, label: str) -> Any:
    if unknown := [name for name in fields if name not in (*DATA, "dataset_id")]:
        message = f"In {label}, {unknown[0]!r:.60} is no field of a dataset; see --help for them."
        raise InputError("populations", message)
    files = {name: Path(str(fields[name])) for name in DATASET_FILES if name in fields}
    for file in files.values():
        if not file.expanduser().is_file():
            raise InputError("populations", f"In {label}, there is no file {str(file)!r}.")
    # The command's own flags are not this dataset's, so its fields are quoted as in its JSON.
    terms = {name: f"its {name!r}" for name in DATA} | {n: repr(str(f)) for n, f in files.items()}
    with within(label, terms):
        return reader.read(fields | files, label)


def _is_about_sex(error: Exception) -> bool:
    return [fault.location for fault in faults(error)] == ["sex"]
