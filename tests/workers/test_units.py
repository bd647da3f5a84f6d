from concurrent.futures import ThreadPoolExecutor

import pytest

from workers.errors import ConflictError
from workers.runner import run_next_unit
from workers.store.jobs import Idempotency, Submission
from workers.store.units import MOST_ATTEMPTS, Outcome

SUBMISSION = Submission("fit", {"bootstrap": None}, {"input": b"cells"}, None, "0")


@pytest.fixture
def submitted(backend):
    job, (ticket,) = backend.jobs.submit(SUBMISSION)
    return job.id, ticket.unit_id


def expire_leases(backend):
    backend.units.expire_leases()
    return backend.units.sweep()


def test_only_one_of_many_workers_gets_a_unit(backend, submitted):
    with ThreadPoolExecutor(8) as pool:
        leases = list(pool.map(backend.units.claim, [submitted[1]] * 8))
    assert sum(lease is not None for lease in leases) == 1
    assert backend.jobs.get(submitted[0]).status == "running"


def test_a_worker_presumed_dead_cannot_overwrite_its_successor(backend, submitted):
    job_id, unit_id = submitted
    stalled = backend.units.claim(unit_id)
    assert backend.units.sweep() == []
    assert [ticket.unit_id for ticket in expire_leases(backend)] == [unit_id]
    successor = backend.units.claim(unit_id)

    assert not backend.units.extend(stalled)
    backend.units.finish(stalled, Outcome({"result": b"stale"}))
    backend.units.fail(stalled, "stale", "")
    backend.units.finish(successor, Outcome({"result": b"fresh"}))
    assert backend.jobs.parts(job_id, "result") == [b"fresh"]
    assert backend.jobs.get(job_id).status == "succeeded"


def test_a_unit_that_keeps_losing_its_worker_fails_the_job(backend, submitted):
    for _ in range(MOST_ATTEMPTS):
        assert backend.units.claim(submitted[1])
        expire_leases(backend)
    assert backend.jobs.get(submitted[0]).error["code"] == "worker_lost"


def test_batches_are_released_in_turn_and_the_last_creates_the_merge(backend, submitted):
    units, (job_id, unit_id) = backend.units, submitted
    queue = units.finish(units.claim(unit_id), Outcome(batches=[{"n": n} for n in range(5)]))
    progress = []
    while queue[-1].stage == "batch":
        assert len(queue) <= 2
        lease = units.claim(queue.pop().unit_id)
        queue += units.finish(lease, Outcome(note=lease.unit.spec["n"]))
        progress.append(backend.jobs.get(job_id).progress)
    assert progress == sorted(set(progress))
    assert units.notes(job_id) == [0, 1, 2, 3, 4]
    units.finish(units.claim(queue.pop().unit_id), Outcome())
    assert backend.jobs.get(job_id).progress == 1


@pytest.mark.parametrize("action", ["cancel", "delete"])
def test_a_running_unit_learns_that_its_job_is_gone(backend, submitted, action):
    lease = backend.units.claim(submitted[1])
    getattr(backend.jobs, action)(submitted[0])
    assert not backend.units.extend(lease)
    assert backend.units.finish(lease, Outcome(batches=[{}])) == []


def test_an_unexpected_error_fails_the_job_and_not_the_worker(backend, submitted):
    run_next_unit(backend)  # the job has none of a fit's inputs
    assert backend.jobs.get(submitted[0]).error["code"] == "internal_error"


def test_simultaneous_repeats_of_a_key_make_one_job(backend):
    key = Idempotency("key", "digest")
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda _: backend.jobs.submit(SUBMISSION, key), range(6)))
    assert len({job.id for job, _ in replies}) == 1
    assert sum(len(tickets) for _, tickets in replies) == 1
    with pytest.raises(ConflictError, match="another body"):
        backend.jobs.submit(SUBMISSION, Idempotency("key", "other"))


def test_a_job_is_kept_while_the_broker_is_down(backend):
    job, _ = backend.jobs.submit(SUBMISSION)
    backend.queue.wake()
    assert not backend.queue.is_reachable()
    assert backend.jobs.get(job.id).status == "queued"
