import pytest

from workers.backend import Backend
from workers.config import Config


@pytest.fixture
def backend(tmp_path):
    """A real store. Its broker is down: nothing listens on the socket."""
    config = Config(
        database_url=f"sqlite:///{tmp_path}/store.db",
        broker_url=f"redis+socket://{tmp_path}/none",
        batches_in_flight=2,
    )
    backend = Backend(config)
    backend.database.migrate()
    yield backend
    backend.database.close()
