import asyncio
import json
import re

import httpx
import pytest

from service.app import create_app
from tests.api import refused
from workers.backend import Backend
from workers.config import Config
from workers.logs import JsonFormatter


def test_a_harmless_request_id_is_kept(api):
    reply = api.get("/nowhere", headers={"X-Request-Id": "night-run.7"})
    assert reply.headers["x-request-id"] == "night-run.7"


@pytest.mark.parametrize("given", ["", "a b", '"><b>', "a" * 129])
def test_any_other_is_replaced(api, given):
    reply = api.get("/healthz", headers={"X-Request-Id": given})
    assert re.fullmatch("request_[0-9a-f]{24}", reply.headers["x-request-id"])


def test_requests_are_counted_by_template_and_never_by_a_callers_text(api):
    api.get("/v1/jobs/PRIVATE/summary?age=65")
    api.http.request("PURGE", "/PRIVATE")
    text = api.get("/metrics").text
    assert 'total{method="GET",route="/v1/jobs/{job_id}/summary",status="404"}' in text
    assert 'total{method="other",route="other",status="404"}' in text
    assert "PRIVATE" not in text


def test_a_crash_is_logged_under_the_id_of_its_reply(tmp_path, caplog):
    urls = {
        "database_url": f"sqlite:///{tmp_path}/db",
        "broker_url": f"redis+socket://{tmp_path}/none",
    }
    app = create_app(Backend(Config(**urls)))
    app.get("/crash")(lambda: 1 / 0)
    caplog.handler.setFormatter(JsonFormatter())
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")
    reply = asyncio.run(client.get("/crash"))
    refused(reply, 500)
    line = json.loads(caplog.text)
    assert line["request_id"] == reply.headers["x-request-id"]
    assert line["traceback"].endswith("ZeroDivisionError")
