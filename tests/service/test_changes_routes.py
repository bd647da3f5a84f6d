import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from cohortlife.client import Client
from service.cli import app
from service.schemas.changes import CohortChangeRow, LifeExpectancyRow, SensitivityRow, StepRow
from tests.api import refused
from tests.populations import small_population

MEMBER = {"id": "1", "sex": "female", "birth_year": 1945, "pension": 100, "retirement_age": 65}


@pytest.fixture(scope="module")
def fits(api):
    dataset = api.upload(replace(small_population(), sex="female"))
    bootstrap = {"replicates": 4, "paths": 10, "seed": 1}
    return api.fit(dataset, {"name": "cbd"}), api.fit(dataset, bootstrap=bootstrap)


def value(api, fit, **fields):
    body = {"members": [MEMBER], "valuation_date": "2019-12-31", "interest": 0.03} | fields
    return api.finish(api.submit("valuations", jobs={"female": fit["id"]}, **body))


def total(api, job):
    return api.table(job, "liability").liability[0]


def test_a_valuation_serves_its_steps_sensitivities_and_life_expectancies(api, fits):
    earlier = value(api, fits[0], valuation_date="2018-12-31")
    later = value(api, fits[1], interest=0.035)
    steps = api.table(later, "changes", since=earlier["id"])
    assert set(steps) == set(StepRow.model_fields)
    assert steps.change.sum() == pytest.approx(total(api, later) - total(api, earlier))
    assert steps.change[1] == 0

    moved = api.table(later, "sensitivities")
    assert set(moved) == set(SensitivityRow.model_fields)
    assert moved.liability[1] == pytest.approx(steps.liability[2])
    lives = api.table(later, "life-expectancies")
    assert set(lives) == set(LifeExpectancyRow.model_fields)
    assert lives.ex[0] == pytest.approx(api.table(fits[1], "summary", cohort=1954).ex[0])

    path = later["links"]["changes"]
    assert "two valuations" in refused(api.get(path, params={"since": fits[0]["id"]}), 409)
    assert "age" in refused(api.get(path, params={"since": earlier["id"], "age": 70}), 422)
    assert "since" in refused(api.get(path), 422)
    refused(api.get(path, params={"since": "job_unknown"}), 404)


def test_two_fits_are_compared_by_the_client_and_the_command(api, fits):
    (old, new), url = fits, str(api.http.base_url)
    with Client(url) as client:
        table = client.job(new["id"]).changes(since=client.job(old["id"]), age=70)
    assert set(table) == set(CohortChangeRow.model_fields) - {"population"}
    before, after = (api.table(each, "summary", age=70, cohort=1940).ex[0] for each in fits)
    assert table.set_index("cohort").ex_change[1940] == pytest.approx(after - before)
    model = {"part": "settings", "name": "model.name", "earlier": "cbd", "later": "pspline"}
    assert model in table.attrs["differences"]

    line = f"changes --job {new['id']} --since {old['id']} --age 70 --url {url}"
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(done.stdout)), table)
    assert "model.name" in done.stderr
    for form in ("xlsx", "parquet"):
        query = {"since": old["id"], "format": form}
        assert api.get(new["links"]["changes"], params=query).is_success


def test_a_valuation_is_placed_among_the_scenarios_of_a_job_that_it_then_holds(api, fits):
    central, model = fits
    with Client(str(api.http.base_url)) as client:
        job = client.value_scheme(
            pd.DataFrame([MEMBER]),
            {"female": central["id"]},
            compare_with={"female": client.job(model["id"])},
            valuation_date="2019-12-31",
            interest=0.03,
        )
        found = job.table("liability").iloc[0]
    mx = pd.read_parquet(io.BytesIO(api.get(model["links"]["scenarios"] + "?cohort=1945").content))
    costs = []
    for _, rates in mx[mx.age >= 74].groupby("scenario").mx:
        alive = np.cumprod([1, *(1 - rates / (1 + rates / 2))[:-1], 0])
        ages = np.arange(len(alive))
        paid = np.interp(ages + 183 / 366, ages, alive)
        costs.append(100 * paid @ 1.03**-ages / paid[0])
    assert found.percentile == pytest.approx(100 * np.mean(np.array(costs) <= found.liability))
    assert job.id in refused(api.delete(model["links"]["self"]), 409)
    body = {**job.state["settings"], "members": [MEMBER], "compare_with": central["id"]}
    assert "compare_with" in refused(api.post("/v1/valuations", json=body), 422)
