import io

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cohortlife
from cohortlife.fits.replicates import LARGEST_BATCH
from service import examples
from service.schemas.backtests import OriginScoreRow, ScoreRow
from tests.api import QUICK, refused
from tests.populations import nation, period_population, small_population

pytestmark = pytest.mark.filterwarnings("ignore::cohortlife.errors.CohortlifeWarning")

ASKED = {
    "models": [QUICK, {"name": "cbd"}, QUICK | {"forecast_error": False}],
    "ages": [60, 85],
    "cohorts": [1905, 1955],
    "origins": [1966, 2008],
    "horizon": 8,
    "expectancy_age": 65,
    "bootstrap": {"replicates": LARGEST_BATCH + 2, "paths": 2, "seed": 3},
}


@pytest.fixture(scope="module")
def job(api, dataset):
    return api.finish(api.submit("backtests", dataset_id=dataset, **ASKED))


def test_split_over_workers_it_gives_the_scores_of_the_library(api, job):
    result = cohortlife.backtest(small_population(), **ASKED)
    for by, row in (("horizon", ScoreRow), ("origin", OriginScoreRow)):
        served = api.table(job, "scores", by=by)
        assert set(served) == set(row.model_fields) - {"population"}
        assert_frame_equal(served, result.scores(by))
    assert job["settings"] == result.settings | {"dataset_id": job["settings"]["dataset_id"]}
    assert job["seed"] == 3


def test_rows_name_each_model_and_its_failures(api, job):
    rows = pd.read_csv(io.StringIO(api.get(job["links"]["scores"], params={"format": "csv"}).text))
    assert rows.model.unique().tolist() == ["pspline#1", "cbd", "pspline#2"]
    assert rows.horizon.tolist() == 3 * list(range(1, 9))
    assert (rows.failed_origins[rows.model == "cbd"] == 1).all()
    failures = [each["message"] for each in job["warnings"] if each["code"] == "model_failed"]
    assert any(message.startswith("cbd has no scores from 1966") for message in failures)


def test_results_of_the_wrong_kind_of_job_are_refused(api, dataset, job):
    assert "no life tables" in refused(api.get(f"{job['links']['self']}/summary"), 409)
    assert "no life tables" in refused(api.post("/v1/bootstraps", json={"fit_id": job["id"]}), 409)
    assert "no scores" in refused(api.get(f"{api.fit(dataset)['links']['self']}/scores"), 409)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"origins": [2015]}, "years after it"),
        ({"models": []}, "models"),
        ({"models": [{"name": "cbd"}], "origins": [1941]}, "No model can be fitted"),
        ({"models": [{"name": "relative", "reference_job_id": "job_1"}]}, "already seen"),
        ({"origins": list(range(1900, 2000)) * 3}, "at most 200"),
    ],
)
def test_what_is_known_to_fail_is_not_queued(api, dataset, body, words):
    assert words in refused(api.post("/v1/backtests", json={"dataset_id": dataset, **body}), 422)


def test_the_example_runs_once_for_one_key(api, dataset):
    body = examples.BACKTESTS["stored"]["value"] | {"dataset_id": dataset}
    key = {"Idempotency-Key": "backtest-example"}
    first, again = (api.post("/v1/backtests", json=body, headers=key).json() for _ in range(2))
    assert first["id"] == again["id"]
    refused(api.post("/v1/backtests", json=body | {"horizon": 5}, headers=key), 409)
    assert api.table(api.finish(first), "scores").annuity_coverage_95.notna().all()


def test_the_default_is_the_ensemble_on_the_last_ten_years(api, dataset):
    job = api.finish(api.submit("backtests", dataset_id=dataset))
    rows = api.table(job, "scores", by="origin")
    assert rows[["model", "origin"]].drop_duplicates().to_numpy().tolist() == [["ensemble", 2005]]


def test_a_group_travels_with_the_job(api):
    own, group = api.upload(period_population()), api.upload(nation())
    models = [QUICK, {"name": "li_lee", "reference_dataset_id": group}]
    job = api.submit("backtests", dataset_id=own, models=models)
    api.delete(f"/v1/datasets/{group}")
    expected = cohortlife.backtest(period_population(), models, reference=nation()).scores()
    assert api.table(api.finish(job), "scores").deviance.tolist() == pytest.approx(
        expected.deviance.tolist()
    )
