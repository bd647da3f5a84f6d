"""Prefixes, methods, and the settings for a proxy."""

from contextlib import closing, contextmanager

import pytest
from fastapi.testclient import TestClient
from pydantic import ValidationError

from service.access import refuse_open_service
from service.app import create_app
from tests.api import refused
from workers.backend import Backend
from workers.config import Config
from workers.errors import StoreError


@contextmanager
def backend_in(folder, **settings):
    urls = {"database_url": f"sqlite:///{folder}/db", "broker_url": f"redis+socket://{folder}/none"}
    backend = Backend(Config(**urls, **settings))
    with closing(backend.database):
        backend.database.migrate()
        yield backend


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    with backend_in(tmp_path_factory.mktemp("store")) as backend:
        yield TestClient(create_app(backend), "http://localhost")


@pytest.mark.parametrize(
    ("path", "methods"),
    [
        ("/v1/datasets", "GET, POST"),
        ("/v1/jobs/job_1", "DELETE, GET"),
        ("/v1/jobs/job_1/cancel", "POST"),
        ("/healthz", "GET, HEAD"),
    ],
)
def test_allow_lists_every_method_of_the_path(http, path, methods):
    reply = http.put(path)
    refused(reply, 405)
    assert reply.headers["allow"] == methods


@pytest.mark.parametrize(
    ("path", "status"), [("/healthz", 200), ("/readyz", 503), ("/metrics", 200)]
)
def test_head_answers_as_get_does(http, path, status):
    head, get = http.head(path), http.get(path)
    assert head.status_code == get.status_code == status
    assert head.headers["content-type"] == get.headers["content-type"]


@pytest.mark.parametrize("prefix", ["/a/b.c/", "/v1", "/v1/mortality", "/health"])
def test_a_prefix_may_begin_like_a_route(tmp_path, prefix):
    with backend_in(tmp_path, root_path=prefix) as backend:
        http, prefix = TestClient(create_app(backend), "http://localhost"), prefix.rstrip("/")
        for start in ("", prefix):
            assert http.get(f"{start}/v1/jobs").json()["rows"] == []
            assert http.get(f"{start}/healthz").is_success
            assert http.get(start or "/").url.path == f"{prefix}/docs"


@pytest.mark.parametrize(
    "setting",
    [{"root_path": each} for each in ("a", "//a", "/a b", "/a/..", "/a?b", "/'", "https://a/b")]
    + [{"trusted_proxies": each} for each in ("*", "proxy.internal", "10.0.0.1/8")],
)
def test_a_bad_setting_is_refused(setting):
    with pytest.raises(ValidationError, match=next(iter(setting))):
        Config(database_url="", broker_url="", **setting)


def test_without_a_key_a_proxy_on_this_machine_is_still_served(http):
    assert http.get("/v1/jobs", headers={"X-Forwarded-For": "192.0.2.1"}).status_code == 200


def test_without_a_key_it_does_not_start_with_trusted_proxies(tmp_path):
    with (
        backend_in(tmp_path, trusted_proxies="127.0.0.1, ::1") as backend,
        pytest.raises(StoreError, match="keys create"),
    ):
        refuse_open_service(backend, "127.0.0.1")
