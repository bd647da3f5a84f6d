import pytest

import cohortlife
from tests.api import QUICK, eventually, refused
from tests.populations import small_population

LONG = {"replicates": 20_000, "paths": 1, "seed": 1}


@pytest.fixture
def long_job(api, dataset):
    job = api.submit("fits", dataset_id=dataset, model=QUICK, bootstrap=LONG)
    yield job
    api.delete(job["links"]["self"])


def test_a_job_holds_what_an_auditor_needs_to_repeat_it(api, dataset):
    job = api.fit(dataset, {"name": "pspline"}, bootstrap={"replicates": 4, "paths": 10})
    assert job["progress"] == 1
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert job["data_checksum"] == api.get(f"/v1/datasets/{dataset}").json()["checksum"]
    assert job["software_version"] == cohortlife.__version__
    assert job["seed"] == job["settings"]["bootstrap"]["seed"]
    again = api.finish(api.submit("fits", **job["settings"]))
    first, second = (api.table(each, "summary").ex_lower_95.tolist() for each in (job, again))
    assert second == pytest.approx(first, abs=1e-3)


def test_workers_give_the_librarys_numbers_however_the_bootstrap_was_asked(api, dataset):
    bootstrap = {"replicates": 6, "paths": 8, "seed": 3}
    expected = cohortlife.fit(small_population(), QUICK, bootstrap=bootstrap).summary(65)
    fit = api.fit(dataset)
    later = api.submit("bootstraps", fit_id=fit["id"], **bootstrap)
    assert api.delete(fit["links"]["self"]).status_code == 204
    for job in (api.finish(later), api.fit(dataset, bootstrap=bootstrap)):
        assert api.table(job, "summary").equals(expected)


def test_a_job_outlives_its_dataset(api):
    dataset = api.upload(small_population(seed=1))
    job = api.submit("fits", dataset_id=dataset, model=QUICK)
    api.delete(f"/v1/datasets/{dataset}")
    assert len(api.table(api.finish(job), "life-table", cohort=1950)) == 71


def test_an_idempotency_key_gives_the_same_job_or_a_conflict(api, dataset):
    body = {"dataset_id": dataset, "model": QUICK, "bootstrap": {"replicates": 2}}
    key = {"Idempotency-Key": "year-end"}
    first = api.post("/v1/fits", json=body, headers=key)
    second = api.post("/v1/fits", json=dict(reversed(body.items())), headers=key)
    assert second.status_code == 202
    assert second.headers["location"] == first.headers["location"]
    assert second.json()["seed"] == first.json()["seed"]
    other = api.post("/v1/fits", json=body | {"ages": [50, 90]}, headers=key)
    assert "another body" in refused(other, 409)


def test_a_long_bootstrap_shows_progress_lets_a_fit_by_and_can_be_cancelled(api, dataset, long_job):
    path = long_job["links"]["self"]
    eventually(lambda: api.job(long_job)["progress"] > 0.05)
    api.fit(dataset)
    assert api.job(long_job, wait=0.1)["status"] == "running"
    assert "wait=30" in refused(api.get(f"{path}/summary"), 409)
    assert "still running" in refused(
        api.post("/v1/bootstraps", json={"fit_id": long_job["id"]}), 409
    )

    assert api.post(f"{path}/cancel").json()["status"] == "cancelled"
    assert "cancelled" in refused(api.get(f"{path}/summary"), 409)
    cancelled = api.get("/v1/jobs", params={"status": "cancelled"}).json()["rows"]
    assert long_job["id"] in [job["id"] for job in cancelled]


def test_a_finished_job_is_deleted_and_not_cancelled(api, dataset):
    path = api.fit(dataset)["links"]["self"]
    assert api.get(f"{path}/summary").is_success
    assert "already succeeded" in refused(api.post(f"{path}/cancel"), 409)
    assert api.delete(path).status_code == 204
    refused(api.get(f"{path}/summary"), 404)


def test_a_fit_that_fails_ends_its_job_with_the_cause_and_workers_live_on(api, dataset):
    data = small_population()
    # Deaths at the first age only: no rate at any other age can be estimated.
    hopeless = api.upload(data.with_deaths(data.deaths * (data.ages[:, None] == 50)))
    job = api.submit(
        "fits", dataset_id=hopeless, model={"name": "pspline"}, bootstrap={"replicates": 4}
    )
    job = api.finish(job, "failed")
    assert job["error"]["code"] == "fit_failed"
    assert job["error"]["message"] in refused(api.get(job["links"]["summary"]), 409)
    assert api.fit(dataset)["error"] is None


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": {"name": "crystal_ball"}}, "choose from"),
        ({"model": {"name": "cstad", "knots": 3}}, "knots: this field is unknown"),
        ({"ages": [90, 60]}, "ages: the range [90, 60] is empty"),
        ({"years": [1800, 1810]}, "No observed cell is left with years"),
        ({"cohorts": [1950, 1951]}, "Too little data"),
        ({"year_weights": {"2010": -1}}, "year_weights.2010"),
        ({"closure": {"from_age": 115}}, "closure.from_age"),
        ({"model": {"name": "pclm"}, "last_cohort": 1990}, "last_cohort"),
        ({"bootstrap": {"replicates": 0}}, "bootstrap.replicates"),
        ({"bootstrap": {"replicates": 90_000, "paths": 100}}, "above the limit"),
        ({"dataset_id": None}, "either dataset_id, data or populations"),
    ],
)
def test_what_is_known_to_fail_is_refused_before_it_is_queued(api, dataset, changes, cause):
    before = [job["id"] for job in api.get("/v1/jobs").json()["rows"]]
    reply = api.post("/v1/fits", json={"dataset_id": dataset, "model": QUICK} | changes)
    assert cause in refused(reply, 422)
    assert [job["id"] for job in api.get("/v1/jobs").json()["rows"]] == before
