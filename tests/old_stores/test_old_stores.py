"""Stores that earlier versions wrote still serve what they served then. `write.py` makes them."""

import json
import lzma
from contextlib import closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import update

from service.app import create_app
from tests.api import Api
from tests.old_stores.write import BOOTSTRAP, read
from workers.backend import Backend
from workers.config import Config
from workers.runner import run_next_unit
from workers.store.archive import unpack
from workers.store.engines import sqlite_url
from workers.store.schema import jobs
from workers.store.turns import next_unit

STORES = sorted(Path(__file__).parent.glob("*.db.xz"))


@pytest.fixture(params=STORES, ids=lambda store: store.name)
def old(request, tmp_path):
    """The migrated store, a client of it, and the record of what it served."""
    file, record = tmp_path / "store.db", request.param.with_suffix("").with_suffix(".json.xz")
    file.write_bytes(lzma.decompress(request.param.read_bytes()))
    broker_url = f"redis+socket://{tmp_path}/none"
    backend = Backend(Config(database_url=sqlite_url(file), broker_url=broker_url))
    with closing(backend.database), TestClient(create_app(backend), "http://localhost") as http:
        backend.database.migrate()
        http.headers["Authorization"] = f"Bearer {backend.keys.create('first')}"
        yield backend, Api(http), json.loads(lzma.decompress(record.read_bytes()))


def assert_keeps(now, then, where):
    """A reply may gain fields, but loses and changes none."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), where
        for name in then:
            assert_keeps(now[name], then[name], f"{where} {name}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for pair in zip(now, then, strict=True):
            assert_keeps(*pair, where)
    elif now != then:
        # Scenarios are held in single precision, whose last bit depends on the processor.
        assert now == pytest.approx(then, rel=1e-5, abs=1e-9), where


def test_every_kind_of_result_reads_as_it_did(old):
    _, api, served = old
    for request, then in served["replies"]:
        assert_keeps(read(api, request), then, request["url"])
    for job in served["jobs"].values():
        report = api.get(f"{job['links']['self']}/report")
        assert "<table" in report.raise_for_status().text


def test_a_setting_that_a_stored_job_lacks_takes_its_default(old):
    """As if these fields had been added after the jobs were stored."""
    backend, api, served = old
    lacking = {"value-at-risk": "level", "valuation": "pairing", "fit": "bootstrap"}
    with backend.database.writing() as connection:
        for kind, name in lacking.items():
            job = served["jobs"][kind]
            rest = {key: value for key, value in job["settings"].items() if key != name}
            connection.execute(update(jobs).filter_by(id=job["id"]).values(settings=rest))

    def meta(kind, table):
        links = served["jobs"][kind]["links"]
        assert "<table" in api.get(links["report"]).raise_for_status().text
        return api.get(links[table]).raise_for_status().json()["meta"]

    assert meta("value-at-risk", "capital")["level"] == 99.5
    assert meta("valuation", "liability")["pairing"] == "rank"
    assert meta("fit", "summary")["model"] == "ensemble"


def test_a_score_that_an_old_backtest_did_not_measure_is_empty(old):
    _, api, served = old
    for by in ("horizon", "origin"):
        scores = api.table(served["jobs"]["backtest"], "scores", by=by)
        assert scores[["gini_rmse", "kl_divergence"]].isna().all(axis=None)


def test_an_old_fit_can_be_bootstrapped(old):
    backend, api, served = old
    fit = served["jobs"]["fit"]
    job = api.submit("bootstraps", fit_id=fit["id"], **BOOTSTRAP)
    while next_unit(backend.database):
        run_next_unit(backend)
    assert api.job(job)["status"] == "succeeded"
    summary = api.table(job, "summary")
    assert summary.ex.tolist() == pytest.approx(api.table(fit, "summary").ex.tolist())
    assert summary.ex_upper_95.iloc[-1] > summary.ex_lower_95.iloc[-1]


def test_an_old_valuation_has_sensitivities_and_can_be_compared(old):
    _, api, served = old
    job = served["jobs"]["valuation"]
    higher, lower = api.table(job, "sensitivities").relative_change[:2]
    duration = api.table(job, "liability").duration[0] / (1 + job["settings"]["interest"])
    assert (lower - higher) / 0.01 == pytest.approx(duration, rel=0.01)
    assert api.table(job, "changes", since=job["id"]).change.tolist() == [0, 0, 0, 0]


def test_a_member_stored_with_half_a_character_is_served_with_it_spelt_out(old, monkeypatch):
    _, api, served = old

    def as_the_release_took_it(content):
        arrays, ids = unpack(content)
        return arrays, ["a\ud800", *ids[1:]]

    monkeypatch.setattr("workers.kinds.valuation.unpack", as_the_release_took_it)
    job = next(job for job in served["jobs"].values() if job["kind"] == "valuation")
    assert api.table(job, "members").id[0] == "a\\ud800"
    for path in ("report", *(f"members?format={each}" for each in ("csv", "xlsx", "parquet"))):
        assert api.get(f"{job['links']['self']}/{path}").is_success
