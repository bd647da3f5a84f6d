"""/v1/datasets"""

from typing import Annotated

from fastapi import APIRouter, Body, Query, Response

from service import examples
from service.dependencies import TheBackend
from service.exports import AS_FILES, table_reply
from service.problems import documented
from service.schemas.common import FormatQuery, Page, PageMeta, PageQuery, Table
from service.schemas.datasets import CellRow, Dataset, DatasetRequest, describe
from workers.codec import dump_surface, load_surface

router = APIRouter(prefix="/datasets", tags=["datasets"])


@router.post("", status_code=201, responses=documented(400, 413))
def create_dataset(
    body: Annotated[DatasetRequest, Body(openapi_examples=examples.DATASETS)],
    backend: TheBackend,
    response: Response,
) -> Dataset:
    """Check and store deaths and exposures. A dataset never changes."""
    surface = body.surface()
    row = backend.datasets.add(describe(body.name, surface), dump_surface(surface))
    response.headers["Location"] = f"/v1/datasets/{row.id}"
    return Dataset.of(row)


@router.get("")
def list_datasets(query: Annotated[PageQuery, Query()], backend: TheBackend) -> Page[Dataset]:
    rows, cursor = backend.datasets.page(query.limit, query.position)
    return Page(meta=PageMeta(next_cursor=cursor), rows=[Dataset.of(row) for row in rows])


@router.get("/{dataset_id}", responses=documented(404))
def get_dataset(dataset_id: str, backend: TheBackend) -> Dataset:
    return Dataset.of(backend.datasets.get(dataset_id))


@router.get(
    "/{dataset_id}/cells", response_model=Table[CellRow], responses=AS_FILES | documented(404)
)
def get_cells(
    dataset_id: str, query: Annotated[FormatQuery, Query()], backend: TheBackend
) -> Response:
    """The observed cells as models see them, after any conversion."""
    cells = load_surface(backend.datasets.content(dataset_id)).cells()
    return table_reply(cells, {"dataset_id": dataset_id}, "cells", query.format)


@router.delete("/{dataset_id}", status_code=204, responses=documented(404))
def delete_dataset(dataset_id: str, backend: TheBackend) -> None:
    """Jobs that used the dataset keep working: each holds a copy of its cells until deleted."""
    backend.datasets.delete(dataset_id)
