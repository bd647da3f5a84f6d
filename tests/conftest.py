import gc

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from service.runtime.scratch import scratch_service
from tests.api import Api
from tests.cluster import Postgres
from tests.populations import small_population

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # so that no later collection walks every imported module and every test again


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def service():
    """One real service, with its own broker, store and two workers."""
    with scratch_service() as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def api(service):
    return Api(service.http)


@pytest.fixture(scope="session")
def dataset(api):
    return api.upload(small_population())
