"""Write a store of synthetic results, and what was served from it, for later releases to read.

    python -m tests.old_stores.write tests/old_stores

Run it before adding a migration or changing what is stored. Never replace an earlier pair of files.
"""

import io
import json
import lzma
import sqlite3
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from service import examples
from service.runtime.scratch import scratch_service
from tests.api import QUICK, Api
from tests.populations import period_population, small_population

BOOTSTRAP = {"replicates": 2, "paths": 2, "seed": 1}
PENSION = {"cohort": 1950, "age": 66, "interest": 0.02}
FIT_TABLES = (
    "life-table?cohort=1950",
    "summary",
    "rates?age=80",
    "improvement-scale?first_year=2016&last_year=2017",
    "parameters",
    "diagnostics",
)
TABLES = {
    "fit": (*FIT_TABLES, "residuals"),
    "bootstrap": (*FIT_TABLES, "scenarios?cohort=1950"),
    "relative": (*FIT_TABLES, "residuals", "scenarios?cohort=1950"),
    "li_lee": (*FIT_TABLES, "residuals"),
    "backtest": ("scores", "scores?by=origin"),
    "valuation": ("liability", "members", "cash-flows"),
    "value-at-risk": ("capital",),
}


def run_jobs(api):
    def run(route, **body):
        return api.finish(api.submit(route, **body))

    dataset = api.upload(replace(small_population(), sex="female"))
    fund = api.upload(replace(period_population(entrants=300, first_year=2006), sex="female"))
    fit = api.fit(dataset, {"name": "ensemble"}, last_cohort=1970)
    bootstrap = run("bootstraps", fit_id=fit["id"], **BOOTSTRAP)
    men = api.fit(api.upload(replace(small_population(1), sex="male")), bootstrap=BOOTSTRAP)
    valuation = examples.VALUATIONS["two members"]["value"]
    valuation = valuation | {"jobs": {"female": bootstrap["id"], "male": men["id"]}}
    group = {"name": "li_lee", "reference_dataset_id": api.upload(period_population(2))}
    backtest = {"models": [QUICK], "origins": [2008], "horizon": 4, "bootstrap": BOOTSTRAP}
    capital = {"annuities": [PENSION], "replicates": 25, "level": 80, "seed": 1}
    return {
        "fit": fit,
        "bootstrap": bootstrap,
        "relative": api.fit(fund, {"name": "relative", "reference_job_id": bootstrap["id"]}),
        "li_lee": api.fit(api.upload(period_population(3, first_year=1996)), group),
        "backtest": run("backtests", dataset_id=dataset, **backtest),
        "valuation": run("valuations", **valuation),
        "value-at-risk": run("value-at-risk", fit_id=fit["id"], **capital),
    }


def record(api, jobs):
    """Each request, with its reply."""
    fund = jobs["relative"]["settings"]["dataset_id"]
    paths = ["/v1/datasets", f"/v1/datasets/{fund}/cells", "/v1/jobs"]
    paths += [f"{jobs[kind]['links']['self']}/{name}" for kind in jobs for name in TABLES[kind]]
    requests = [{"method": "GET", "url": path} for path in paths]
    annuities = jobs["bootstrap"]["links"]["annuities"]
    requests.append({"method": "POST", "url": annuities, "json": {"annuities": [PENSION]}})
    return [(each, read(api, each)) for each in requests]


def read(api, request):
    reply = api.http.request(**request).raise_for_status()
    if reply.content.startswith(b"PAR1"):
        return pd.read_parquet(io.BytesIO(reply.content)).to_dict("list")
    return reply.json()


def write(folder):
    with tempfile.TemporaryDirectory() as scratch:
        with scratch_service(Path(scratch), workers=1) as service:
            api = Api(service.http)
            jobs = run_jobs(api)
            served = {"jobs": jobs, "replies": record(api, jobs)}
        store = Path(scratch, "cohortlife.db")
        with closing(sqlite3.connect(store, isolation_level=None)) as connection:
            connection.execute("DELETE FROM workers")  # it names this machine
            connection.execute("VACUUM")
            (number,) = connection.execute("SELECT version_num FROM alembic_version").fetchone()
        contents = {"db": store.read_bytes(), "json": json.dumps(served).encode()}
    for ending, content in contents.items():
        with lzma.open(folder / f"{number}.{ending}.xz", "xb") as file:
            file.write(content)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
