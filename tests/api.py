"""A thin client for tests. It returns replies as they came, so that tests can judge them."""

import time

import pandas as pd

from service.examples import dataset_body

QUICK = {"name": "pspline", "smoothing": {"age": 100, "cohort": 1000}}


class Api:
    def __init__(self, http):
        self.http = http
        self.get, self.post, self.delete = http.get, http.post, http.delete

    def upload(self, surface):
        reply = self.post("/v1/datasets", json=dataset_body("Synthetic", surface))
        return reply.raise_for_status().json()["id"]

    def submit(self, route, **body):
        reply = self.post(f"/v1/{route}", json=body)
        assert reply.status_code == 202, reply.text
        return reply.json()

    def job(self, job, **params):
        return self.get(job["links"]["self"], params=params).raise_for_status().json()

    def finish(self, job, status="succeeded"):
        job = self.job(job, wait=150)
        assert job["status"] == status, job
        return job

    def fit(self, dataset_id, model=QUICK, **body):
        return self.finish(self.submit("fits", dataset_id=dataset_id, model=model, **body))

    def table(self, job, name, **params):
        reply = self.get(f"{job['links']['self']}/{name}", params=params)
        assert reply.status_code == 200, reply.text
        return pd.DataFrame(reply.json()["rows"])


def refused(reply, status):
    """The text of a problem document with this status."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    problem = reply.json()
    assert problem["status"] == status
    assert problem["type"].startswith("urn:cohortlife:problem:")
    return " ".join(
        [problem["detail"], *(f"{e['location']} {e['message']}" for e in problem["errors"])]
    )


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return found
