"""The Python client and the command line, against the real service."""

import io
import os
import pty
import socket
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pandas as pd
import pytest

import cohortlife
from cohortlife.client import Client, Job, ServiceError
from service.runtime.commands import PYTHON
from tests.populations import period_population

DATA = period_population(first_year=1996)
CELLS = DATA.cells().drop(columns="cohort")
BOOTSTRAP = {"replicates": 5, "paths": 10, "seed": 1}


@pytest.fixture(scope="module")
def url(service):
    return str(service.http.base_url)


@pytest.fixture
def client(url):
    with Client(url) as client:
        yield client


@pytest.fixture
def file(tmp_path):
    CELLS.to_csv(tmp_path / "cells.csv", index=False)
    return tmp_path / "cells.csv"


def command(*words, **options):
    options.setdefault("stderr", subprocess.PIPE)
    words = [*PYTHON, "service", "fit", *map(str, words)]
    return subprocess.run(words, stdout=subprocess.PIPE, text=True, timeout=120, **options)


def read_until_closed(screen):
    shown = b""
    with suppress(OSError):  # how Linux says that the other end of a terminal is closed
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    return shown


def test_the_client_sends_select_and_labels(client):
    saved = b"geo,age,year,deaths,pop\nN,Newest,2000,3,900\nS,Newest,2000,4,800\n"
    dataset = client.upload(saved, select={"geo": ["S"]}, labels={"Newest": "0"})
    assert (dataset["ages"], dataset["total_deaths"]) == ([0, 0], 4)


def test_the_client_goes_from_a_frame_to_the_librarys_table(client):
    dataset = client.upload(CELLS, sex="female")
    job = client.bootstrap(client.fit(dataset["id"], "lee_carter"), **BOOTSTRAP)
    expected = cohortlife.fit(DATA, "lee_carter", bootstrap=BOOTSTRAP)
    assert job.life_table(range(1950, 1952), levels=[90]).equals(
        expected.life_table([1950, 1951], levels=[90])
    )
    lives = pd.DataFrame({"cohort": 1950, "age": 65, "interest": 0.02, "term": [10, None]})
    assert job.annuities(lives).value.equals(expected.annuities(lives).value)
    assert client.job(job.id).diagnostics["converged"]


def test_a_valuation_waits_for_a_fit_given_by_its_id(client):
    fit = client.fit(client.upload(CELLS, sex="female"), "lee_carter", bootstrap=BOOTSTRAP)
    member = {"id": 1, "sex": "female", "birth_year": 1950, "pension": 10, "retirement_age": 65}
    job = client.value_scheme([member], {"female": fit.id}, valuation_date="2015-07-01", interest=0)
    # With no interest, a pension in advance is paid for the years left and half a year more.
    expected = 10 * (fit.summary(65, cohort=1950).ex[0] + 0.5)
    assert job.table("liability").liability[0] == pytest.approx(expected, rel=1e-3)
    with pytest.raises(ServiceError, match="choose from liability, members, cash-flows"):
        job.table("liabilty")


def test_a_second_job_with_the_same_warning_shows_it_too(client):
    first, second = (client.fit(client.upload(CELLS), "cbd", ages=(50, 70)) for _ in range(2))
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        first.wait()
        second.wait()
    assert [each.filename for each in shown if "early_closure" in str(each.message)] == [
        __file__
    ] * 2


def test_one_model_needs_no_list(client):
    assert set(client.backtest(client.upload(CELLS), "cbd", horizon=2).table("scores").model) == {
        "cbd"
    }


def test_matrices_keep_their_ages(client):
    wide = CELLS.pivot(index="age", columns="year")
    dataset = client.upload(deaths=wide.deaths, exposures=wide.exposure, sex="female")
    assert dataset["checksum"] == DATA.checksum()


def test_it_raises_the_services_own_message(client):
    with pytest.raises(ServiceError, match="No observed cell is left with ages") as caught:
        client.fit(client.upload(CELLS)["id"], ages=(1, 5))
    assert caught.value.problem["status"] == 422


def test_a_lost_reply_is_retried_without_a_second_job(client, monkeypatch):
    dataset, send, replies = client.upload(CELLS), httpx.Client.request, []

    def lose_the_first_reply(*words, **options):
        replies.append(send(*words, **options))
        if len(replies) == 1:
            raise httpx.ReadError("lost")
        return replies[-1]

    monkeypatch.setattr(httpx.Client, "request", lose_the_first_reply)
    job = client.fit(dataset["id"], "cbd")
    assert [reply.json()["id"] for reply in replies] == [job.id, job.id]


def test_waiting_can_time_out_and_a_cancelled_job_raises(client):
    job = client.fit(client.upload(CELLS)["id"], bootstrap={"replicates": 5000})
    with pytest.raises(TimeoutError):
        job.wait(0.05)
    job.cancel()
    with pytest.raises(ServiceError, match="cancelled"):
        job.summary()


def test_no_service_is_said_plainly(caplog):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with (
            Client(f"http://127.0.0.1:{closed.getsockname()[1]}", retry_seconds=0.3) as client,
            pytest.raises(ServiceError, match=r"Is the service running.*cohortlife serve"),
        ):
            client.models()
    assert "trying again for 0.3 s" in caplog.text


def test_the_command_gives_the_same_table_here_and_on_a_service(file, url):
    words = [file, "--sex=female", "--ages=50-70", "--cohort=1950", "--replicates=5", "--seed=1"]
    here, there = command(*words), command(*words, f"--url={url}")
    assert (here.returncode, there.returncode) == (0, 0)
    assert here.stdout == there.stdout
    assert "ex_upper_95" in pd.read_csv(io.StringIO(here.stdout))
    assert "warning: early_closure" in here.stderr
    assert "warning: early_closure" in there.stderr


def test_the_command_writes_a_file_and_shows_progress_on_a_terminal(file, tmp_path):
    screen, terminal = pty.openpty()
    output = tmp_path / "summary.xlsx"
    words = [file, "--result=summary", "--replicates=2", f"--output={output}"]
    with ThreadPoolExecutor(1) as pool:
        # Left unread, the terminal would fill with redrawn progress and block a slow command.
        shown = pool.submit(read_until_closed, screen)
        try:
            done = command(*words, stderr=terminal, env=os.environ | {"TERM": "xterm"})
        finally:
            os.close(terminal)
    assert (done.returncode, done.stdout) == (0, "")
    assert b"Fitting" in shown.result()
    assert pd.read_excel(output, engine="calamine").ex.between(15, 25).all()


@pytest.mark.parametrize(
    ("flag", "cause"), [("--cohort=2050", "--last-cohort 2050"), ("--ages=old", "FIRST-LAST")]
)
def test_a_failure_exits_non_zero_with_the_cause_and_no_data(file, flag, cause):
    done = command(file, flag)
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_a_deletion_whose_reply_was_cut_is_not_then_an_error():
    statuses = [503, 404, 404]
    with Client() as client:
        client._http.close()
        transport = httpx.MockTransport(lambda _: httpx.Response(statuses.pop(0)))
        client._http = httpx.Client(base_url="http://localhost", transport=transport)
        job = Job(client, {"id": "job_1"})
        job.delete()
        with pytest.raises(ServiceError, match="404"):
            job.delete()
