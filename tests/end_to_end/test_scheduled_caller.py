"""Callbacks and logs of a real service."""

import json

from standardwebhooks.webhooks import Webhook

from service.runtime.scratch import scratch_service
from tests.api import QUICK, Api, eventually, refused
from tests.populations import small_population
from tests.receiver import SECRET, receiving

MEMBERS = "id,sex,birth_year,pension,retirement_age\nPRIVATE,female,1950,1,65\n"


def submit_one_of_each(api, dataset, fit_id, url):
    bodies = {
        "fits": {"dataset_id": dataset, "model": QUICK},
        "bootstraps": {"fit_id": fit_id, "replicates": 2},
        "backtests": {"dataset_id": dataset, "models": [QUICK], "origins": [2005], "horizon": 5},
        "value-at-risk": {
            "fit_id": fit_id,
            "annuities": [{"cohort": 1950, "age": 65, "interest": 0.02}],
        },
    }
    replies = [api.post(f"/v1/{k}", json=v | {"callback_url": url}) for k, v in bodies.items()]
    form = {"jobs.female": fit_id, "valuation_date": "2015-01-01", "interest": 0.02}
    files = {"members": MEMBERS.encode()}
    return [*replies, api.post("/v1/valuations", data=form | {"callback_url": url}, files=files)]


def test_no_host_is_allowed_by_default(api, dataset):
    with receiving() as receiver:
        for reply in submit_one_of_each(api, dataset, "unread", receiver.origin):
            assert "COHORTLIFE_CALLBACK_HOSTS" in refused(reply, 422)
    assert receiver.got == []


def test_every_kind_of_job_calls_back_and_the_logs_tell_no_secret(capfd):
    with receiving() as receiver:
        settings = {"CALLBACK_HOSTS": receiver.origin, "CALLBACK_SECRET": SECRET, "LOG_FORMAT": ""}
        environment = {f"COHORTLIFE_{name}": value for name, value in settings.items()}
        with scratch_service(workers=1, environment=environment) as running:
            api = Api(running.http)
            api.http.headers["Authorization"] = "Bearer PRIVATE"
            dataset = api.upload(small_population())
            fit = api.fit(dataset)
            receiver.statuses = [503]
            replies = submit_one_of_each(api, dataset, fit["id"], f"{receiver.origin}/?k=PRIVATE")
            assert [reply.text for reply in replies if reply.status_code != 202] == []
            jobs = [reply.json() for reply in replies]
            for job in jobs:
                api.post(job["links"]["cancel"])
            eventually(
                lambda: {api.job(job)["callback"]["status"] for job in jobs} == {"delivered"}
            )

    messages = [Webhook(SECRET).verify(got.body, dict(got.headers)) for got in receiver.got]
    assert len(messages) == 6
    assert {message["data"]["id"] for message in messages} == {job["id"] for job in jobs}
    assert fit["callback"] is None

    logs = capfd.readouterr().err
    assert "PRIVATE" not in logs
    assert SECRET not in logs
    lines = [json.loads(line) for line in logs.splitlines()]
    (posted,) = (x for x in lines if x.get("request_id") == replies[0].headers["x-request-id"])
    assert (posted["job_id"], posted["route"], posted["status"]) == (jobs[0]["id"], "/v1/fits", 202)
    assert any((x["logger"], x.get("job_id")) == ("workers.runner", fit["id"]) for x in lines)
