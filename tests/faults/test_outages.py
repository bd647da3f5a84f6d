"""An outage costs a unit none of its attempts. These need no other process."""

from contextlib import closing

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import update
from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from cohortlife.fits.plan import FitSettings
from service.app import create_app
from tests.api import QUICK, refused
from tests.populations import small_population
from workers import runner
from workers.backend import Backend
from workers.config import Config
from workers.heartbeat import Heartbeat, TimeLimitError
from workers.kinds.datasets import JobData
from workers.kinds.fit import fit_submission
from workers.store.schema import units
from workers.store.units import MOST_ATTEMPTS

OUTAGES = [
    PoolTimeoutError("no free connection"),
    InterfaceError(None, None, Exception("the connection is closed")),
    OperationalError(None, None, Exception("connection refused")),
]


@pytest.fixture
def backend(tmp_path):
    urls = {
        "database_url": f"sqlite:///{tmp_path}/db",
        "broker_url": f"redis+socket://{tmp_path}/b",
    }
    backend = Backend(Config(**urls))
    with closing(backend.database):
        backend.database.migrate()
        yield backend


@pytest.fixture
def submitted(backend):
    data = JobData({"": small_population()}, (), {})
    fit = fit_submission(backend, data, FitSettings(model=QUICK), None)
    job, (ticket,) = backend.jobs.submit(fit)
    return job.id, ticket.unit_id


def failing_at_first(real, errors):
    def call(*args):
        if errors:
            raise errors.pop()
        return real(*args)

    return call


@pytest.mark.parametrize("step", ["claim", "read", "finish"])
def test_a_unit_waits_for_the_store(backend, submitted, monkeypatch, step):
    owner, name = (backend.database, "reading") if step == "read" else (backend.units, step)
    errors = OUTAGES * MOST_ATTEMPTS
    monkeypatch.setattr(runner, "RETRY_SECONDS", 0)
    monkeypatch.setattr(owner, name, failing_at_first(getattr(owner, name), errors))
    runner.run_next_unit(backend)
    assert not errors
    assert backend.jobs.get(submitted[0]).status == "succeeded"


def test_a_lease_that_ran_out_in_an_outage_is_left_to_a_living_worker(backend, submitted):
    def run_out(at):
        with backend.database.writing() as connection:
            connection.execute(update(units).values(due_at=at))

    lease = backend.units.claim(submitted[1])
    for outage in range(1, MOST_ATTEMPTS + 2):
        run_out(outage)
        assert backend.units.sweep() == []
        assert backend.units.extend(lease)
    run_out(100)
    assert [len(backend.units.sweep()) for _ in range(2)] == [0, 1]
    assert not backend.units.extend(lease)


@pytest.mark.parametrize("error", OUTAGES, ids=lambda error: type(error).__name__)
def test_callers_are_told_to_try_again(backend, monkeypatch, error):
    http = TestClient(create_app(backend), base_url="http://localhost")
    reading = failing_at_first(backend.database.reading, [error])
    monkeypatch.setattr(backend.database, "reading", reading)
    reply = http.get("/v1/jobs")
    assert "not available" in refused(reply, 503)
    assert int(reply.headers["Retry-After"]) > 0
    assert http.get("/v1/jobs").is_success


def test_a_unit_past_its_limit_stops_though_no_heartbeat_reaches_the_store(backend, submitted):
    backend.config = backend.config.model_copy(update={"unit_seconds": -1})
    heartbeat = Heartbeat(backend, backend.units.claim(submitted[1]))
    with heartbeat.time_limited(), pytest.raises(TimeLimitError):
        heartbeat.checkpoint()
    heartbeat.checkpoint()
