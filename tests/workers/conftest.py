import pytest

from workers.backend import Backend
from workers.config import Config


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/store.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def backend(database_url, tmp_path):
    """A real store. Its broker is down: nothing listens on the socket."""
    config = Config(
        database_url=database_url,
        broker_url=f"redis+socket://{tmp_path}/none",
        batches_in_flight=2,
    )
    backend = Backend(config)
    backend.database.migrate()
    yield backend
    backend.database.close()
