import json
from dataclasses import replace

import pandas as pd
import pytest

from service import examples
from service.schemas.valuations import CashFlowRow, LiabilityRow, MemberRow
from tests.api import refused
from tests.populations import small_population

EXAMPLE = examples.VALUATIONS["two members"]["value"]
FILE = b"id,sex,birth_date,pension,retirement_age\nZelda,female,1950-12-31,4321,65\n"


@pytest.fixture(scope="module")
def fits(api):
    bootstrap = {"replicates": 4, "paths": 10, "seed": 1}
    return {
        sex: api.fit(api.upload(replace(small_population(), sex=sex)), bootstrap=bootstrap)["id"]
        for sex in ("female", "male")
    }


def post_file(api, fits, content=FILE, key=None, **fields):
    data = {"valuation_date": "2019-12-31", "interest": "0.03", "jobs.female": fits["female"]}
    headers = {"Idempotency-Key": key} if key else {}
    files = {"members": ("members.csv", content)}
    return api.post("/v1/valuations", data=data | fields, files=files, headers=headers)


def test_the_example_serves_its_documented_tables_and_holds_its_jobs(api, fits):
    job = api.finish(api.submit("valuations", **EXAMPLE | {"jobs": fits}))
    names = {"liability": LiabilityRow, "members": MemberRow, "cash-flows": CashFlowRow}
    tables = {name: api.table(job, name) for name in names}
    for name, row in names.items():
        assert set(tables[name]) == set(row.model_fields) - {"percentile"}
    total = tables["liability"].set_index("group").liability["total"]
    assert tables["members"].liability.sum() == pytest.approx(total)
    assert tables["cash-flows"].present_value.sum() == pytest.approx(total)
    assert job["id"] in refused(api.delete(f"/v1/jobs/{fits['male']}"), 409)
    assert "valuation" in refused(api.get(f"/v1/jobs/{fits['male']}/liability"), 409)


def test_one_member_in_a_file_equals_the_annuity_route_and_stays_out_of_the_job(api, fits):
    job = api.finish(post_file(api, fits, interest="[0.01, 0.02]", frequency="12").json())
    annuity = {"cohort": 1950, "age": 69, "interest": [0.01, 0.02], "frequency": 12}
    reply = api.post(f"/v1/jobs/{fits['female']}/annuities", json={"annuities": [annuity]})
    expected = pd.DataFrame(reply.json()["rows"])[["value", "value_upper_95"]].iloc[0] * 4321
    found = api.table(job, "liability")[["liability", "liability_upper_95"]].iloc[0]
    assert found.tolist() == pytest.approx(expected.tolist())
    assert not any(secret in json.dumps(job) for secret in ("Zelda", "1950-12-31"))


def test_statuses_groups_and_narrower_keys_reach_the_stored_tables(api, fits):
    content = (
        b"id,sex,birth_date,pension,retirement_age,status,group,death_date\n"
        b"1,F,1950-12-31,100,75,P,=Works,\n2,F,1950-12-31,100,75,,,\n3,F,1950-12-31,9,,,,2018-01-01\n"
    )
    fields = {"labels": '{"P": "ill health"}', "jobs.ill_health.female": fits["female"]}
    job = api.finish(post_file(api, fits, content, **fields).json())
    annuities = [{"cohort": 1950, "age": 69, "interest": 0.03, "deferral": d} for d in (0, 6)]
    reply = api.post(f"/v1/jobs/{fits['female']}/annuities", json={"annuities": annuities})
    paid, deferred = (
        pd.DataFrame(reply.json()["rows"])[["value", "value_upper_95"]].to_numpy() * 100
    )
    expected = {
        "status": {"deferred": deferred, "ill_health": paid, "deceased": [0, 0]},
        "group": {"=Works": paid, "(no group)": deferred},
    }
    for by, rows in expected.items():
        found = api.table(job, "liability", by=by).set_index("group")
        assert found.index.tolist() == ["total", *rows]
        for label, values in rows.items():
            assert found.loc[label, ["liability", "liability_upper_95"]].tolist() == pytest.approx(
                values
            )
    assert api.table(job, "members").group.tolist() == ["=Works", "", ""]
    assert "no member's group" in refused(
        post_file(api, fits, **{"jobs.x.male": fits["male"]}), 422
    )
    assert "ill_health.male" in refused(post_file(api, fits, **{"jobs.men": fits["male"]}), 422)


def test_an_idempotency_key_covers_the_file_and_the_fields(api, fits):
    first, again = (post_file(api, fits, key="scheme").json()["id"] for _ in range(2))
    assert first == again
    assert first in refused(post_file(api, fits, FILE.replace(b"4321", b"4322"), "scheme"), 409)
    assert first in refused(post_file(api, fits, key="scheme", interest="0.02"), 409)


def test_bad_requests_are_refused_before_any_job(api, fits):
    assert "last_cohort 1999" in refused(post_file(api, fits, FILE.replace(b"1950", b"1999")), 422)
    assert "fitted to male" in refused(post_file(api, fits, **{"jobs.female": fits["male"]}), 422)
    assert "interest" in refused(post_file(api, fits, interest="[0.01,"), 422)
    no_list = api.post("/v1/valuations", json=EXAMPLE | {"jobs": fits, "members": "a.csv"})
    assert "list of objects" in refused(no_list, 422)
    headers = {"Idempotency-Key": "broken", "Content-Type": "application/json"}
    assert "not valid JSON" in refused(
        api.post("/v1/valuations", content="{", headers=headers), 422
    )
