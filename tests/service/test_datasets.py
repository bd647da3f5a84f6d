import json

import pytest

from service.examples import DATASETS
from tests.api import refused

BODY = DATASETS["cohort"]["value"]
JSON = {"content-type": "application/json"}


def test_a_dataset_is_stored_read_and_deleted(api):
    reply = api.post("/v1/datasets", json=BODY)
    path = reply.headers["location"]
    assert reply.status_code == 201
    assert api.get(path).json() == reply.json()
    assert (reply.json()["cells"], reply.json()["total_deaths"]) == (3, 94)
    assert api.get(f"{path}/cells").json()["rows"][-1] == {
        "age": 41,
        "year": 2024,
        "cohort": 1983,
        "deaths": 35,
        "exposure": 50170,
    }
    assert api.delete(path).status_code == 204
    assert "no dataset" in refused(api.get(path), 404)


def test_pages_hold_each_dataset_once_newest_first(api):
    made = [api.post("/v1/datasets", json=BODY).json()["id"] for _ in range(5)]
    listed, params = [], {"limit": 2}
    while True:
        page = api.get("/v1/datasets", params=params).json()
        listed += [row["id"] for row in page["rows"]]
        if page["meta"]["next_cursor"] is None:
            break
        params["cursor"] = page["meta"]["next_cursor"]
    assert listed[:5] == made[::-1]
    assert len(listed) == len(set(listed))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (json.dumps(BODY | {"deaths": [[31, -2], [35, None]]}), "age 40, cohort 1984"),
        (json.dumps(BODY | {"deaths": [[31, 2], [float("nan"), None]]}), "age 41, cohort 1983"),
        (json.dumps(BODY | {"deaths": [[31, 10**400], [1, None]]}), "age 40, cohort 1984"),
        (json.dumps(BODY | {"deaths": 5}), "list of rows"),
        (json.dumps(BODY | {"ages": [40, [41]]}), "ages holds"),
        (json.dumps(BODY | {"gender": "f"}), "gender: this field is unknown"),
        (json.dumps(BODY | {"\ud800": 1}), "unicode"),
        (json.dumps(BODY | {"sex": "f"}), "'female'"),
        ('{"ages": [40,', "not valid JSON"),
        ("[]", "body"),
    ],
)
def test_bad_data_are_refused_and_nothing_is_stored(api, content, cause):
    before = api.get("/v1/datasets").json()
    assert cause in refused(api.post("/v1/datasets", content=content, headers=JSON), 422)
    assert api.get("/v1/datasets").json() == before


def test_a_body_past_the_limit_is_refused(api):
    chunks = (b" " * 2**20 for _ in range(40))
    assert "limit" in refused(api.post("/v1/datasets", content=chunks, headers=JSON), 413)
