"""What must hold on both databases, though they lock, order and encode in different ways."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace

import pytest
from sqlalchemy import select
from sqlalchemy.exc import OperationalError

from tests.cluster import COHORTLIFE, POSTGRES_PROGRAMS, environment_with
from workers.errors import ConflictError, NotFoundError, QueueFullError, StoreError
from workers.store.database import Database
from workers.store.jobs import Jobs, Submission
from workers.store.units import Outcome

SUBMISSION = Submission("fit", {}, {"input": bytes(range(256))}, None, "0")
on_postgres = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)


def at_once(*calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return [future.result() for future in [pool.submit(call) for call in calls]]


def test_json_keeps_its_order_its_digits_and_any_character(backend):
    odd = {"zz": "a\0b", "b": "\ud800 å 😀 %s", "a\0": [0.1 + 0.2, 5e-324, 1e22, 1.0, 2**70]}
    job, _ = backend.jobs.submit(replace(SUBMISSION, settings=odd))
    dataset = backend.datasets.add(odd, b"\0")
    assert repr(backend.jobs.get(job.id).settings) == repr(odd)
    assert repr(backend.datasets.get(dataset.id).description) == repr(odd)
    assert backend.jobs.parts(job.id, "input") == [bytes(range(256))]


def test_ids_and_cursors_that_a_database_cannot_hold_find_nothing(backend):
    with pytest.raises(NotFoundError):
        backend.jobs.get("job_\0")
    assert backend.keys.tenant_of("\0") is None
    assert backend.jobs.page(5, 10**18 - 1) == ([], None)


def test_the_clock_counts_seconds_since_1970(backend):
    before = time.time()
    with backend.database.reading() as connection:
        now = connection.scalar(select(backend.database.now))
    assert before - 0.01 <= now <= time.time() + 0.01


def test_batches_that_end_at_once_create_one_merge(backend):
    units, (_, (first,)) = backend.units, backend.jobs.submit(SUBMISSION)
    units.batches_in_flight = 8
    batches = units.finish(units.claim(first.unit_id), Outcome(batches=[{}] * 8))
    leases = [units.claim(ticket.unit_id) for ticket in batches]
    found = at_once(*(lambda lease=lease: units.finish(lease, Outcome()) for lease in leases))
    assert [ticket.stage for tickets in found for ticket in tickets] == ["merge"]


def test_simultaneous_submissions_cannot_pass_the_quota(backend):
    jobs = Jobs(backend.database, 1, most_unfinished=3)

    def submit():
        with suppress(QueueFullError):
            jobs.submit(SUBMISSION)

    at_once(*[submit] * 8)
    assert len(jobs.page(10, None)[0]) == 3


def test_a_job_is_either_deleted_or_needed_and_nobody_deadlocks(backend):
    def submit(*needs):
        with suppress(NotFoundError):
            return backend.jobs.submit(replace(SUBMISSION, needs=needs))

    def delete(job_id):
        with suppress(ConflictError):
            backend.jobs.delete(job_id)
            return True

    for _ in range(10):
        a, b = (backend.jobs.submit(SUBMISSION)[0].id for _ in range(2))
        *users, deleted = at_once(
            lambda a=a, b=b: submit(a, b), lambda a=a, b=b: submit(b, a), lambda b=b: delete(b)
        )
        assert bool(deleted) != any(users)


def test_several_migrations_may_start_at_once(database_url):
    environment = environment_with({"COHORTLIFE_DATABASE_URL": database_url})
    started = [subprocess.Popen([*COHORTLIFE, "migrate"], env=environment) for _ in range(3)]
    assert [each.wait() for each in started] == [0, 0, 0]
    with closing(Database(database_url)) as database:
        database.require_migrated()


@on_postgres
def test_a_restart_of_the_server_goes_unnoticed_and_an_outage_says_so(backend, postgres):
    job, _ = backend.jobs.submit(SUBMISSION)
    postgres.restart()
    assert backend.jobs.get(job.id) == job
    postgres.kill()
    try:
        with pytest.raises(OperationalError) as caught:
            backend.jobs.get(job.id)
    finally:
        postgres.start()
    assert postgres.password not in str(caught.value)
    assert backend.jobs.get(job.id) == job


@on_postgres
def test_a_process_that_stalls_in_a_transaction_loses_its_locks(backend):
    job, _ = backend.jobs.submit(SUBMISSION)

    def stall():
        with backend.database.writing() as connection:
            setting = "idle_in_transaction_session_timeout"
            assert connection.exec_driver_sql(f"SHOW {setting}").scalar() != "0"
            connection.exec_driver_sql("SELECT 1 FROM jobs FOR UPDATE")
            connection.exec_driver_sql(f"SET {setting} = 100")
            assert backend.jobs.cancel(job.id).status == "cancelled"

    with pytest.raises(OperationalError):
        stall()


@on_postgres
def test_a_server_that_became_a_standby_is_an_outage_and_is_dialled_afresh(backend):
    with backend.database.writing() as connection:
        connection.exec_driver_sql("SET default_transaction_read_only = on")
    with pytest.raises(OperationalError):
        backend.jobs.submit(SUBMISSION)
    assert backend.jobs.submit(SUBMISSION)


@on_postgres
def test_pg_dump_and_pg_restore_carry_a_store_over(backend, database_url, postgres, tmp_path):
    job, _ = backend.jobs.submit(SUBMISSION)
    dump, target = tmp_path / "store.dump", postgres.new_database()
    for program, *flags in (
        ("pg_dump", "--format=custom", f"--file={dump}", database_url),
        ("pg_restore", "--single-transaction", "--no-owner", f"--dbname={target}", dump),
    ):
        subprocess.run([POSTGRES_PROGRAMS / program, *flags], check=True)
    with closing(Database(target.replace("postgresql:", "postgres:"))) as database:
        database.require_migrated()
        jobs = Jobs(database)
        assert jobs.get(job.id) == job
        assert jobs.parts(job.id, "input") == [bytes(range(256))]
        assert jobs.submit(SUBMISSION)[0].serial > job.serial


@pytest.mark.parametrize(
    "url",
    [
        "hunter2",
        "mysql://me:hunter2@localhost/db",
        "postgresql://me:x@hunter2@localhost/db",
        "postgresql://me:hunter2/db",
    ],
)
def test_a_faulty_url_is_refused_without_its_password(url):
    with pytest.raises(StoreError, match="must look like") as caught:
        Database(url)
    assert "hunter2" not in str(caught.value)
