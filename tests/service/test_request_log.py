import asyncio
import json
import re
from dataclasses import replace

import httpx
import pandas as pd
import pytest

from service.app import create_app
from service.runtime.scratch import scratch_service
from tests.api import Api, refused
from tests.populations import small_population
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


def test_no_member_data_reaches_the_log(capfd):
    member = {"id": "Zelda", "sex": "female", "birth_date": "1951-07-23", "pension": 7654321.25}
    member["retirement_age"] = 65
    faults = [{"birth_date": "1999-07-23"}, {"birth_date": "1951-07-32"}, {"pension": -7654321.25}]
    loudest = {"COHORTLIFE_LOG_LEVEL": "debug", "COHORTLIFE_LOG_FORMAT": "json"}
    with scratch_service(workers=1, environment=loudest) as service:
        api = Api(service.http)
        dataset = api.upload(replace(small_population(), sex="female"))
        whole = api.fit(dataset)["id"]
        short = api.fit(dataset, ages=[50, 80], closure={"method": "none"})["id"]

        def value(rows, fit=whole):
            basis = {"valuation_date": "2019-12-31", "interest": 0.03}
            files = {"members": ("Zelda.csv", pd.DataFrame(rows).to_csv(index=False))}
            yield api.post("/v1/valuations", data=basis | {"jobs.female": fit}, files=files)
            yield api.post(
                "/v1/valuations", json=basis | {"jobs": {"female": fit}, "members": rows}
            )

        for reply in value([member]):
            job = api.finish(reply.json())
            assert api.table(job, "members")["id"].tolist() == ["Zelda"]
        for reply in value([member], short):
            api.finish(reply.json(), "failed")
        for rows in ([member, member], *([member | fault] for fault in faults)):
            for reply in value(rows):
                refused(reply, 422)
    log = "".join(capfd.readouterr())
    assert log.count('"route": "/v1/valuations"') == 12
    assert "A unit is done." in log
    assert "A unit failed." in log
    assert not re.search("Zelda|-07-23|-07-32|7654321", log)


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
