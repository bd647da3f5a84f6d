"""Joint fits through the client and the command, against the library's numbers."""

import io
import json
import shlex

import pandas as pd
import pytest

import cohortlife
from cohortlife.client import Client, ServiceError
from tests.cohortlife.reports.pages import words
from tests.end_to_end.test_commands import FIT, MEN, VALUE, WOMEN, files, run, table, where

__all__ = ["files", "where"]  # fixtures
ODD = '=1+1/<b>&"年'
BOTH = "fit both.csv --sex both --model cbd --result summary --cohort 1950"


@pytest.fixture
def client(service):
    with Client(str(service.http.base_url)) as client:
        yield client


def expectancies():
    data = {sex: cohortlife.read("both.csv", sex=sex) for sex in ("female", "male")}
    return cohortlife.fit(data, "cbd").table("summary", cohort=1950).ex.tolist()


def test_the_client_reads_all_populations_or_one(client):
    women, men = (client.upload("both.csv", sex=sex) for sex in ("female", "male"))
    fit = client.fit({"id": women["id"], ODD: men}, "cbd")
    job, expected = client.bootstrap(fit, replicates=2, paths=10, seed=1), expectancies()
    found = job.summary(cohort=1950)
    assert found.population.tolist() == ["id", ODD]
    assert found.ex.tolist() == pytest.approx(expected)
    for own in (job[ODD], client.job(f"{job.id}/{ODD}")):
        assert own.id == f"{job.id}/{ODD}"
        assert own.summary(cohort=1950).ex.tolist() == pytest.approx(expected[1:])
        assert own.diagnostics["cells"] == job.diagnostics["cells"] / 2
    annuity = [{"cohort": 1950, "age": 70, "interest": 0.03}]
    his, hers = job[ODD].annuities(annuity), job.annuities(annuity, population="id")
    assert his.value[0] < hers.value[0]
    basis = {"valuation_date": "2016-01-01", "interest": 0.03}
    named = {"female": job["id"], "male": f"{job.id}/{ODD}"}
    valued = [client.value_scheme("members.csv", each, **basis) for each in (job, named)]
    pd.testing.assert_frame_equal(*(each.table("liability") for each in valued))
    csv = job.download("summary", cohort=1950, format="csv")
    assert pd.read_csv(io.BytesIO(csv)).population[1] == f"'{ODD}"

    page, own = (job.download("report", population=name).decode() for name in (None, ODD))
    assert "<b>" not in page + own
    years = f"{job[ODD].summary(cohort=1951).ex[0]:.1f} years"
    assert f"{years} in “ {ODD} ”" in words(page)
    assert f"men born in 1951 can expect to live another {years}" in words(own)
    for wrong in (lambda: job["men"], lambda: job.download("report", population="men")):
        with pytest.raises(ServiceError, match="name one of 'id'"):
            wrong()


def test_the_client_sends_peers(client):
    women, men = client.upload(WOMEN), client.upload(MEN)
    with pytest.raises(ServiceError, match="no use for `peers`"):
        client.fit(populations={"women": women}, model="cbd", peers=[men])


def test_the_command_fits_both_sexes_or_named_files(where):
    expected, found = expectancies(), table(f"{BOTH} {where}")
    assert found.population.tolist() == ["female", "male"]
    assert found.ex.tolist() == pytest.approx(expected)
    named = shlex.quote(json.dumps({"female": "unlabelled.csv", ODD: {"sex": "male"}}))
    line = BOTH.replace("--sex both", f"--populations {named} --population {shlex.quote(ODD)}")
    assert table(f"{line} {where}").ex.tolist() == pytest.approx(expected[1:])


def test_the_command_backtests_both_sexes(where):
    found = table(f"backtest both.csv --sex both --model cbd --horizon 2 {where}")
    assert found.population.tolist() == ["female", "female", "male", "male"]


def test_a_peer_of_several_sexes_is_read_for_the_sex_that_is_fitted(where):
    done = run(f"fit women.csv --peer both.csv {where}")
    assert "given twice, as the dataset and as" in done.stderr


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("fit women.csv --sex both", "hold only one sex"),
        ("fit unlabelled.csv --sex both", "do not tell the sexes apart"),
        (f"{BOTH} --population men", "name one of 'female', 'male'"),
        (f"{FIT} --population male", "no populations to name"),
        ("fit both.csv --sex both --format xtbml", "name --population"),
        (f"{FIT} --peer unlabelled.csv", "no use for --peer"),
        (f"{FIT} --peer absent.csv", "In peer 1, there is no file"),
        (f"{FIT} --peer members.csv", "'members.csv' holds no column"),
        (f"{FIT} --peer '{{\"file\": 1}}'", "'file' is no field"),
        (f"{FIT} --populations '[]'", "Give --populations as JSON such as"),
        (f'{FIT} --populations \'{{"a": {{}}, "a": {{}}}}\'', "each name appears once"),
        (f"{FIT} --populations '{{\"male\": {{}}}}'", "is given the sex 'female'"),
        (f"{VALUE} both.csv --populations '{{\"female\": {{}}}}'", "Give a fit of males"),
    ],
)
def test_a_mistake_is_answered_with_flags(line, remedy):
    done = run(line)
    assert (done.exit_code, done.stdout) == (1, "")
    assert remedy in " ".join(done.stderr.split())
