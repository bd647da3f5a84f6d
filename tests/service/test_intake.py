"""Bodies come in after the key, within bounds and in turns."""

import hashlib
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import anyio
import httpx
import pytest
import uvicorn

from service import intake, submitter
from service.app import create_app
from service.examples import dataset_body
from tests.api import eventually, refused
from tests.populations import small_population
from workers.backend import Backend
from workers.config import Config
from workers.store.engines import sqlite_url

JSON = {"content-type": "application/json"}
LARGE = json.dumps(dataset_body("Large", small_population())) + " " * intake.SMALL_BYTES
ANNUITY = {"cohort": 1950, "age": 65, "interest": 0.02}
MEMBER = {"id": "1", "sex": "female", "birth_year": 1950, "pension": 1, "retirement_age": 65}
TERMS = {"jobs": "job", "valuation_date": "2020-01-01", "interest": 0}


@pytest.fixture(scope="module")
def tenants(tmp_path_factory):
    """Clients with the keys of two tenants, on an API with no workers."""
    folder = tmp_path_factory.mktemp("intake")
    urls = {"database_url": sqlite_url(folder / "db"), "broker_url": f"redis+socket://{folder}/no"}
    backend = Backend(Config(**urls))
    backend.database.migrate()
    server = uvicorn.Server(uvicorn.Config(create_app(backend), port=0, log_config=None))
    (thread := threading.Thread(target=server.run)).start()
    with ExitStack() as stack:
        stack.callback(backend.database.close)
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)
        eventually(lambda: server.started)
        url = f"http://127.0.0.1:{server.servers[0].sockets[0].getsockname()[1]}"
        keys = [{"Authorization": f"Bearer {backend.keys.create(name)}"} for name in "ab"]
        clients = [httpx.Client(base_url=url, headers=k, timeout=60, trust_env=False) for k in keys]
        yield [stack.enter_context(client) for client in clients]


def unfinished(http, path, key, sent=b""):
    """A connection that has promised a large body, and sent only part of it."""
    line = socket.create_connection((http.base_url.host, http.base_url.port), timeout=60)
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: {key}\r\n"
    head += "Content-Type: application/json\r\nContent-Length: 1000000\r\n\r\n"
    line.sendall(head.encode() + sent)
    return closing(line)


def test_every_route_checks_the_key_before_it_reads_the_body(tenants):
    paths = tenants[0].get("/openapi.json").json()["paths"]
    posts = [path for path in paths if "post" in paths[path]]
    assert len(posts) >= 10
    for path in posts:
        with unfinished(tenants[0], path.format(job_id="x"), "Bearer wrong") as line:
            assert line.recv(12) == b"HTTP/1.1 401", path


def test_stalled_senders_hold_up_no_one(tenants):
    first, second = tenants
    with ExitStack() as stack:
        for _ in range(intake.RECEIVED_AT_ONCE + 2):
            part = b" " * (intake.SMALL_BYTES + 1)
            key = first.headers["authorization"]
            stack.enter_context(unfinished(first, "/v1/datasets", key, part))
        assert second.post("/v1/datasets", content=LARGE, headers=JSON).status_code == 201
        refused(first.post("/v1/fits", json={"dataset_id": "x"}), 404)
    assert first.post("/v1/datasets", content=LARGE, headers=JSON).status_code == 201


def test_a_sender_that_stalls_is_sent_away(tenants, monkeypatch):
    monkeypatch.setattr(intake, "PATIENCE_SECONDS", 0.1)
    with unfinished(tenants[0], "/v1/fits", tenants[0].headers["authorization"], b"{") as line:
        assert line.recv(12) == b"HTTP/1.1 408"


def test_a_tenants_large_bodies_are_read_one_at_a_time_and_off_the_loop(tenants, monkeypatch):
    (first, second), parse, begun, go_on = tenants, intake.parse_json, [], threading.Event()

    def held_up(content, config):
        if content.endswith(b"\n"):
            begun.append(len(content))
            go_on.wait(60)
        return parse(content, config)

    monkeypatch.setattr(intake, "parse_json", held_up)
    with ThreadPoolExecutor(4) as pool:
        body = {"content": LARGE + "\n", "headers": JSON}
        waiting = [pool.submit(first.post, "/v1/datasets", **body) for _ in range(4)]
        try:
            eventually(lambda: begun)
            assert second.post("/v1/datasets", content=LARGE, headers=JSON).status_code == 201
            assert len(begun) == 1
        finally:
            go_on.set()
        assert [each.result().status_code for each in waiting] == [201] * 4


def test_tenants_alternate_and_few_bodies_are_held():
    turns, order, held = intake.Turns(), [], []

    async def read(tenant):
        async with turns.to_read(tenant):
            order.append(tenant)
            held.append(tenant)
            await anyio.sleep(0.001)
            assert len(held) <= intake.READ_AT_ONCE
            held.remove(tenant)

    async def crowd():
        async with anyio.create_task_group() as group:
            for tenant in [1] * 5 + [2] * 5 + [3]:
                group.start_soon(read, tenant)

    anyio.run(crowd)
    assert order[:3] == [1, 2, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"∀": 0, "model": {f"{i}": {"a": 0} for i in range(1001)}}, "1,000 keys"),
        ({"peers": ["x"] * 100_001}, "in one list"),
        ({"peers": [[]] * 100_001}, "100,000 lists"),
    ],
)
def test_what_would_keep_the_parser_busy_is_refused_unparsed(tenants, body, cause, encoding):
    content = json.dumps(body, ensure_ascii=False).encode(encoding)
    assert cause in refused(tenants[0].post("/v1/fits", content=content, headers=JSON), 413)


def test_few_faults_are_listed_and_each_is_where_it_was(tenants):
    bad = ANNUITY | dict.fromkeys(map(str, range(500)))
    body = {"annuities": [ANNUITY] * 47 + [bad] * 200}
    errors = tenants[0].post("/v1/jobs/x/annuities", json=body).json()["errors"]
    assert [each["location"] for each in errors] == [f"annuities.47.{i}" for i in range(20)]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("&".join(f"{i}=" for i in range(1001)), "1,000 values"),
        ("cohort=" + "x%2C" * 1001, "1,000 values"),
        ("population=a%00", "population: this text holds a NUL"),
    ],
    ids=["names", "list", "NUL"],
)
def test_a_query_is_checked_too(tenants, query, cause):
    assert cause in refused(tenants[0].get(f"/v1/jobs/x/rates?{query}"), 422)


@pytest.mark.parametrize(("text", "cause"), [("a\ud800", "surrogate"), ("a\0", "NUL")], ids=ascii)
def test_text_that_cannot_be_stored_is_refused_in_json_and_in_forms(tenants, text, cause):
    for path, body in [
        ("fits", {"dataset_id": text}),
        ("fits", {"populations": {text: "x"}}),
        ("datasets", json.loads(LARGE) | {"name": text}),
        ("valuations", TERMS | {"members": [MEMBER | {"id": text}]}),
        ("valuations", TERMS | {"members": [MEMBER | {text: 1}]}),
    ]:
        reply = tenants[0].post(f"/v1/{path}", content=json.dumps(body), headers=JSON)
        assert cause in refused(reply, 422)
    for path, file, fields in [
        ("datasets", "table", {"select": json.dumps({"geo": text})}),
        ("datasets", "table", {"labels": json.dumps({text: "0"})}),
        ("valuations", "members", TERMS | {"jobs": json.dumps({"female": text})}),
    ]:
        reply = tenants[0].post(f"/v1/{path}", files={file: b"1"}, data=fields)
        assert cause in refused(reply, 422)
    reply = tenants[0].post("/v1/tables", files={"file": b"1"}, data={"name": "a\0"})
    assert "NUL" in refused(reply, 422)


def test_an_idempotency_key_has_the_digest_that_was_stored():
    parts = ("/v1/fits", {"b": [0.1, 1e22, None, "å"] * 5000, "a": {"z": True}})
    whole = json.dumps(parts, sort_keys=True).encode()
    assert submitter._digest(*parts) == hashlib.sha256(whole).hexdigest()
