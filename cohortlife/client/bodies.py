"""Datasets, models and files as a request names them."""

import json
import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cohortlife.client.errors import ServiceError

FileToUpload = str | PathLike[str] | bytes | pd.DataFrame
DatasetOrId = str | Mapping[str, Any]


def file_bytes(file: FileToUpload) -> bytes:
    if isinstance(file, pd.DataFrame):
        # A matrix, with years for headings, keeps its row labels; a list's row numbers go.
        is_matrix = any(str(heading).isdigit() for heading in file.columns)
        return file.to_csv(index=is_matrix or any(file.index.names)).encode()
    return file if isinstance(file, bytes) else Path(file).expanduser().read_bytes()


def form_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A form takes a mapping or a list as JSON."""
    return {
        name: json.dumps(value, default=_plain)
        if isinstance(value, Mapping | list | tuple)
        else value
        for name, value in fields.items()
        if value is not None
    }


def _plain(value: Any) -> Any:
    """Of another mapping than a dict, or a number of numpy's."""
    return dict(value) if isinstance(value, Mapping) else value.item()


def model_as_mapping(model: str | Mapping[str, Any]) -> Mapping[str, Any]:
    return {"name": model} if isinstance(model, str) else model


def data_fields(
    data: DatasetOrId | None,
    populations: Mapping[str, DatasetOrId] | None,
    peers: Iterable[DatasetOrId] | None,
) -> dict[str, Any]:
    """`dataset_id`, `populations` and `peers`, with each dataset as its id."""
    if populations is None and isinstance(data, Mapping) and _names_datasets(data):
        data, populations = None, data
    fields: dict[str, Any] = {} if data is None else {"dataset_id": id_of(data)}
    if populations is not None:
        fields["populations"] = {name: id_of(each) for name, each in populations.items()}
    if peers:
        listed = [peers] if isinstance(peers, str | Mapping) else peers
        fields["peers"] = [id_of(each) for each in listed]
    return fields


def _names_datasets(data: Mapping[str, Any]) -> bool:
    """Whether it maps names to datasets, rather than being one. A population may be named "id"."""
    are_datasets = (isinstance(v, Mapping) or str(v).startswith("dataset_") for v in data.values())
    return not isinstance(data.get("id"), str) or (len(data) > 1 and all(are_datasets))


def id_of(dataset: DatasetOrId) -> str:
    return dataset["id"] if isinstance(dataset, Mapping) else dataset


def path_of(stored_id: str, kinds: tuple[str, ...] = ("dataset", "table", "job")) -> str:
    """An id begins with its kind, and so says where it is kept."""
    kind = stored_id.partition("_")[0]
    if kind not in kinds or not re.fullmatch(r"[\w-]+", stored_id):
        starts = " or ".join(f"{each}_" for each in kinds)
        message = f"{stored_id!r:.60} is not found; give an id that starts with {starts}."
        raise ServiceError(message, {"status": 404})
    return f"/{kind}s/{stored_id}"


def improvement_field(given: Any) -> dict[str, Any]:
    """A basis's `improvement`, from itself, a rate, or a table, a job or the id of either."""
    if isinstance(given, Mapping) and "id" not in given:
        return dict(given)
    named = given["id"] if isinstance(given, Mapping) else getattr(given, "id", given)
    if not isinstance(named, str):
        return {"rate": named}
    return {"job_id" if named.startswith("job_") else "table_id": named}
