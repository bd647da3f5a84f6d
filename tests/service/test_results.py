import io

import pandas as pd
import pytest

from service.schemas import results
from tests.api import refused

ROWS = {
    "life-table": results.LifeTableRow,
    "summary": results.SummaryRow,
    "rates": results.RateRow,
    "parameters": results.ParameterRow,
    "residuals": results.ResidualRow,
}


@pytest.fixture(scope="module")
def job(api, dataset):
    return api.fit(dataset, bootstrap={"replicates": 5, "paths": 10, "seed": 1})


@pytest.mark.parametrize("name", ROWS)
def test_rows_have_their_documented_columns_and_the_csv_is_the_same(api, job, name):
    table = api.table(job, name)
    assert set(table) == set(ROWS[name].model_fields) - {"population"}
    text = api.get(f"{job['links']['self']}/{name}?format=csv").text
    csv = pd.read_csv(io.StringIO(text), float_precision="round_trip")
    filled = table.dropna(axis="columns", how="all")
    pd.testing.assert_frame_equal(csv[filled.columns], filled, check_exact=True)


def test_diagnostics_come_as_an_object_or_a_file(api, job):
    found = api.get(job["links"]["diagnostics"]).json()
    csv = pd.read_csv(io.StringIO(api.get(job["links"]["diagnostics"] + "?format=csv").text))
    assert found["converged"] is True
    assert float(csv.set_index("name").value["bic"]) == found["bic"]


def test_cohort_repeats_and_levels_are_chosen(api, job):
    table = api.table(job, "life-table", cohort=[1950, 1940], levels="50,99")
    assert table.cohort.unique().tolist() == [1950, 1940]
    assert [name for name in table if name.startswith("ex_")] == [
        "ex_lower_50",
        "ex_upper_50",
        "ex_lower_99",
        "ex_upper_99",
    ]
    assert "ex_lower_80" not in api.table(job, "summary", levels="none")


def test_levels_without_scenarios_say_how_to_get_them(api, dataset):
    reply = api.get(api.fit(dataset)["links"]["summary"], params={"levels": "80"})
    assert "/v1/bootstraps" in refused(reply, 409)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("life-table?cohort=1990", "last_cohort 1990"),
        ("life-table?cohrt=1950", "cohrt: this field is unknown"),
        ("life-table?cohort=", "at least one"),
        ("life-table?format=pdf", "format"),
        ("summary?age=20", "cover ages 50-120"),
        ("summary?age=65&age=70", "age is given twice"),
        ("summary?levels=100", "levels"),
        ("summary?levels=nan", "levels"),
        ("rates?age=70&year=2070", "last_cohort 2000"),
    ],
)
def test_a_bad_query_is_refused(api, job, path, cause):
    assert cause in refused(api.get(f"{job['links']['self']}/{path}"), 422)
