"""Everything that values takes a joint job, or one of its populations as JOB_ID/NAME."""

import pandas as pd
import pytest

import cohortlife
from tests.api import refused
from tests.populations import relative_to_synthetic

DATA = {"women": relative_to_synthetic(), "men/all": relative_to_synthetic(1.5, "male", seed=1)}
BOOTSTRAP = {"replicates": 4, "paths": 10, "seed": 1}
LIFE = {"cohort": 1946, "age": 70, "interest": 0.03}
WIFE = {"cohort": 1949, "age": 67, "benefit": "last_survivor"}
COUPLE = LIFE | {"population": "men/all", "second_life": WIFE | {"population": "women"}}
SCHEME = {
    "members": [
        {"id": sex, "sex": sex, "birth_year": 1946, "pension": 1, "retirement_age": 65}
        for sex in ("female", "male")
    ],
    "valuation_date": "2016-12-31",
    "interest": 0.03,
}


@pytest.fixture(scope="module")
def job(api):
    datasets = {name: api.upload(each) for name, each in DATA.items()}
    body = {"populations": datasets, "model": {"name": "cbd"}, "bootstrap": BOOTSTRAP}
    return api.finish(api.submit("fits", **body))


@pytest.fixture(scope="module")
def both():
    return cohortlife.fit(DATA, "cbd", bootstrap=BOOTSTRAP)


def test_a_second_life_is_named_by_population_or_by_id(api, job, both):
    by_id = LIFE | {"second_life": WIFE | {"job_id": f"{job['id']}/women"}}
    path, body = job["links"]["annuities"], {"annuities": [COUPLE, by_id]}
    reply = api.post(path, params={"population": "men/all"}, json=body).json()
    expected = both.annuities([COUPLE]).value_upper_95[0]
    assert pd.DataFrame(reply["rows"]).value_upper_95.tolist() == pytest.approx([expected] * 2)
    assert "pairing" not in reply["meta"]
    assert "annuities.1.population" in refused(api.post(path, json=body), 422)
    by_id["second_life"]["job_id"] += "!"
    assert "job_id: 'women!' is unknown" in refused(api.post(path, json=body), 422)


def test_a_valuation_takes_the_bare_id_or_names_and_holds_the_job(api, job, both):
    expected = cohortlife.value_scheme(projections=both, **SCHEME).liability().liability_upper_95
    named = {"female": f"{job['id']}/women", "male": f"{job['id']}/men/all"}
    for jobs in (named, dict.fromkeys(named, job["id"]), job["id"]):
        valuation = api.finish(api.submit("valuations", jobs=jobs, **SCHEME))
        found = api.table(valuation, "liability").liability_upper_95
        assert found.tolist() == pytest.approx(expected.tolist())
        assert valuation["settings"]["pairing"] == "index"
        assert not [each for each in valuation["warnings"] if "paired" in each["code"]]
        assert valuation["id"] in refused(api.delete(job["links"]["self"]), 409)
        api.delete(valuation["links"]["self"]).raise_for_status()
    for name, cause in [("boys", "jobs.male: 'boys' is unknown"), ("women", "fitted to female")]:
        body = SCHEME | {"jobs": named | {"male": f"{job['id']}/{name}"}}
        assert cause in refused(api.post("/v1/valuations", json=body), 422)


def test_value_at_risk_gives_what_the_library_gives(api, job, both):
    asked = {"replicates": 25, "level": 80, "seed": 1}
    by_id = LIFE | {"second_life": WIFE | {"job_id": f"{job['id']}/women"}}
    body = {"fit_id": f"{job['id']}/men/all", "annuities": [COUPLE, by_id], **asked}
    finished = api.finish(api.submit("value-at-risk", **body))
    expected = both.value_at_risk([COUPLE], **asked).capital[0]
    assert api.table(finished, "capital").capital.tolist() == pytest.approx([expected] * 2)
    assert "<table" in api.get(finished["links"]["report"]).text
    for fit_id, cause in [(job["id"], "annuities.1.population"), (f"{job['id']}/x", "'x' is")]:
        assert cause in refused(api.post("/v1/value-at-risk", json=body | {"fit_id": fit_id}), 422)


def test_a_bootstrap_of_one_population_serves_that_one(api, job, both):
    own = api.finish(api.submit("bootstraps", fit_id=f"{job['id']}/women", **BOOTSTRAP))
    pd.testing.assert_frame_equal(api.table(own, "summary"), both["women"].summary())
    assert "<table" in api.get(own["links"]["report"]).text
    reply = api.post("/v1/bootstraps", json={"fit_id": f"{job['id']}/x"})
    assert "fit_id: 'x' is unknown" in refused(reply, 422)


def test_a_relative_fit_adjusts_one_population_and_holds_the_job(api, job, both):
    fund = relative_to_synthetic(1.3, "male", seed=2, entrants=500)
    model = {"name": "relative", "reference_job_id": f"{job['id']}/men/all"}
    own = api.fit(api.upload(fund), model, ages=(60, 95))
    expected = cohortlife.fit(fund, "relative", reference=both["men/all"], ages=(60, 95)).summary()
    pd.testing.assert_frame_equal(api.table(own, "summary"), expected)
    assert own["id"] in refused(api.delete(job["links"]["self"]), 409)
