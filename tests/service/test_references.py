"""Jobs that lean on another job or dataset."""

import pytest

import cohortlife
from tests.api import QUICK, refused
from tests.populations import nation, period_population

BOOTSTRAP = {"replicates": 5, "paths": 8, "seed": 2}


def test_a_relative_fit_inherits_scenarios_and_keeps_its_reference_from_deletion(api):
    reference = api.fit(api.upload(nation()), bootstrap=BOOTSTRAP)
    fund = period_population(entrants=300, first_year=2006)
    job = api.fit(api.upload(fund), {"name": "relative", "reference_job_id": reference["id"]})
    in_process = cohortlife.fit(nation(), QUICK, bootstrap=BOOTSTRAP)
    expected = cohortlife.fit(fund, "relative", reference=in_process).summary(65)
    assert api.table(job, "summary").equals(expected)

    assert job["id"] in refused(api.delete(reference["links"]["self"]), 409)
    api.delete(job["links"]["self"])
    assert api.delete(reference["links"]["self"]).status_code == 204


def test_li_lee_outlives_its_groups_dataset(api, dataset):
    group = api.upload(nation())
    fit = api.fit(dataset, {"name": "li_lee", "reference_dataset_id": group})
    assert api.delete(f"/v1/datasets/{group}").status_code == 204
    job = api.finish(api.submit("bootstraps", fit_id=fit["id"], **BOOTSTRAP))
    assert api.table(job, "summary").ex.equals(api.table(fit, "summary").ex)


@pytest.mark.parametrize(
    ("model", "status", "cause"),
    [
        ({"name": "relative"}, 422, "reference_job_id"),
        ({"name": "li_lee"}, 422, "reference_dataset_id"),
        ({"name": "relative", "reference_job_id": "job_1"}, 404, "no job"),
        ({"name": "li_lee", "reference_dataset_id": "dataset_1"}, 404, "no dataset"),
    ],
)
def test_a_missing_reference_is_refused(api, dataset, model, status, cause):
    assert cause in refused(
        api.post("/v1/fits", json={"dataset_id": dataset, "model": model}), status
    )
