import io
import json

import numpy as np
import pandas as pd
import pytest
from pymort import MortXML

import cohortlife
from tests.api import QUICK, refused
from tests.populations import small_population

BOOTSTRAP = {"replicates": 5, "paths": 10, "seed": 1}
READERS = {"xlsx": lambda file: pd.read_excel(file, engine="calamine"), "parquet": pd.read_parquet}


@pytest.fixture(scope="module")
def job(api, dataset):
    return api.fit(dataset, bootstrap=BOOTSTRAP)


def download(api, job, name, **params):
    return api.get(f"{job['links']['self']}/{name}", params=params).raise_for_status()


@pytest.mark.parametrize("format", READERS)
@pytest.mark.parametrize("name", ["life-table", "summary", "parameters", "improvement-scale"])
def test_a_file_holds_the_rows_of_the_json(api, job, name, format):
    params = {"cohort": 1950} if name == "life-table" else {}
    table = api.table(job, name, **params).dropna(axis="columns", how="all")
    reply = download(api, job, name, format=format, **params)
    found = READERS[format](io.BytesIO(reply.content))[table.columns].astype(table.dtypes)
    pd.testing.assert_frame_equal(found, table, rtol=1e-14, atol=0)
    assert f"{name}.{format}" in reply.headers["content-disposition"]


@pytest.mark.parametrize("format", READERS)
def test_diagnostics_come_as_files(api, job, format):
    reply = download(api, job, "diagnostics", format=format)
    assert "bic" in set(READERS[format](io.BytesIO(reply.content))["name"])


@pytest.mark.parametrize("format", READERS)
def test_models_come_as_files_with_their_schemas_whole(api, format):
    reply = api.get("/v1/models", params={"format": format}).raise_for_status()
    options = READERS[format](io.BytesIO(reply.content))["options"].map(json.loads)
    assert options.tolist() == [row["options"] for row in api.get("/v1/models").json()["rows"]]


@pytest.mark.parametrize(
    ("params", "by"), [({"cohort": [1950, 1940]}, "cohort"), ({"year": 2005}, "year")]
)
def test_pymort_reads_life_tables_back(api, job, params, by):
    expected = api.table(job, "life-table", **params).groupby(by, sort=False)
    tables = MortXML(download(api, job, "life-table", format="xtbml", **params).text).Tables
    for table, (label, rows) in zip(tables, expected, strict=True):
        assert table.Values["vals"].to_dict() == rows.set_index("age").qx.to_dict()
        assert table.MetaData.TableDescription.endswith(f"{by} {label}")
        assert table.MetaData.AxisDefs[0].MaxScaleValue == 120
    assert "format" in refused(api.get(job["links"]["summary"] + "?format=xtbml"), 422)


def test_the_scale_is_the_yearly_fall_in_qx(api, job):
    qx = api.table(job, "rates", levels="none").pivot(index="age", columns="year", values="qx")
    expected = (1 - qx / qx.shift(axis="columns")).stack().dropna()
    scale = api.table(job, "improvement-scale").set_index(["age", "year"]).improvement
    assert scale.to_dict() == pytest.approx(expected.to_dict(), abs=1e-14)

    years = {"first_year": 2020, "last_year": 2022}
    reply = download(api, job, "improvement-scale", shape="grid", format="csv", **years)
    grid = pd.read_csv(io.StringIO(reply.text), index_col="age")
    assert list(grid) == ["2020", "2021", "2022"]
    assert grid.loc[80, "2021"] == pytest.approx(expected[80, 2021])
    assert "empty_cells" in reply.headers["cohortlife-warnings"].split(", ")
    assert "covers" in refused(api.get(job["links"]["improvement_scale"] + "?first_year=2900"), 422)


def test_scenarios_give_the_intervals_and_match_the_library(api, job):
    found = pd.read_parquet(io.BytesIO(download(api, job, "scenarios").content))
    assert list(found) == ["scenario", "cohort", "age", "year", "mx"]
    assert found.scenario.unique().tolist() == list(range(1, 51))
    rates = api.table(job, "rates", levels="80").set_index(["cohort", "age", "year"])
    assert len(found) == 50 * len(rates)
    upper = found.groupby(["cohort", "age", "year"]).mx.quantile(0.9)
    np.testing.assert_allclose(upper, rates.mx_upper_80, rtol=1e-6)

    result = cohortlife.fit(small_population(), QUICK, bootstrap=BOOTSTRAP)
    one = pd.read_parquet(io.BytesIO(download(api, job, "scenarios", cohort=1950).content))
    pd.testing.assert_frame_equal(one, result.scenarios(1950))
    np.testing.assert_allclose(result.improvement_scale(), api.table(job, "improvement-scale"))


def test_scenarios_are_refused_before_the_file_begins(api, dataset, job):
    assert "no scenarios" in refused(api.get(api.fit(dataset)["links"]["scenarios"]), 409)
    assert "1700" in refused(api.get(job["links"]["scenarios"] + "?cohort=1950&cohort=1700"), 422)
