"""Which of SQLite's commits wait for the disk, and the flushing of its log."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import event

from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.fits.plan import FitSettings
from tests.api import QUICK
from tests.populations import small_population
from workers.kinds.datasets import JobData
from workers.kinds.fit import fit_submission
from workers.runner import run_next_unit
from workers.store.turns import next_unit

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
FULL = 2  # SQLite's value of `synchronous`


def run_a_job(backend, bootstrap):
    data = JobData({"": small_population()}, (), {})
    backend.jobs.submit(fit_submission(backend, data, FitSettings(model=QUICK), bootstrap))
    while next_unit(backend.database):
        run_next_unit(backend)


@pytest.mark.parametrize("bootstrap", [None, Bootstrap(replicates=2, paths=2, seed=1)])
def test_a_job_is_on_the_disk_when_it_is_accepted_and_when_it_has_ended(backend, bootstrap):
    commits = []

    @event.listens_for(backend.database.engine, "commit")
    def note(connection):
        queries = "SELECT status FROM jobs", "PRAGMA synchronous"
        commits.append(tuple(connection.exec_driver_sql(each).scalar() for each in queries))

    run_a_job(backend, bootstrap)
    assert (commits[0], commits[-1]) == (("queued", FULL), ("succeeded", FULL))
    assert min(level for _, level in commits) < FULL


def test_a_flushed_log_is_in_the_stores_own_file(backend, tmp_path):
    run_a_job(backend, None)
    backend.database.flush_log()
    copy = shutil.copy(backend.database.engine.url.database, tmp_path / "without-its-log.db")
    with closing(sqlite3.connect(copy)) as store:
        assert store.execute("SELECT status FROM jobs").fetchall() == [("succeeded",)]
