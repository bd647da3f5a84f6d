import pytest

from tests.faults.traps import Trap


@pytest.fixture(scope="session")
def trap(tmp_path_factory):
    return Trap(tmp_path_factory.mktemp("traps"))


@pytest.fixture(autouse=True)
def released(trap):
    yield
    trap.release()
