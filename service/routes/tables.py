"""/v1/tables"""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Row

from cohortlife.data.standard.reading import read_standard_table
from cohortlife.data.standard.settings import FILE, TableOptions
from cohortlife.errors import InputError
from cohortlife.options import validated
from service.body_limit import has_files
from service.dependencies import NO_QUERY, TenantBackend
from service.exports import AS_FILES, table_reply
from service.intake import BodyRoute
from service.openapi import form_body
from service.problems import documented
from service.schemas.common import FormatQuery, PageMeta, PageQuery, table_of
from service.schemas.tables import (
    TABLE_FILES,
    StandardCellRow,
    StoredTable,
    StoredTablePage,
    describe_table,
)
from service.uploads import Form, file_limits, read_form
from workers.backend import Backend
from workers.codec import dump_table, load_table

router = APIRouter(prefix="/tables", tags=["tables"], route_class=BodyRoute)


@router.post(
    "",
    status_code=201,
    dependencies=NO_QUERY,
    responses=documented(400, 408, 413),
    openapi_extra=form_body(TableOptions, TABLE_FILES),
)
async def create_table(request: Request, backend: TenantBackend, response: Response) -> StoredTable:
    """Check and store a base table or an improvement scale. It never changes."""
    form = await read_form(request, TABLE_FILES) if has_files(request.headers) else None
    if form is None or FILE not in form.files:
        raise InputError(FILE, "Send the table as multipart/form-data; with curl, -F file=@FILE.")
    table = StoredTable.of(await run_in_threadpool(_store, form, backend))
    response.headers["Location"] = f"/v1/tables/{table.id}"
    return table


def _store(form: Form, backend: Backend) -> Row[Any]:
    options = validated(TableOptions, form.fields)
    table = read_standard_table(form.files[FILE], options, file_limits(backend.config))
    return backend.tables.add(describe_table(table), dump_table(table))


@router.get("")
def list_tables(query: Annotated[PageQuery, Query()], backend: TenantBackend) -> StoredTablePage:
    rows, cursor = backend.tables.page(query.limit, query.position)
    tables = [StoredTable.of(row) for row in rows]
    return StoredTablePage(meta=PageMeta(next_cursor=cursor), rows=tables)


@router.get("/{table_id}", dependencies=NO_QUERY, responses=documented(404))
def get_table(table_id: str, backend: TenantBackend) -> StoredTable:
    return StoredTable.of(backend.tables.get(table_id))


@router.get(
    "/{table_id}/cells",
    response_model=table_of(StandardCellRow, "StandardCellTable"),
    responses=AS_FILES | documented(404),
)
def get_table_cells(
    table_id: str, query: Annotated[FormatQuery, Query()], backend: TenantBackend
) -> Response:
    """The rates as they were read, as fractions."""
    table = load_table(backend.tables.content(table_id))
    meta = {"table_id": table_id, "kind": table.kind, "sex": table.sex, "warnings": table.warnings}
    return table_reply(table.cells(), meta, "cells", query.format, backend.config)


@router.delete("/{table_id}", status_code=204, dependencies=NO_QUERY, responses=documented(404))
def delete_table(table_id: str, backend: TenantBackend) -> None:
    """Bases that used the table keep working: each holds a copy of its rates."""
    backend.tables.delete(table_id)
