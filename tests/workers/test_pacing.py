"""Batches are cut by the time that they take, and the cuts change no number."""

import pytest

from cohortlife.fits import replicates
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.fits.plan import FitSettings
from tests.api import QUICK
from tests.populations import small_population
from workers import results
from workers.kinds import pacing
from workers.kinds.datasets import JobData
from workers.kinds.fit import fit_submission
from workers.runner import run_next_unit
from workers.store.turns import next_unit


@pytest.mark.parametrize(
    ("beginning", "each", "longest"), [(0, 0.25, 5), (0, 4, 1), (0, 0.001, 50), (2.5, 0.5, 10)]
)
def test_a_batch_is_short_unless_it_costs_much_to_begin(monkeypatch, beginning, each, longest):
    spent = []
    monkeypatch.setattr(pacing, "thread_time", lambda: sum(spent))

    def run(replicates, checkpoint):
        spent.append(beginning)
        for _ in replicates:
            checkpoint()
            spent.append(each)

    batches = pacing.shortened([range(50), range(50, 53)], run)
    assert [replicate for batch in batches for replicate in batch] == list(range(53))
    assert longest <= max(map(len, batches)) <= max(longest, min(1.5 / each, 53))


@pytest.mark.parametrize(("count", "longest"), [(1000, 200), (360, 180), (100, 100)])
def test_quick_batches_are_joined_but_leave_worthwhile_work_to_others(monkeypatch, count, longest):
    ticks = iter(range(100))
    monkeypatch.setattr(pacing, "thread_time", lambda: next(ticks) * 0.001)
    batches = pacing.shortened(replicates.in_batches(count), lambda _, checkpoint: checkpoint())
    assert [replicate for batch in batches for replicate in batch] == list(range(count))
    assert max(map(len, batches)) == longest


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_cuts_change_no_scenario(backend, monkeypatch):
    monkeypatch.setattr(replicates, "USUAL_BATCHES", 1)
    data = JobData({"": small_population()}, (), {})
    bootstrap = Bootstrap(replicates=6, paths=2, seed=1)

    def scenarios(seconds_each):
        ticks = iter(range(100))
        monkeypatch.setattr(pacing, "thread_time", lambda: next(ticks) * seconds_each)
        submission = fit_submission(backend, data, FitSettings(model=QUICK), bootstrap)
        job, _ = backend.jobs.submit(submission)
        while next_unit(backend.database):
            run_next_unit(backend)
        stored = results.load_rates(backend.jobs, job.id, "job")[""].scenarios
        return stored.sizes(), stored.of_cohort(1950).tolist(), stored.parameters().tolist()

    long, short = scenarios(0.001), scenarios(2)
    assert len(long[0]) < len(short[0])
    assert long[1:] == short[1:]
