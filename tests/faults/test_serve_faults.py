"""`cohortlife serve` with a full store, and with a unit that does not end."""

import resource
import sqlite3
import time
from contextlib import closing

import psutil
import pytest

from service.runtime.scratch import scratch_service
from tests.api import Api, eventually
from tests.cluster import have_ended
from tests.faults.traps import results, submit
from tests.populations import small_population
from workers.heartbeat import GRACE_SECONDS

pytestmark = pytest.mark.long

LARGEST_FILE = 2 * 2**20
PATHS_THAT_OVERFLOW = 300  # each batch is over twice that size


def limit_files(running, size):
    """Only this service's processes are limited, so the machine's disk is never filled."""
    for child in psutil.Process(running.process.pid).children(recursive=True):
        child.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux's prlimit")
def test_a_full_store_fails_the_job_and_keeps_what_it_has(tmp_path, trap):
    with scratch_service(tmp_path, workers=1, environment=trap.environment) as running:
        api = Api(running.http)
        dataset = api.upload(small_population())
        earlier = submit(api, dataset)
        undisturbed = results(api, earlier)
        job = trap.catch(api, dataset, paths=PATHS_THAT_OVERFLOW)
        with closing(sqlite3.connect(tmp_path / "cohortlife.db", timeout=60)) as store:
            # So that the room left is known. It is busy while a worker is flushing the log.
            eventually(lambda: not store.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0])
        limit_files(running, LARGEST_FILE)
        trap.release()
        assert api.finish(job, "failed")["error"]["code"] == "store_full"
        assert results(api, earlier) == undisturbed
        assert api.delete(earlier["links"]["self"]).status_code == 204
        limit_files(running, resource.RLIM_INFINITY)
        assert results(api, submit(api, dataset)) == undisturbed


def test_a_unit_that_passes_its_time_limit_fails_its_job_at_the_first_attempt(trap):
    environment = {"COHORTLIFE_UNIT_SECONDS": "300", **trap.environment}
    with scratch_service(workers=1, environment=environment) as running:
        api = Api(running.http)
        dataset = api.upload(small_population())
        error = api.finish(trap.catch(api, dataset, "overrun"), "failed")["error"]
        assert (error["code"], len(trap.caught())) == ("time_limit", 1)
        assert "300 s (COHORTLIFE_UNIT_SECONDS)" in error["message"]
        trap.release()
        api.fit(dataset)


def test_the_time_limit_ends_a_stuck_process_and_spares_one_that_waits_to_store(tmp_path, trap):
    limit = 5
    environment = {"COHORTLIFE_UNIT_SECONDS": str(limit), **trap.environment}
    with scratch_service(tmp_path, workers=2, environment=environment) as running:
        api = Api(running.http)
        dataset = api.upload(small_population())
        undisturbed = results(api, submit(api, dataset))
        endless = trap.catch(api, dataset, "hang")
        stuck = psutil.Process(trap.caught()[0])
        assert api.finish(endless, "failed")["error"]["code"] == "time_limit"

        job = trap.catch(api, dataset)
        waiting = psutil.Process(trap.caught()[0])
        with closing(sqlite3.connect(tmp_path / "cohortlife.db", timeout=60)) as store:
            store.execute("BEGIN IMMEDIATE")
            trap.release()
            time.sleep(limit + GRACE_SECONDS + 1)
        eventually(lambda: have_ended([stuck]))
        assert results(api, job) == undisturbed
        assert not have_ended([waiting])
