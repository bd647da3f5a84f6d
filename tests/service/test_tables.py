"""/v1/tables, and scales as XTbML."""

import pytest
from pymort import MortXML

from benchmarks.standard_tables import shipped
from cohortlife.client import Client
from tests.api import refused


def post(api, content, **fields):
    return api.post("/v1/tables", files={"file": ("table", content)}, data=fields)


def test_a_table_is_stored_listed_read_and_deleted(api):
    reply = post(api, shipped(3610))
    table, address = reply.json(), reply.headers["Location"]
    assert reply.status_code == 201
    assert (table["kind"], table["name"]) == ("improvement", "Scale MP-2020 Male")
    assert (table["ages"], table["years"], table["sex"]) == ([20, 120], [1951, 2036], "male")
    assert api.get(address).json() == table
    assert table in api.get("/v1/tables").json()["rows"]
    first = api.get(f"{address}/cells").json()["rows"][0]
    assert first == {"age": 20, "year": 1951, "improvement": -0.0149}
    assert "no dataset" in refused(api.get(f"/v1/datasets/{table['id']}"), 404)
    assert api.delete(address).status_code == 204
    assert "GET /v1/tables" in refused(api.get(address), 404)


def test_a_refusal_names_the_field(api):
    assert "kind" in refused(post(api, b"age,rate\n65,0.01\n66,0.011\n"), 422)
    assert "select table" in refused(post(api, shipped(3215)), 422)
    assert "unknown" in refused(post(api, shipped(3534), knid="base"), 422)
    assert "file=@FILE" in refused(api.post("/v1/tables", json={}), 422)


def test_the_client_sends_every_kind_of_field(service):
    text = b"collar,age,rate\nblue,64,9\nblue,65,10\nblue,66,11\nwhite,65,8\n"
    with Client(str(service.http.base_url)) as client:
        table = client.upload_table(
            text, kind="base", select={"collar": "blue"}, ages=(65, 66), rates_per=1000
        )
    assert (table["lowest"], table["highest"]) == pytest.approx((0.01, 0.011))


def test_the_scale_of_a_fit_comes_back_as_a_table(api, dataset):
    job = api.fit(dataset)
    reply = api.get(job["links"]["improvement_scale"], params={"format": "xtbml"})
    expected = api.table(job, "improvement-scale").set_index(["age", "year"]).improvement
    assert MortXML(reply.text).Tables[0].Values.vals.to_dict() == expected.to_dict()
    assert post(api, reply.content).json()["kind"] == "improvement"
