import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import update

from service.metrics import Metrics
from workers.store.jobs import Submission
from workers.store.schema import jobs
from workers.store.units import Outcome


def submitted(backend, seconds_ago):
    job, (ticket,) = backend.jobs.submit(Submission("fit", {}, {}, None, "0"))
    with backend.database.writing() as connection:
        earlier = jobs.c.created_at - seconds_ago
        connection.execute(update(jobs).filter_by(id=job.id).values(created_at=earlier))
    return ticket.unit_id


def scraped(backend):
    """Through a new `Metrics`, as a process that saw none of the work would."""
    families = text_string_to_metric_families(Metrics(backend).text().decode())
    return {
        " ".join([sample.name.removeprefix("cohortlife_"), *sample.labels.values()]): sample.value
        for family in families
        for sample in family.samples
    }


def test_the_queue_is_measured(backend):
    assert scraped(backend)["oldest_job_age_seconds"] == 0
    submitted(backend, 10)
    backend.units.finish(backend.units.claim(submitted(backend, 900)), Outcome(batches=[{}] * 5))
    backend.presence.report("one")
    found = scraped(backend)
    assert [found[n] for n in ("jobs queued", "jobs running", "queue_depth", "workers")] == [
        1,
        1,
        6,
        1,
    ]
    assert found["oldest_job_age_seconds"] == pytest.approx(900, abs=30)


def test_durations_and_failures_add_up_and_outlive_their_jobs(backend):
    for seconds in (70, 80, 300, 100_000):
        lease = backend.units.claim(submitted(backend, seconds))
        backend.units.fail(lease, "fit_failed", "")
        backend.jobs.delete(lease.job.id)
    found = scraped(backend)
    bounds = ("64.0", "128.0", "512.0", "8192.0", "+Inf")
    assert [found[f"job_duration_seconds_bucket fit {b} failed"] for b in bounds] == [0, 2, 3, 3, 4]
    assert found["job_duration_seconds_sum fit failed"] == pytest.approx(100_450, abs=30)
    assert found["job_failures_total fit_failed fit"] == 4
