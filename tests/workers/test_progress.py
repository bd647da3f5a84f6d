"""A fit that samples shows its progress, and stops when it is cancelled."""

import time

from cohortlife.fits.plan import FitSettings
from cohortlife.fits.planning import plan_fit
from cohortlife.models.bayesian_lee_carter import sampler
from cohortlife.progress import report_progress
from tests.populations import small_population
from workers import codec, heartbeat
from workers.runner import run_next_unit
from workers.store.jobs import Submission
from workers.store.units import Outcome


def test_sampling_shows_on_the_job_and_stops_when_it_is_cancelled(backend, monkeypatch):
    settings = FitSettings(model={"name": "bayesian_lee_carter", "draws": 100})
    inputs = codec.dump_plan(plan_fit({"": small_population()}, settings))
    job, _ = backend.jobs.submit(Submission("fit", {"bootstrap": None}, inputs, None, "0"))
    shares, shown = [], []

    def cancel_after_a_tenth(share):
        shares.append(share)
        while share >= 0.1:  # only the cancellation ends this
            report_progress(share)
            if not shown and (progress := backend.jobs.get(job.id).progress):
                shown.append(progress)
                backend.jobs.cancel(job.id)
            time.sleep(0.01)

    monkeypatch.setattr(heartbeat, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(sampler, "report_progress", cancel_after_a_tenth)
    run_next_unit(backend)
    assert 0.09 < shown[0] <= shares[-1] < 0.11
    assert backend.jobs.get(job.id).status == "cancelled"


def test_batches_go_on_from_the_progress_of_the_fit(backend):
    job, (ticket,) = backend.jobs.submit(
        Submission("fit", {"bootstrap": None}, {"a": b""}, None, "0")
    )
    lease = backend.units.claim(ticket.unit_id)
    assert backend.units.extend(lease, 0.49)
    assert backend.units.extend(lease, 0.2)
    shown = []
    for batch in backend.units.finish(lease, Outcome(batches=[{}, {}])):
        shown.append(backend.jobs.get(job.id).progress)
        backend.units.finish(backend.units.claim(batch.unit_id), Outcome())
    assert [round(each, 9) for each in shown] == [0.49, 0.74]
