"""Bases through the routes, the client and the command."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cohortlife
from cohortlife.client import Client
from service import examples
from service.cli import app
from tests.api import QUICK, refused
from tests.populations import nation, period_population

pytestmark = pytest.mark.filterwarnings("ignore::cohortlife.CohortlifeWarning")

AGES = np.arange(50, 121)
QX = np.append(np.minimum(2e-5 * 1.1 ** AGES[:-1], 0.5).round(6), 1)
TABLE = pd.DataFrame({"age": AGES, "qx": QX}).to_csv(index=False).encode()
SCALE = b"age,improvement\n60,0.02\n61,0.02\n"
BOOTSTRAP = {"replicates": 5, "paths": 8, "seed": 2}
ANNUITY = {"cohort": 1961, "age": 65, "interest": 0.03}
MEMBERS = """id,sex,birth_date,pension,retirement_age,status
1,M,1961-01-01,1,65,pensioner
2,M,1961-01-01,1,65,ill_health
"""


def annuity(rate, multiplier=1.0):
    """ANNUITY on TABLE, as a table of 2012."""
    qx = multiplier * QX[15:-1] * (1 - rate) ** (1961 + AGES[15:-1] - 2012)
    return np.r_[1, np.cumprod(1 - qx)] @ 1.03 ** -np.arange(56.0)


def upload(api, content):
    return api.post("/v1/tables", files={"file": content}).raise_for_status().json()["id"]


def submit(api, table, **body):
    body = {"base_year": 2012, "improvement": {"rate": 0.01}} | body
    return api.finish(api.submit("bases", table_id=table, **body))


@pytest.fixture(scope="module")
def table(api):
    return upload(api, TABLE)


def test_a_basis_serves_its_links_after_its_tables_are_deleted(api):
    ids = [upload(api, TABLE), upload(api, SCALE)]
    job = submit(api, ids[0], improvement={"table_id": ids[1]}, multiplier=0.9, sex="male")
    assert api.finish(api.submit("bases", **job["settings"]))["settings"] == job["settings"]
    for each in ids:
        assert api.delete(f"/v1/tables/{each}").status_code == 204
    links = job["links"]
    for name in ("life_table", "summary", "rates", "improvement_scale"):
        assert api.get(links[name]).json()["meta"]["sex"] == "male"
    assert "90% of those" in api.get(links["report"]).text
    rows = api.post(links["annuities"], json={"annuities": [ANNUITY]}).json()["rows"]
    assert rows[0]["value"] == pytest.approx(annuity(0.02, 0.9), rel=1e-12)
    assert api.table(job, "life-table", year=2012).qx.tolist() == [*0.9 * QX[:-1], 1]


def test_what_a_basis_cannot_do_is_refused_with_the_cause(api, table):
    job = api.finish(api.submit("bases", **examples.BASES["flat"]["value"] | {"table_id": table}))
    for route, body in (("bootstraps", {}), ("value-at-risk", {"annuities": [ANNUITY]})):
        reply = api.post(f"/v1/{route}", json={"fit_id": job["id"], **body})
        assert "no deaths to resample" in refused(reply, 409)
    for name in ("parameters", "residuals", "diagnostics"):
        assert "fitted model" in refused(api.get(f"{job['links']['self']}/{name}"), 409)
    assert "`improvement` is a fit" in api.get(job["links"]["scenarios"]).text
    for improvement, status, cause in [
        ({}, 422, "only one"),
        ({"rate": 0.01, "table_id": table}, 422, "only one"),
        ({"rate": 1.5}, 422, "improvement.rate"),
        ({"table_id": table}, 422, "where an improvement scale is needed"),
        ({"table_id": "table_1"}, 404, "no table"),
        ({"job_id": "job_1"}, 404, "no job"),
        ({"job_id": ""}, 404, "no job"),
    ]:
        body = {"table_id": table, "base_year": 2012, "improvement": improvement}
        assert cause in refused(api.post("/v1/bases", json=body), status)


def test_a_basis_on_a_fit_stands_where_a_fit_does(api, service, table):
    fit = api.fit(api.upload(nation()), bootstrap=BOOTSTRAP)
    with Client(str(service.http.base_url)) as client:
        job = client.basis(table, base_year=2005, improvement=fit["id"]).wait().state
    in_process = cohortlife.fit(nation(), QUICK, bootstrap=BOOTSTRAP)
    basis = cohortlife.basis(cohortlife.read_table(TABLE), base_year=2005, improvement=in_process)
    assert api.table(job, "summary", cohort=1950).equals(basis.summary(cohort=1950))
    assert job["id"] in refused(api.delete(fit["links"]["self"]), 409)

    fund = period_population(entrants=300, first_year=2006)
    model = {"name": "relative", "reference_job_id": job["id"]}
    adjusted = api.fit(api.upload(fund), model, ages=[60, 90])
    expected = cohortlife.fit(fund, "relative", reference=basis, ages=(60, 90)).summary(65)
    assert api.table(adjusted, "summary").equals(expected)

    pension = ANNUITY | {"cohort": 1945}
    spouse = {"cohort": 1948, "age": 62, "benefit": "joint_life"}
    body = {"annuities": [pension | {"second_life": spouse | {"job_id": job["id"]}}]}
    [row] = api.post(fit["links"]["annuities"], json=body).json()["rows"]
    couple = in_process.annuities([pension | {"second_life": spouse}], second_lives=basis)
    assert row["value_upper_95"] == couple.value_upper_95[0]
    assert len(api.table(job, "changes", since=fit["id"]))


@pytest.fixture(params=["here", "on a service"])
def run(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COHORTLIFE_URL", raising=False)
    monkeypatch.setattr("service.commands.analyses.ONE_THREAD", {})
    for name, content in (("q.csv", TABLE), ("i.csv", SCALE), ("members.csv", MEMBERS.encode())):
        Path(name).write_bytes(content)
    where = []
    if request.param != "here":
        where = ["--url", str(request.getfixturevalue("service").http.base_url)]
    return lambda line: CliRunner().invoke(app, shlex.split(line) + where, catch_exceptions=False)


def printed(done):
    assert done.exit_code == 0, done.output
    return pd.read_csv(io.StringIO(done.stdout))


def test_the_command_prints_a_basis(run):
    line = "basis q.csv --base-year 2012 --sex male --improvement"
    found = printed(run(f"{line} i.csv --result rates --age 70 --year 2014"))
    assert found.qx.tolist() == pytest.approx([QX[20] * 0.98**2])
    assert "fall by 1.5% a year" in run(f"{line} 0.015 --result report").stdout
    assert "is no file" in run(f"{line} 1.5%").stderr


def test_the_command_values_a_scheme_on_bases(run):
    healthy = {"table": "q.csv", "base_year": 2012, "improvement": "i.csv"}
    bases = {"male": healthy, "ill_health.male": healthy | {"multiplier": 1.5, "improvement": 0}}
    Path("bases.json").write_text(json.dumps(bases))
    line = "value-scheme --members members.csv --valuation-date 2026-01-01 --interest 0.03 --bases"
    found = printed(run(f"{line} bases.json --result members"))
    assert found.liability.tolist() == pytest.approx([annuity(0.02), annuity(0, 1.5)])
    assert "150% of those" in run(f"{line} bases.json --result report").stdout
    assert "--model is for a fit" in run(f"{line} bases.json --model cbd").stderr
    assert "male in --bases" in run(f"{line} '{json.dumps({'female': healthy})}'").stderr
    assert "base_year" in run(f"""{line} '{{"male": {{"table": "q.csv"}}}}'""").stderr


def test_the_command_improves_a_table_by_its_own_fit(run):
    data = period_population(first_year=1996)
    data.cells().drop(columns="cohort").to_csv("data.csv", index=False)
    bases = {"male": {"table": "q.csv", "base_year": 2012, "improvement": "fit"}}
    terms = "--members members.csv --valuation-date 2026-01-01 --interest 0.03 --result members"
    found = printed(
        run(f"value-scheme data.csv --sex male --model cbd {terms} --bases '{json.dumps(bases)}'")
    )
    fit = cohortlife.fit(cohortlife.read("data.csv", sex="male"), "cbd")
    basis = cohortlife.basis(cohortlife.read_table(TABLE), base_year=2012, improvement=fit)
    assert found.liability[0] == pytest.approx(basis.annuities([ANNUITY]).value[0])
