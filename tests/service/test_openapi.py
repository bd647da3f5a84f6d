import re
from pathlib import Path

import pytest

from cohortlife.models.registry import MODELS
from service import examples
from service.app import openapi_text
from tests.api import refused

DOCUMENT = Path(__file__).parents[2] / "openapi" / "openapi.json"


def test_the_committed_document_is_current():
    is_current = DOCUMENT.read_text() == openapi_text()
    assert is_current, "run `make openapi`"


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
        assert source.startswith(str(api.http.base_url))
        assert api.get(source).is_success


def test_models_are_listed_with_their_options(api):
    rows = {row["name"]: row for row in api.get("/v1/models").json()["rows"]}
    assert list(rows) == list(MODELS)
    assert "last_modal_cohort" in rows["cstad"]["options"]["properties"]


def test_unknown_routes_and_methods_are_problems_too(api):
    assert "/docs" in refused(api.get("/v2/fits"), 404)
    assert "method" in refused(api.get("/v1/fits"), 405)
