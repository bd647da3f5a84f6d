"""Joint fits and backtests over HTTP."""

import io
from functools import cache

import pandas as pd
import pytest

import cohortlife
from tests.api import QUICK, refused
from tests.populations import relative_to_synthetic

ODD_NAME = "men / <b>=1+1"
BOOTSTRAP = {"replicates": 4, "paths": 10, "seed": 2}


@cache
def surfaces():
    men = relative_to_synthetic(1.4, "male", seed=2)
    return {"women": relative_to_synthetic(seed=1), ODD_NAME: men}


@pytest.fixture(scope="module")
def ids(api):
    return {name: api.upload(each) for name, each in surfaces().items()}


@pytest.fixture(scope="module")
def job(api):
    """Its datasets are deleted before it is read."""
    ids = {name: api.upload(each) for name, each in surfaces().items()}
    job = api.submit("fits", populations=ids, model=QUICK, bootstrap=BOOTSTRAP)
    for each in ids.values():
        api.delete(f"/v1/datasets/{each}").raise_for_status()
    return api.finish(job)


def test_a_joint_job_gives_the_librarys_numbers(api, job):
    expected = cohortlife.fit(surfaces(), QUICK, bootstrap=BOOTSTRAP).table("summary", cohort=1950)
    pd.testing.assert_frame_equal(
        api.table(job, "summary", cohort=1950), expected, check_dtype=False
    )


@pytest.mark.parametrize(
    "name", ["life-table", "summary", "rates", "improvement-scale", "parameters", "residuals"]
)
def test_a_table_holds_every_population_or_the_one_named(api, job, name):
    whole, one = api.table(job, name), api.table(job, name, population=ODD_NAME)
    assert whole.columns[0] == "population"
    rows = whole[whole.pop("population") == ODD_NAME].reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, one)


def test_scenarios_and_diagnostics_come_by_population(api, job):
    reply = api.get(job["links"]["scenarios"], params={"cohort": 1950})
    assert pd.read_parquet(io.BytesIO(reply.content)).population.unique().tolist() == [*surfaces()]
    total, *own = (
        api.get(job["links"]["diagnostics"], params=params).json()
        for params in ({}, *({"population": name} for name in surfaces()))
    )
    assert total["deviance"] == pytest.approx(sum(each["deviance"] for each in own))


def test_a_later_bootstrap_and_the_jobs_settings_repeat_it(api, job, ids):
    later = api.finish(api.submit("bootstraps", fit_id=job["id"], **BOOTSTRAP))
    again = api.finish(api.submit("fits", **job["settings"] | {"populations": ids}))
    for other in (later, again):
        pd.testing.assert_frame_equal(api.table(other, "summary"), api.table(job, "summary"))


def test_an_unknown_population_is_refused_with_the_names(api, job, dataset):
    reply = api.get(job["links"]["summary"], params={"population": "girls"})
    assert "'women'" in refused(reply, 422)
    reply = api.get(api.fit(dataset)["links"]["summary"], params={"population": "women"})
    assert "one dataset" in refused(reply, 422)
    reply = api.get(job["links"]["life_table"], params={"format": "xtbml", "cohort": 1950})
    assert "`population`" in refused(reply, 422)


def test_bad_populations_are_refused_by_name_before_queueing(api, ids):
    def refusal(status, **body):
        return refused(api.post("/v1/fits", json=body), status)

    women = ids["women"]
    assert "'a' and as population 'b'" in refusal(422, populations={"a": women, "b": women})
    assert "peers.0" in refusal(422, dataset_id=women, peers=[women])
    assert "Population 'b'" in refusal(404, populations={"a": women, "b": "dataset_none"})
    assert "no use for `peers`" in refusal(
        422, dataset_id=women, peers=[ids[ODD_NAME]], model=QUICK
    )
    assert "64" in refusal(422, populations={str(each): women for each in range(65)})
    assert "only one" in refusal(422, dataset_id=women, populations=ids)
    assert "control character" in refusal(422, populations={"a\n": women})


def test_a_joint_backtest_scores_each_population_as_if_alone(api, ids):
    asked = {"models": [QUICK], "origins": [2010], "horizon": 3}
    joint = api.finish(api.submit("backtests", populations=ids, bootstrap=BOOTSTRAP, **asked))
    alone = cohortlife.backtest(surfaces()[ODD_NAME], **asked).scores()
    scores = api.table(joint, "scores", population=ODD_NAME)
    assert scores.mean_deviance.tolist() == pytest.approx(alone.mean_deviance.tolist())
    assert scores.rate_coverage_95.gt(0.8).all()
    assert api.table(joint, "scores", by="origin").population.nunique() == 2
    page = api.get(joint["links"]["report"]).text
    assert "men / &lt;b&gt;" in page
    assert "<b>" not in page
