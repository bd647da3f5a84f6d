import json
import re
from pathlib import Path

import jsonschema
import pytest

from cohortlife.models.registry import MODELS
from service import examples
from service.app import openapi_text
from tests.api import refused
from tests.fuzzing import fuzz

DOCUMENT = Path(__file__).parents[2] / "openapi" / "openapi.json"


def test_the_committed_document_is_current():
    is_current = DOCUMENT.read_text() == openapi_text()
    assert is_current, "run `make openapi`"


def test_the_document_holds_nothing_that_generators_stumble_on(api):
    document = api.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    assert set(re.findall(r"#/components/schemas/(\w+)", json.dumps(document))) == set(schemas)
    assert all(name.isalnum() for name in schemas)
    fields = [field for each in schemas.values() for field in each.get("properties", {}).values()]
    assert not re.search("[{]|null", json.dumps([field.get("default", 0) for field in fields]))
    assert schemas["Cbd"]["required"] == ["name"]
    for form in ("DatasetForm", "ValuationForm"):
        assert not re.search('"type": "(null|array)"', json.dumps(schemas[form]))
    scenarios = document["paths"]["/v1/jobs/{job_id}/scenarios"]["get"]
    assert "application/octet-stream" in scenarios["responses"]["200"]["content"]
    assert not document["paths"]["/v1/datasets"]["post"]["parameters"][0].get("required")


@pytest.mark.long
def test_generated_requests_get_past_validation_on_every_route_and_meet_no_500(api):
    outcomes, failures = fuzz(api, examples=3)
    assert not failures
    paths = json.loads(DOCUMENT.read_text())["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    assert {route.partition(" as ")[0] for route in outcomes} >= routes
    assert not [route for route, statuses in outcomes.items() if min(statuses) >= 300]


@pytest.mark.parametrize("name", examples.DATASETS)
def test_example_datasets_are_accepted(api, name):
    assert api.post("/v1/datasets", json=examples.DATASETS[name]["value"]).status_code == 201


def test_example_jobs_succeed(api, dataset):
    inline = api.finish(api.submit("fits", **examples.FITS["inline"]["value"]))
    api.finish(api.submit("fits", **examples.FITS["stored"]["value"] | {"dataset_id": dataset}))
    body = examples.BOOTSTRAPS["poisson"]["value"] | {"fit_id": inline["id"]}
    assert api.finish(api.submit("bootstraps", **body))["seed"] == 1


def test_the_docs_page_loads_only_from_the_service(api):
    sources = re.findall(r'(?:src|href)="([^"]+)"', api.get("/docs").text)
    assert len(sources) == 3
    for source in sources:
        assert re.match(r"/\w", source)
        assert api.get(source).is_success


def test_models_are_listed_with_their_options(api):
    rows = {row["name"]: row for row in api.get("/v1/models").json()["rows"]}
    assert list(rows) == list(MODELS)
    assert "last_modal_cohort" in rows["cstad"]["options"]["properties"]
    jsonschema.validate({"members": [{"name": "cbd"}]}, rows["ensemble"]["options"])
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"members": [{"name": "li_lee"}]}, rows["ensemble"]["options"])


@pytest.mark.parametrize(
    "route", ["POST fits", "POST datasets", "GET datasets/x", "DELETE jobs/x", "POST jobs/x/cancel"]
)
def test_a_route_without_parameters_refuses_a_stray_one(api, route):
    method, path = route.split()
    assert "wait: this field is unknown" in refused(
        api.http.request(method, f"/v1/{path}?wait=9"), 422
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("cbd", 'model: give an object, such as {"name"'),
        ({"name": "cbd", "jump_off": "x"}, "jump_off: Input should be 'fitted' or 'observed'; or"),
    ],
)
def test_a_bad_model_is_one_fault_in_the_callers_terms(api, dataset, model, message):
    reply = api.post("/v1/fits", json={"dataset_id": dataset, "model": model})
    assert message in refused(reply, 422)
    assert len(reply.json()["errors"]) == 1


@pytest.mark.parametrize(("size", "status"), [(10, 422), (2_000_000, 400)])
def test_a_file_sent_without_a_name_is_told_so(api, size, status):
    reply = api.post("/v1/datasets", files={"table": (None, b"1" * size)})
    assert "with a file name" in refused(reply, status)


def test_unknown_routes_and_methods_are_problems_too(api):
    assert "/docs" in refused(api.get("/v2/fits"), 404)
    assert "method" in refused(api.get("/v1/fits"), 405)
