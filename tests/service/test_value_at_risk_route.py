import pytest

import cohortlife
from service import examples
from service.schemas.value_at_risk import CapitalRow
from tests.api import refused
from tests.populations import small_population

BODY = examples.VALUE_AT_RISK["pension"]["value"] | {"replicates": 25, "level": 80}


@pytest.fixture(scope="module")
def fit(api, dataset):
    return api.fit(dataset, {"name": "ensemble"})


def test_batches_give_what_the_library_gives_even_once_the_fit_is_deleted(api, dataset):
    fit = api.fit(dataset, {"name": "ensemble"})
    projection = cohortlife.fit(small_population())
    expected = projection.value_at_risk(BODY["annuities"], replicates=25, level=80, seed=1)
    job = api.submit("value-at-risk", **BODY | {"fit_id": fit["id"]})
    api.delete(fit["links"]["self"]).raise_for_status()
    assert api.finish(job)["seed"] == 1
    reply = api.get(job["links"]["capital"]).json()
    assert reply["meta"]["level"] == 80
    assert set(reply["rows"][0]) == set(CapitalRow.model_fields)
    for name in ("best_estimate", "quantile", "capital", "monte_carlo_error"):
        assert reply["rows"][0][name] == pytest.approx(expected[name][0], rel=1e-6)


def test_faults_are_refused_before_queueing(api, fit):
    def post(**fields):
        body = BODY | {"fit_id": fit["id"], "annuities": [BODY["annuities"][0] | fields]}
        return api.post("/v1/value-at-risk", json=body)

    assert "last_cohort 2050" in refused(post(cohort=2050), 422)
    spouse = {"cohort": 1950, "age": 75, "benefit": "joint_life", "job_id": "job_other"}
    assert "both lives" in refused(post(second_life=spouse), 422)
    refused(api.post("/v1/value-at-risk", json=BODY), 404)


def test_a_fit_has_no_capital(api, fit):
    assert "value-at-risk" in refused(api.get(f"{fit['links']['self']}/capital"), 409)
