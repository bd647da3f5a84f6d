"""Which unit runs next, on both databases."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import event, insert

from workers import chores
from workers.store.database import MIGRATIONS, Database
from workers.store.jobs import Jobs, Submission
from workers.store.schema import tenants
from workers.store.units import Outcome, Units


@pytest.fixture
def submit(backend):
    with backend.database.writing() as connection:
        connection.execute(insert(tenants), [{"id": 2, "name": "b"}, {"id": 3, "name": "c"}])

    def submit(tenant, batches=0):
        submission = Submission("fit", {}, {}, None, "0")
        job, (ticket,) = Jobs(backend.database, tenant).submit(submission)
        if batches:
            lease = backend.units.claim(ticket.unit_id)
            backend.units.finish(lease, Outcome(batches=[{}] * batches))
        return job.id

    return submit


def run_next(backend, seconds=0):
    lease = backend.units.claim_next()
    backend.units.finish(replace(lease, began=lease.began - seconds), Outcome())
    return lease


def test_workers_are_shared_equally_and_no_unit_goes_to_two(backend, submit):
    for tenant, jobs in ((1, 12), (2, 4), (3, 1)):
        for _ in range(jobs):
            submit(tenant)
    leases = [backend.units.claim_next() for _ in range(7)]
    assert Counter(lease.job.tenant for lease in leases) == {1: 3, 2: 3, 3: 1}
    with ThreadPoolExecutor(8) as pool:
        leases += filter(None, pool.map(lambda _: backend.units.claim_next(), range(12)))
    assert len({lease.unit.id for lease in leases}) == len(leases) == 17


def test_another_tenants_batch_comes_before_a_crowd_of_fits(backend, submit):
    for _ in range(5):
        submit(1)
    backend.units.claim_next()
    job = submit(2, batches=3)
    assert [run_next(backend).job.id for _ in range(4)] == [job] * 4
    assert backend.jobs.get(job).status == "succeeded"


def test_tenants_get_equal_time_on_one_worker(backend, submit):
    for _ in range(3):
        submit(1)
    assert run_next(backend, seconds=50).job.tenant == 1
    submit(2, batches=3)
    assert [run_next(backend).job.tenant for _ in range(5)] == [2, 2, 2, 2, 1]


def test_short_steps_come_first_and_jobs_take_turns(backend, submit):
    first, second = submit(1, batches=3), submit(1, batches=3)
    fit = submit(1)
    order = [run_next(backend).job.id for _ in range(9)]
    assert order == [fit, first, second, first, second, first, first, second, second]
    assert backend.units.claim_next() is None


def test_a_sweep_only_reads_twice_and_wakes_once_however_many_wait(backend, submit, monkeypatch):
    wakes, statements = [], []
    monkeypatch.setattr(backend.queue, "wake", lambda: wakes.append(1))
    chores.sweep(backend)
    assert not wakes
    for _ in range(20):
        submit(1, batches=5)
    event.listen(
        backend.database.engine, "before_cursor_execute", lambda *call: statements.append(call[2])
    )
    chores.sweep(backend)
    assert ([each.split()[0] for each in statements], wakes) == (["SELECT", "SELECT"], [1])


def test_units_that_the_release_left_queued_still_run(database_url):
    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS))
    with closing(Database(database_url)) as database:
        with database.writing() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "0004")
            connection.exec_driver_sql(
                "INSERT INTO jobs (id, kind, status, progress, created_at, settings, warnings, "
                "software_version) VALUES ('job', 'fit', 'running', 0, 1, '{}', '[]', '0')"
            )
            connection.exec_driver_sql(
                "INSERT INTO units (id, job_id, stage, position, spec, status, attempt, resends, "
                "due_at) VALUES ('a', 'job', 'batch', 0, '{}', 'running', 1, 0, 1), "
                "('b', 'job', 'batch', 1, '{}', 'ready', 0, 3, 1), "
                "('c', 'job', 'batch', 2, '{}', 'waiting', 0, 0, NULL)"
            )
        database.migrate()
        units, ran = Units(database, 15, 2), []
        assert [each.unit_id for each in units.sweep() + units.sweep()] == ["a"]
        while lease := units.claim_next():
            units.finish(lease, Outcome())
            ran.append(lease.unit.id)
        assert ran[:-1] == ["a", "b", "c"]
        assert Jobs(database).page(1, None)[0][0].status == "succeeded"
