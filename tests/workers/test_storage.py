import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from workers.errors import StoreError
from workers.store.archive import pack, unpack
from workers.store.schema import metadata


def test_migrations_build_the_declared_tables(backend):
    backend.database.migrate()
    with backend.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_store_from_a_later_release_is_refused(backend):
    with backend.database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StoreError, match="later release"):
        backend.database.migrate()


def test_arrays_come_back_whole():
    arrays = {
        "transposed": np.arange(6.0).reshape(2, 3).T,
        "empty": np.zeros((0, 4), "float32"),
        "scalar": np.array(True),
    }
    found, meta = unpack(pack(arrays, {"sex": "male"}))
    assert meta == {"sex": "male"}
    for name, array in arrays.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b[:-1] + b"!", lambda b: b[:3]])
def test_damage_is_noticed(damage):
    with pytest.raises(StoreError, match="checksum"):
        unpack(damage(pack({"rates": np.ones(4)})))


def test_objects_are_never_stored():
    with pytest.raises(TypeError):
        pack({"pickled": np.array([{}])})
