"""Each part of one real cluster fails in turn, in the middle of a bootstrap."""

import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest
from redis import Redis
from sqlalchemy import select, update

from tests.api import eventually, refused
from tests.cluster import COHORTLIFE, Cluster
from tests.faults.processes import pool_processes
from tests.faults.traps import TRAPPED_BATCH, results, submit
from tests.populations import small_population
from workers.backend import Backend
from workers.config import Config
from workers.queue import FORMER_QUEUE, QUEUE, TASK, celery_app
from workers.store.schema import units
from workers.store.units import KNOWN_LOST, MOST_ATTEMPTS

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def cluster(trap):
    with Cluster(2, {"COHORTLIFE_LEASE_SECONDS": "2", **trap.environment}) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def backend(cluster):
    backend = Backend(Config(database_url=cluster.database_url, broker_url=cluster.broker_url))
    with closing(backend.database):
        yield backend


@pytest.fixture(scope="module")
def api(cluster):
    return cluster.client


@pytest.fixture(scope="module")
def dataset(api):
    return api.upload(small_population())


@pytest.fixture(scope="module", autouse=True)
def undisturbed(api, dataset):
    return results(api, submit(api, dataset))


def trapped_worker(cluster, trap):
    pid = trap.caught()[-1]
    return next(w for w in cluster.workers if pid in [each.pid for each in pool_processes(w)])


def occupy_both_workers(api, dataset, trap):
    jobs = [trap.catch(api, dataset), submit(api, dataset)]
    eventually(lambda: len(set(trap.caught())) == 2, 120)
    return jobs


def messages(cluster):
    with Redis(unix_socket_path=str(cluster.folder / "broker")) as broker:
        return broker.llen(QUEUE) + broker.llen(FORMER_QUEUE)


def test_the_api_is_killed(cluster, api, dataset, trap, undisturbed):
    job = trap.catch(api, dataset)
    cluster.api.restart()
    trap.release()
    cluster.wait_until_ready()
    assert results(api, job) == undisturbed


def test_a_worker_process_is_killed(api, dataset, trap, undisturbed):
    job = trap.catch(api, dataset)
    psutil.Process(trap.caught()[0]).kill()
    trap.release()
    assert results(api, job) == undisturbed


def test_a_joint_job_outlives_its_worker_the_broker_and_the_api(cluster, api, dataset, trap):
    both = {"first": dataset, "second": api.upload(small_population(seed=1))}
    expected = results(api, submit(api, both))
    job = trap.catch(api, both)
    psutil.Process(trap.caught()[0]).kill()
    cluster.broker.restart()
    cluster.api.restart()
    trap.release()
    cluster.wait_until_ready()
    assert results(api, job) == expected


def test_a_worker_wakes_after_its_unit_went_to_another(cluster, api, dataset, trap, undisturbed):
    job = trap.catch(api, dataset)
    sleeper = trapped_worker(cluster, trap)
    sleeper.pause()
    try:
        eventually(lambda: len(set(trap.caught())) == 2, 120)
    finally:
        sleeper.resume()
    trap.release()  # both now try to store the same batch
    assert results(api, job) == undisturbed


def test_messages_of_the_release_are_repeated(cluster, backend, api, dataset, trap, undisturbed):
    job = trap.catch(api, dataset)
    with backend.database.reading() as connection:
        ids = connection.scalars(select(units.c.id).filter_by(job_id=job["id"])).all()
    assert len(ids) > TRAPPED_BATCH
    with celery_app(backend.config) as app:
        for unit_id in ids:
            for queue in ("cohortlife.short", "cohortlife.batches"):
                app.send_task(TASK, [unit_id], queue=queue)
    eventually(lambda: messages(cluster) == 0)
    assert len(trap.caught()) == 1
    trap.release()
    assert results(api, job) == undisturbed


def test_the_broker_is_killed_with_its_queue(cluster, api, dataset, trap, undisturbed):
    jobs = [*occupy_both_workers(api, dataset, trap), submit(api, dataset)]
    assert 0 < messages(cluster) <= 3  # each worker and the API may have sent one at once
    cluster.broker.kill()
    jobs.append(submit(api, dataset))
    assert "broker" in refused(api.get("/readyz"), 503)
    trap.release()
    cluster.broker.start()
    assert [results(api, job) for job in jobs] == [undisturbed] * 4

    jobs = occupy_both_workers(api, dataset, trap)  # so neither has ended, or stopped listening
    trap.release()
    assert [results(api, job) for job in jobs] == [undisturbed] * 2


def test_a_worker_without_its_broker_is_not_ready(cluster, api):
    cluster.broker.kill()
    try:
        eventually(lambda: "cohortlife_workers 0.0" in api.get("/metrics").text)
        assert cluster.run([*COHORTLIFE, "worker", "--check"]).popen.wait(60) == 1
    finally:
        cluster.broker.start()
    cluster.wait_until_ready(2)


def test_the_database_is_killed(cluster, api, dataset, trap, undisturbed):
    paths = api.get("/openapi.json").json()["paths"]
    routes = [(verb, path) for path in paths if path.startswith("/v1/") for verb in paths[path]]
    assert len(routes) > 20
    job = trap.catch(api, dataset)
    cluster.database.kill()
    try:
        trap.release()  # the batch ends with nowhere to put its results
        for verb, path in [*routes, ("get", "/readyz")]:
            reply = api.http.request(verb, re.sub(r"{\w+}", job["id"], path))
            assert "store" in refused(reply, 503), path
            assert int(reply.headers["Retry-After"]) > 0
        assert api.get("/healthz").is_success
    finally:
        cluster.database.start()
    cluster.wait_until_ready()
    assert results(api, job) == undisturbed


def test_the_database_stops_answering(cluster, api, dataset, trap, undisturbed):
    job = trap.catch(api, dataset)
    paths = ["/readyz", "/metrics", "/v1/jobs", job["links"]["self"]] * 25
    cluster.database.pause()
    try:
        trap.release()  # the batch ends with nowhere to put its results
        with ThreadPoolExecutor(len(paths)) as pool:
            replies = pool.map(api.get, paths)
            assert api.get("/healthz").is_success
            replies = list(replies)
        assert all("store" in refused(reply, 503) for reply in replies)
    finally:
        cluster.database.resume()
    cluster.wait_until_ready()
    assert results(api, job) == undisturbed
    assert len(trap.caught()) == 1


def test_the_broker_stops_answering(cluster, api, dataset, trap, undisturbed):
    job = trap.catch(api, dataset)
    cluster.broker.pause()
    try:
        trap.release()
        with ThreadPoolExecutor(100) as pool:
            replies = pool.map(api.get, ["/readyz"] * 90)
            accepted = submit(api, dataset)
            assert api.get("/healthz").is_success
            replies = list(replies)
        assert all("broker" in refused(reply, 503) for reply in replies)
        assert api.get("/metrics").is_success
    finally:
        cluster.broker.resume()
    cluster.wait_until_ready()
    assert [results(api, each) for each in (job, accepted)] == [undisturbed] * 2


def test_postgresql_says_that_its_disk_is_full(cluster, api, dataset, trap):
    job = trap.catch(api, dataset)
    cluster.database.execute(
        """CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS
               'BEGIN RAISE disk_full; END';
           CREATE TRIGGER no_room BEFORE INSERT ON artifacts EXECUTE FUNCTION no_room()""",
        "cohortlife",
    )
    try:
        trap.release()
        assert api.finish(job, "failed")["error"]["code"] == "store_full"
        reply = api.post("/v1/fits", json={"dataset_id": dataset})
        assert "store is full" in refused(reply, 503)
    finally:
        cluster.database.execute("DROP FUNCTION no_room CASCADE", "cohortlife")


def test_a_unit_always_crashes_its_worker(backend, api, dataset, trap, undisturbed):
    job = trap.catch(api, dataset, "crash")
    for crashes in range(1, MOST_ATTEMPTS + 1):
        eventually(lambda: len(trap.caught()) >= crashes, 120)  # noqa: B023
        # Only to save waiting for the lease. The next attempt may have begun, and must be spared.
        crashed = update(units).filter_by(
            job_id=job["id"], position=TRAPPED_BATCH, status="running", attempt=crashes
        )
        with backend.database.writing() as connection:
            connection.execute(crashed.values(due_at=KNOWN_LOST))
    assert api.finish(job, "failed")["error"]["code"] == "worker_lost"
    assert len(trap.caught()) == MOST_ATTEMPTS
    trap.release()
    assert results(api, submit(api, dataset)) == undisturbed


def test_sigterm_lets_a_worker_store_its_unit(cluster, backend, api, dataset, trap, undisturbed):
    job = trap.catch(api, dataset)
    leaving = trapped_worker(cluster, trap)
    (other,) = [each for each in cluster.workers if each is not leaving]
    other.kill()
    leaving.popen.send_signal(signal.SIGTERM)
    trap.release()
    assert leaving.popen.wait(60) == 0
    batch = select(units.c.status, units.c.attempt).filter_by(
        job_id=job["id"], stage="batch", position=TRAPPED_BATCH
    )
    with backend.database.reading() as connection:
        assert connection.execute(batch).all() in ([("done", 1)], [])  # none once the job has ended
    for worker in cluster.workers:
        worker.start()
    assert results(api, job) == undisturbed
