"""`cohortlife serve` as an operator meets it, with real processes."""

import signal
import subprocess

import psutil
import pytest

from service.runtime.commands import PYTHON
from service.runtime.scratch import scratch_service
from tests.api import QUICK, Api, eventually
from tests.cluster import have_ended
from tests.faults.traps import Trap, results, submit
from tests.populations import small_population

BOOTSTRAP = {"replicates": 600, "paths": 1, "seed": 5}


def descendants(running):
    return psutil.Process(running.process.pid).children(recursive=True)


def start_bootstrap(api):
    job = api.submit(
        "fits", dataset_id=api.upload(small_population()), model=QUICK, bootstrap=BOOTSTRAP
    )
    eventually(lambda: api.job(job)["progress"] > 0.1)
    return job


def serve(*flags):
    return subprocess.run(
        [*PYTHON, "service", "serve", *flags], capture_output=True, text=True, timeout=60
    )


@pytest.fixture(scope="module")
def undisturbed(api, dataset):
    return results(api, submit(api, dataset))


@pytest.fixture
def trap(tmp_path_factory):
    return Trap(tmp_path_factory.mktemp("traps"))


def test_it_listens_on_loopback_only_and_ctrl_c_leaves_no_process(tmp_path):
    with scratch_service(tmp_path / "a folder, with ? and %20") as running:
        children = descendants(running)
        sockets = [each for child in children for each in child.net_connections("inet")]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        start_bootstrap(Api(running.http))
        running.process.send_signal(signal.SIGINT)
        assert running.process.wait(30) == 0
    assert eventually(lambda: have_ended(children))
    assert (tmp_path / "a folder, with ? and %20" / "cohortlife.db").exists()


@pytest.mark.long
def test_it_runs_no_code_from_the_folder_in_which_it_is_started(tmp_path, monkeypatch):
    for name in ("workers", "service", "cohortlife"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("open('imported', 'w').close()")
    monkeypatch.chdir(tmp_path)
    with scratch_service(workers=1) as running:
        api = Api(running.http)
        job = api.submit("fits", dataset_id=api.upload(small_population()), model=QUICK)
        assert eventually(lambda: api.job(job)["status"] == "succeeded")
    assert not (tmp_path / "imported").exists()


@pytest.mark.long
def test_a_job_survives_a_kill_of_the_whole_service(tmp_path, trap, undisturbed):
    with scratch_service(tmp_path, environment=trap.environment) as running:
        api = Api(running.http)
        job, children = trap.catch(api, api.upload(small_population())), descendants(running)
        running.process.kill()
    with scratch_service(tmp_path, workers=1) as running:
        assert have_ended(children)
        assert results(Api(running.http), job) == undisturbed


@pytest.mark.long
def test_children_that_die_are_restarted_and_the_job_ends_the_same(trap, undisturbed):
    with scratch_service(environment=trap.environment) as running:
        api = Api(running.http)
        job = trap.catch(api, api.upload(small_population()))
        children = psutil.Process(running.process.pid).children()
        for child in children:
            child.kill()
        eventually(lambda: have_ended(children))
        eventually(lambda: len(trap.caught()) > 1, 120)  # the batch has gone to a new process
        trap.release()
        assert results(api, job) == undisturbed


def test_a_port_or_a_folder_in_use_is_refused_with_the_remedy(service, tmp_path):
    taken_port = serve(f"--port={service.http.base_url.port}", f"--data-dir={tmp_path}")
    assert (taken_port.returncode, "--port" in taken_port.stderr) == (1, True)
    folder = next(flag for flag in service.process.args if flag.startswith("--data-dir"))
    taken_folder = serve("--port=0", folder)
    assert (taken_folder.returncode, "Another cohortlife" in taken_folder.stderr) == (1, True)
