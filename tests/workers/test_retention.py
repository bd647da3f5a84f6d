import pytest
from sqlalchemy import select, update

from workers.retention import delete_expired
from workers.store.jobs import Submission
from workers.store.schema import datasets, jobs
from workers.store.units import Outcome


def add_job(backend, finish=True, **more):
    job, (ticket,) = backend.jobs.submit(Submission("fit", {}, {"a": b"a"}, None, "0", **more))
    if finish:
        backend.units.finish(backend.units.claim(ticket.unit_id), Outcome())
    return job.id


def let_days_pass(backend, days):
    with backend.database.writing() as connection:
        for column in (jobs.c.created_at, jobs.c.finished_at, datasets.c.created_at):
            connection.execute(update(column.table).values({column: column - days * 86400}))


def kept(backend, days):
    backend.config = backend.config.model_copy(update={"retention_days": days})
    delete_expired(backend)
    with backend.database.reading() as connection:
        return set(connection.scalars(select(jobs.c.id).union(select(datasets.c.id))))


@pytest.mark.parametrize(("days", "count"), [(None, 2), (30.5, 2), (29.5, 0)])
def test_ended_jobs_and_datasets_go_when_their_time_is_up(backend, days, count):
    add_job(backend)
    backend.of_tenant(2).datasets.add({}, b"cells")
    let_days_pass(backend, 30)
    assert len(kept(backend, days)) == count


def test_unfinished_jobs_and_those_that_owe_a_callback_stay(backend):
    staying = {add_job(backend, finish=False), add_job(backend, callback_url="never sent")}
    let_days_pass(backend, 30)
    assert kept(backend, 7) == staying


def test_a_job_stays_as_long_as_another_depends_on_it(backend):
    first = add_job(backend)
    second = add_job(backend, needs=[first])
    let_days_pass(backend, 30)
    third = add_job(backend, needs=[second])
    assert kept(backend, 7) == {first, second, third}
    let_days_pass(backend, 30)
    assert kept(backend, 7) == set()
