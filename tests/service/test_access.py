"""Keys, tenants and limits, on one service of its own that starts open and is then locked."""

import json
import subprocess
from types import SimpleNamespace

import httpx
import psutil
import pytest

from service.runtime.commands import PYTHON
from service.runtime.scratch import scratch_service
from tests.api import QUICK, Api, eventually, refused
from tests.populations import small_population

LIMITS = {"MAX_QUEUED_JOBS": "2", "MAX_REPLY_ROWS": "1000", "MAX_FILE_CELLS": "100000"}
LONG = {"replicates": 20_000, "paths": 1}
ANNUITY = {"cohort": 1950, "age": 65, "interest": 0.02}
MEMBER = {"id": "1", "sex": "female", "birth_year": 1950, "pension": 1, "retirement_age": 65}
TABLE = {"files": {"file": b"age,qx\n98,0.3\n99,0.4\n100,1\n"}, "data": {"kind": "base"}}
JSON = {"content-type": "application/json"}


def command(*words):
    return subprocess.run(
        [*PYTHON, "service", *map(str, words)], capture_output=True, text=True, timeout=120
    )


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    environment = {f"COHORTLIFE_{name}": value for name, value in LIMITS.items()}
    with scratch_service(folder, 1, environment) as running:
        anyone = Api(running.http)
        dataset = anyone.upload(small_population())
        job = anyone.fit(dataset)
        table = anyone.post("/v1/tables", **TABLE).json()["id"]
        keys = [command("keys", "create", name, "--data-dir", folder).stdout for name in "ab"]
        clients = [
            httpx.Client(
                base_url=running.http.base_url,
                headers={"Authorization": f"Bearer {key.strip()}"},
                timeout=180,
                trust_env=False,
            )
            for key in keys
        ]
        first, second = map(Api, clients)
        yield SimpleNamespace(**locals())
        for client in clients:
            client.close()


def operations(site):
    """Every operation under /v1, with the first tenant's ids wherever one can go."""
    dataset, job = site.dataset, site.job["id"]
    bodies = {
        "/v1/fits": {"dataset_id": dataset},
        "/v1/bootstraps": {"fit_id": job},
        "/v1/backtests": {"dataset_id": dataset, "origins": [2005], "horizon": 5},
        "/v1/value-at-risk": {"fit_id": job, "annuities": [ANNUITY]},
        "/v1/valuations": {
            "members": [MEMBER],
            "jobs": {"female": job},
            "valuation_date": "2020-01-01",
            "interest": 0,
        },
        "/v1/bases": {"table_id": site.table, "base_year": 2012, "improvement": {"rate": 0}},
        "/v1/jobs/{job_id}/annuities": {"annuities": [ANNUITY]},
    }
    for path, methods in site.anyone.get("/openapi.json").json()["paths"].items():
        for method, operation in methods.items() if path.startswith("/v1") else ():
            has_body = "requestBody" in operation and path not in ("/v1/datasets", "/v1/tables")
            body = bodies[path] if has_body else None  # a new route must be added above
            filled = path.format(dataset_id=dataset, job_id=job, table_id=site.table)
            query = f"?since={job}" if path.endswith("/changes") else ""
            yield method, filled + query, body, has_body or "{" in path


def test_every_route_needs_a_key_and_hides_other_tenants_ids(site):
    walked = list(operations(site))
    assert len(walked) > 25
    for method, path, body, names_an_id in walked:
        assert "keys create" in refused(site.anyone.http.request(method, path, json=body), 401)
        if names_an_id:
            refused(site.second.http.request(method, path, json=body), 404)
    assert site.first.table(site.job, "summary").size


def test_ids_deep_in_a_body_are_hidden_too(site):
    dataset = site.second.upload(small_population())
    own, theirs = site.second.fit(dataset), site.job["id"]
    group = {"name": "li_lee", "reference_dataset_id": site.dataset}
    couple = ANNUITY | {
        "second_life": {"cohort": 1950, "age": 65, "benefit": "joint_life", "job_id": theirs}
    }
    for path, body in [
        ("/v1/fits", {"dataset_id": dataset, "model": group}),
        (
            "/v1/fits",
            {"dataset_id": dataset, "model": {"name": "relative", "reference_job_id": theirs}},
        ),
        (
            "/v1/backtests",
            {"dataset_id": dataset, "models": [group], "origins": [2005], "horizon": 5},
        ),
        (own["links"]["annuities"], {"annuities": [couple]}),
    ]:
        refused(site.second.post(path, json=body), 404)
    refused(site.second.get(own["links"]["changes"], params={"since": theirs}), 404)


@pytest.mark.parametrize("name", ["datasets", "jobs"])
def test_what_was_stored_before_the_first_key_is_its_tenants(site, name):
    earlier = site.dataset if name == "datasets" else site.job["id"]
    first, second = (
        [row["id"] for row in api.get(f"/v1/{name}").json()["rows"]]
        for api in (site.first, site.second)
    )
    assert earlier in first
    assert not set(first) & set(second)


def test_tenants_do_not_share_idempotency_keys(site):
    replies = [
        api.post(
            "/v1/fits",
            json={"dataset_id": api.upload(small_population()), "model": QUICK},
            headers={"Idempotency-Key": "same"},
        )
        for api in (site.first, site.second)
    ]
    assert [reply.status_code for reply in replies] == [202, 202]
    site.first.finish(replies[0].json())


def test_a_full_queue_stops_only_its_own_tenant(site):
    body = {"dataset_id": site.dataset, "model": QUICK, "bootstrap": LONG}
    jobs = [site.first.submit("fits", **body) for _ in range(2)]
    reply = site.first.post("/v1/fits", json=body)
    assert "COHORTLIFE_MAX_QUEUED_JOBS" in refused(reply, 429)
    assert reply.headers["retry-after"]
    eventually(lambda: site.first.job(jobs[0])["progress"] > 0.05)
    site.second.fit(site.second.upload(small_population()))
    for job in jobs:
        assert site.first.post(job["links"]["cancel"]).json()["status"] == "cancelled"


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux can cap another process's memory")
def test_each_limit_is_named_and_needs_little_memory(site):
    children = psutil.Process(site.running.process.pid).children()
    process = next(child for child in children if "service.runtime.api" in child.cmdline())
    before = process.rlimit(psutil.RLIMIT_DATA)
    process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + 300 * 2**20, before[1]))
    huge = {
        "dataset_id": site.dataset,
        "model": QUICK,
        "bootstrap": {"replicates": 10**5, "paths": 100},
    }
    try:
        for content, status, setting in [
            ((b" " * 2**20 for _ in range(500)), 413, "MAX_BODY_BYTES"),
            (b"[" * 1000 + b"]" * 1000, 413, "MAX_JSON_DEPTH"),
            (b"[" + b"{}," * 10**7 + b"{}]", 413, "MAX_FILE_CELLS"),
            (json.dumps(huge), 422, "MAX_SCENARIO_RATES"),
        ]:
            assert setting in refused(
                site.first.post("/v1/fits", content=content, headers=JSON), status
            )
        assert "MAX_REPLY_ROWS" in refused(site.first.get(site.job["links"]["life_table"]), 422)
        assert "MAX_REPLY_ROWS" in refused(site.first.get(site.job["links"]["residuals"]), 422)
    finally:
        process.rlimit(psutil.RLIMIT_DATA, before)


def test_brackets_in_text_are_not_nesting(site):
    reply = site.first.post("/v1/fits", json={"dataset_id": '\\"' + "[" * 100})
    assert "no dataset" in refused(reply, 404)


def test_a_basis_and_its_table_belong_to_their_tenant(site):
    own, theirs = (
        each.post("/v1/tables", **TABLE).json()["id"] for each in (site.first, site.second)
    )
    body = {"table_id": own, "base_year": 2012, "improvement": {"rate": 0}}
    job = site.first.finish(site.first.submit("bases", **body))
    assert len(site.first.table(job, "life-table", year=2012)) == 3
    refused(site.second.get(job["links"]["life_table"]), 404)
    for other in (body, body | {"table_id": theirs, "improvement": {"job_id": job["id"]}}):
        refused(site.second.post("/v1/bases", json=other), 404)


def test_keys_are_hashed_and_revoking_the_last_does_not_open_the_service(site):
    stored = b"".join(file.read_bytes() for file in site.folder.glob("cohortlife.db*"))
    assert all(key.count("\n") == 1 and key.strip().encode() not in stored for key in site.keys)
    listed = command("keys", "list", "--data-dir", site.folder).stdout.splitlines()
    assert [line.split()[1] for line in listed] == ["a", "b"]
    for named in (listed[0].split()[0], site.keys[1].strip()):
        assert command("keys", "revoke", named, "--data-dir", site.folder).returncode == 0
    for api in (site.first, site.second, site.anyone):
        refused(api.get("/v1/jobs"), 401)
    assert site.anyone.get("/readyz").is_success


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Host": "localhost.example.org:80"},
        {"Origin": "https://example.org"},
        {"Origin": "null"},
        {"Origin": "http://localhost:3000"},
    ],
)
def test_an_open_service_cannot_be_driven_by_a_web_page(api, headers):
    assert next(iter(headers)) in refused(api.post("/v1/fits", json={}, headers=headers), 403)


def test_its_own_docs_page_can_call_it(api):
    assert api.get("/v1/models", headers={"Origin": str(api.http.base_url)}).is_success


def test_without_a_key_it_does_not_listen_beyond_loopback(tmp_path):
    done = command("serve", "--host=0.0.0.0", "--port=0", f"--data-dir={tmp_path}")
    assert done.returncode == 1
    assert "keys create" in done.stderr
