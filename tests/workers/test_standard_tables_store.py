"""Standard tables in the store, on each kind of database."""

import pytest
from sqlalchemy import update

from workers.errors import NotFoundError
from workers.retention import delete_expired
from workers.store.schema import standard_tables


def test_a_table_belongs_to_its_tenant(backend):
    own, other = backend.of_tenant(2).tables, backend.of_tenant(3).tables
    table = own.add({"kind": "base"}, b"rates")
    for reach in (other.get, other.content, other.delete, backend.of_tenant(2).datasets.get):
        with pytest.raises(NotFoundError):
            reach(table.id)
    assert not other.page(10, None)[0]
    assert own.content(table.id) == b"rates"


def test_a_table_goes_when_its_time_is_up(backend):
    tables = backend.of_tenant(2).tables
    tables.add({}, b"old")
    with backend.database.writing() as connection:
        earlier = standard_tables.c.created_at - 30 * 86400
        connection.execute(update(standard_tables).values(created_at=earlier))
    recent = tables.add({}, b"recent")
    backend.config = backend.config.model_copy(update={"retention_days": 7})
    delete_expired(backend)
    assert [row.id for row in tables.page(10, None)[0]] == [recent.id]
