"""/v1/datasets"""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Row

from cohortlife.data.reading import read_dataset
from cohortlife.options import validated
from service import examples
from service.body_limit import has_files
from service.dependencies import NO_QUERY, TenantBackend
from service.exports import AS_FILES, table_reply
from service.intake import BodyRoute
from service.openapi import either_body
from service.problems import documented
from service.schemas.common import FormatQuery, PageMeta, PageQuery, table_of
from service.schemas.datasets import (
    DATASET_FILES,
    CellRow,
    Dataset,
    DatasetForm,
    DatasetPage,
    DatasetRequest,
    describe,
)
from service.uploads import Form, file_limits, posted_json, read_form
from workers.backend import Backend
from workers.codec import dump_surface, load_surface

router = APIRouter(prefix="/datasets", tags=["datasets"], route_class=BodyRoute)


@router.post(
    "",
    status_code=201,
    dependencies=NO_QUERY,
    responses=documented(400, 408, 413),
    openapi_extra=either_body(DatasetRequest, examples.DATASETS, DatasetForm, DATASET_FILES),
)
async def create_dataset(request: Request, backend: TenantBackend, response: Response) -> Dataset:
    """Check and store deaths and exposures, given as matrices or as files. It never changes."""
    if has_files(request.headers):
        store = partial(_store_files, await read_form(request, DATASET_FILES))
    else:
        store = partial(_store_matrices, posted_json(request))
    dataset = Dataset.of(await run_in_threadpool(store, backend))
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return dataset


def _store_matrices(document: Any, backend: Backend) -> Row[Any]:
    body = validated(DatasetRequest, document)
    surface = body.surface()
    return backend.datasets.add(describe(body.name, surface), dump_surface(surface))


def _store_files(form: Form, backend: Backend) -> Row[Any]:
    options = validated(DatasetForm, form.fields)
    reading = read_dataset(form.files, options, file_limits(backend.config))
    description = describe(options.name, reading.surface, reading.sources)
    return backend.datasets.add(description, dump_surface(reading.surface))


@router.get("")
def list_datasets(query: Annotated[PageQuery, Query()], backend: TenantBackend) -> DatasetPage:
    rows, cursor = backend.datasets.page(query.limit, query.position)
    return DatasetPage(meta=PageMeta(next_cursor=cursor), rows=[Dataset.of(row) for row in rows])


@router.get("/{dataset_id}", dependencies=NO_QUERY, responses=documented(404))
def get_dataset(dataset_id: str, backend: TenantBackend) -> Dataset:
    return Dataset.of(backend.datasets.get(dataset_id))


@router.get(
    "/{dataset_id}/cells",
    response_model=table_of(CellRow, "CellTable"),
    responses=AS_FILES | documented(404),
)
def get_cells(
    dataset_id: str, query: Annotated[FormatQuery, Query()], backend: TenantBackend
) -> Response:
    """The observed cells as models see them, after any conversion."""
    surface = load_surface(backend.datasets.content(dataset_id))
    meta = {"dataset_id": dataset_id, "sex": surface.sex, "warnings": surface.warnings}
    return table_reply(surface.cells(), meta, "cells", query.format, backend.config)


@router.delete("/{dataset_id}", status_code=204, dependencies=NO_QUERY, responses=documented(404))
def delete_dataset(dataset_id: str, backend: TenantBackend) -> None:
    """Jobs that used the dataset keep working: each holds a copy of its cells until deleted."""
    backend.datasets.delete(dataset_id)
