import io

import pandas as pd
import pytest

from service import examples
from service.schemas.annuities import AnnuityRow
from tests.api import refused

LIFE = {"cohort": 1950, "age": 65, "interest": 0.02}


@pytest.fixture(scope="module")
def job(api, dataset):
    return api.fit(dataset, bootstrap={"replicates": 5, "paths": 10, "seed": 1})


def value(api, job, *annuities, **body):
    return api.post(job["links"]["annuities"], json={"annuities": annuities, **body})


def test_values_follow_from_the_life_table(api, job):
    lx = api.table(job, "life-table", cohort=1950).set_index("age").lx.loc[65:]
    present = (lx / lx[65] / 1.02 ** (lx.index - 65)).to_numpy()
    later = LIFE | {"timing": "arrears", "deferral": 5, "term": 10}
    first, second = value(api, job, LIFE, later).json()["rows"]
    assert [first["value"], second["value"]] == pytest.approx([present.sum(), present[6:16].sum()])
    assert first["value_lower_95"] < first["value"] < first["value_upper_95"]
    assert first["term"] is None
    assert later.items() <= second.items()


def test_the_example_has_its_documented_columns_and_the_csv_is_the_same(api, job):
    path, body = job["links"]["annuities"], examples.ANNUITIES["pensions"]["value"]
    table = pd.DataFrame(api.post(path, json=body).json()["rows"])
    assert set(table) == set(AnnuityRow.model_fields)
    csv = pd.read_csv(io.StringIO(api.post(f"{path}?format=csv", json=body).text))
    pd.testing.assert_frame_equal(csv, table)


def test_a_short_table_without_scenarios_warns_and_has_no_intervals(api, dataset):
    job = api.fit(dataset, closure={"max_age": 85})
    life = LIFE | {"timing": "arrears", "term": 20.5}
    assert value(api, job, life).json()["meta"]["warnings"][-1]["code"] == "table_ends_early"
    assert "bootstrap" in refused(value(api, job, life, levels=[95]), 409)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"interest": 2}, "for 2%, write 0.02"),
        ({"interest": -0.5}, "write -0.005"),
        ({"cohort": 2030}, "last_cohort 2030"),
        ({"age": 5}, "covers ages"),
        ({"age": 65.5}, "age"),
        ({"term": 0}, "term"),
        ({"deferral": -1}, "deferral"),
        ({"frequency": 0}, "frequency"),
        ({"timing": "due"}, "arrears"),
        ({"terms": 5}, "unknown"),
    ],
)
def test_a_bad_annuity_is_named_by_its_position(api, job, fields, cause):
    text = refused(value(api, job, LIFE, LIFE | fields), 422)
    assert text.startswith("annuities.1")
    assert cause in text


def test_one_last_cohort_is_named_for_the_whole_list(api, job):
    lives = [LIFE | {"cohort": cohort} for cohort in range(2000, 2031)]
    assert "whole list needs last_cohort 2030" in refused(value(api, job, *lives), 422)


def test_the_list_has_limits(api, job):
    assert "at least 1" in refused(value(api, job), 422)
    assert "split the list" in refused(value(api, job, *[LIFE] * 10_001), 422)


def test_a_second_life_follows_its_own_job_and_the_pairing_is_told(api, job, dataset):
    other = api.fit(dataset, {"name": "cbd"}, bootstrap={"replicates": 4, "paths": 10, "seed": 1})
    x, y = (
        api.table(each, "life-table", cohort=1950).set_index("age").lx.loc[65:]
        for each in (job, other)
    )
    expected = (x / x[65] * y / y[65] / 1.02 ** (x.index - 65)).sum()
    spouse = {"cohort": 1950, "age": 65, "benefit": "joint_life"}
    joint = LIFE | {"interest": [0.02, 0.02], "second_life": spouse | {"job_id": other["id"]}}
    reply = value(api, job, joint, LIFE).json()
    assert reply["meta"]["pairing"] == "rank"
    assert reply["rows"][0]["value"] == pytest.approx(expected)
    assert [row["second_life_job_id"] for row in reply["rows"]] == [other["id"], None]
    file = api.post(
        f"{job['links']['annuities']}?format=parquet", json={"annuities": [joint, LIFE]}
    )
    assert pd.read_parquet(io.BytesIO(file.content)).interest.tolist() == ["[0.02, 0.02]", "[0.02]"]
    assert "pairing" not in value(api, job, LIFE | {"second_life": spouse}).json()["meta"]
    refused(value(api, job, LIFE | {"second_life": spouse | {"job_id": "job_none"}}), 404)
