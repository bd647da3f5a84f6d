"""Schemathesis on every route, with real ids and files so that it gets past validation.

Few generated requests make sense as a whole. So each is also sent in parts, laid over a valid one.
"""

import json
from collections import Counter, defaultdict

import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi import checks

from service.examples import dataset_body
from tests.populations import period_population
from tests.records import pensioners

JSON, FORM = "application/json", "multipart/form-data"
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
DATA = period_population(first_year=1996, first_age=80)
TABLE = b"age,qx\n98,0.3\n99,0.4\n100,1\n"
MODEL, SCENARIOS = {"name": "lee_carter"}, {"replicates": 2, "paths": 20, "seed": 1}
ANNUITIES = {"annuities": [{"cohort": 1930, "age": 85, "interest": 0.02}]}
MEMBER = {"id": "1", "sex": "female", "birth_year": 1930, "pension": 9, "retirement_age": 65}
MEMBER_FILE = f"{','.join(MEMBER)}\n{','.join(map(str, MEMBER.values()))}\n".encode()
KIND_BY_TABLE = {
    "scores": "backtests",
    "capital": "value-at-risk",
    "components": "components",
    "experience": "experience",
} | dict.fromkeys(
    ("liability", "members", "cash-flows", "sensitivities", "life-expectancies"), "valuations"
)


class Stock:
    """A dataset, a table and a finished job of each kind, and the bodies that made them."""

    def __init__(self, api):
        self.api = api
        self.dataset, self.table = api.upload(DATA), self.new_table()
        fit = {"dataset_id": self.dataset, "model": MODEL, "bootstrap": SCENARIOS}
        self.fit = api.finish(api.submit("fits", **fit))["id"]
        jobs, terms = {"female": self.fit}, {"valuation_date": "2015-12-31", "interest": 0.02}
        past = {"models": [MODEL], "origins": [2010], "horizon": 2, "bootstrap": SCENARIOS}
        submissions = {
            "bootstraps": {"fit_id": self.fit, **SCENARIOS},
            "bases": {"table_id": self.table, "base_year": 2012, "improvement": {"rate": 0.01}},
            "backtests": {"dataset_id": self.dataset, **past},
            "value-at-risk": {"fit_id": self.fit, "replicates": 200, **ANNUITIES},
            "valuations": {"members": [MEMBER], "jobs": jobs, **terms},
        }
        started = {kind: api.submit(kind, **body) for kind, body in submissions.items()}
        relative = {"name": "relative", "reference_job_id": self.fit}
        started["experience"] = api.submit("fits", dataset_id=self.dataset, model=relative)
        all_ages = api.upload(period_population(first_year=2006, first_age=0))
        three = {"name": "three_component_lee_carter"}
        started["components"] = api.submit("fits", dataset_id=all_ages, model=three)
        self.jobs = {kind: api.finish(job)["id"] for kind, job in started.items()}
        self.bodies = {f"/v1/{kind}": {"": body} for kind, body in submissions.items()}
        form = {"members": MEMBER_FILE, "jobs": json.dumps(jobs), **terms}
        self.bodies["/v1/valuations"]["file"] = form
        records = pensioners(300).to_csv(index=False).encode()
        study = {"study_start": "2015-01-01", "study_end": "2019-12-31"}
        self.bodies |= {
            "/v1/fits": {"": fit},
            "/v1/tables": {"file": {"file": TABLE}},
            "/v1/jobs/{job_id}/annuities": {"": ANNUITIES},
            "/v1/datasets": {
                "": dataset_body("Synthetic", DATA),
                "file": {"table": DATA.cells().drop(columns="cohort").to_csv(index=False).encode()},
                "records": {"records": records, **study},
            },
        }

    def new_table(self):
        return self.api.post("/v1/tables", files={"file": TABLE}).raise_for_status().json()["id"]

    def valid(self, method, path):
        """By the name of its variant, the query and body of each request that must succeed."""
        table = path.rpartition("/")[2]
        if method == "POST" and table != "cancel":
            return {name: ({}, body) for name, body in self.bodies[path].items()}
        if table == "changes":
            return {
                "": ({"since": self.fit, "age": 99}, None),
                "valuations": ({"since": self.jobs["valuations"]}, None),
            }
        on_bases = table in ("life-table", "summary", "rates", "improvement-scale")
        others = self.jobs if table == "report" else ["bases"] * on_bases
        query = {"age": 99} if table == "summary" else {}
        return dict.fromkeys(["", *others] if method == "GET" else [""], (query, None))

    def ids(self, method, path, variant):
        """What a request deletes or cancels is made for it."""
        table = path.rpartition("/")[2]
        is_spent = method == "DELETE" or table == "cancel"
        if "{dataset_id}" in path:
            return {"dataset_id": self.api.upload(DATA) if is_spent else self.dataset}
        if "{table_id}" in path:
            return {"table_id": self.new_table() if is_spent else self.table}
        if is_spent:
            long = {"fit_id": self.fit, "replicates": 5000, "paths": 1}
            return {"job_id": self.api.submit("bootstraps", **long)["id"]}
        job = self.jobs.get(KIND_BY_TABLE.get(table, variant), self.fit)
        return {"job_id": job} if "{job_id}" in path else {}

    def with_real_ids(self, value, name=""):
        if isinstance(value, dict):
            is_of_ids = name in ("jobs", "compare_with", "populations")
            return {k: self.with_real_ids(v, name if is_of_ids else k) for k, v in value.items()}
        if isinstance(value, list):
            return [self.with_real_ids(each, name) for each in value]
        if isinstance(value, str):
            if name.endswith(("dataset_id", "peers", "populations")):
                return self.dataset
            if name.endswith(("job_id", "fit_id", "since", "jobs", "compare_with")):
                return self.fit
        return self.table if name == "table_id" and isinstance(value, str) else value


def fuzz(api, examples, with_invalid=False):
    """The statuses that each route answered with, and a text for each failed check."""
    stock, outcomes, failures = Stock(api), defaultdict(Counter), []
    schema = schemathesis.openapi.from_dict(api.get("/openapi.json").json())
    modes = list(GenerationMode) if with_invalid else [GenerationMode.POSITIVE]
    for operation in (each.ok() for each in schema.get_all_operations()):
        method, path = operation.method.upper(), operation.path
        cases = [case for mode in modes for case in _generated(operation, mode, examples)]
        for variant, (query, body) in stock.valid(method, path).items():
            route = f"{method} {path}" + f" as {variant}" * bool(variant)
            media_type = None if body is None else FORM if variant else JSON
            for request in _blends(stock, cases, query, body, media_type):
                case = operation.Case(path_parameters=stock.ids(method, path, variant), **request)
                reply = case.call(base_url=str(api.http.base_url), timeout=180)
                outcomes[route][reply.status_code] += 1
                try:
                    case.validate_response(reply, checks=CHECKS)
                except FailureGroup as group:
                    failures.append(f"{route} {request!r:.1500}: {group.exceptions!r:.600}")
                if reply.status_code == 202:
                    api.post(reply.json()["links"]["self"] + "/cancel")
    return outcomes, failures


def _generated(operation, mode, examples):
    cases = []
    if mode is GenerationMode.NEGATIVE and not (operation.query or operation.body):
        return cases

    @seed(1)
    @settings(
        max_examples=examples,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy(generation_mode=mode))
    def collect(case):
        cases.append(case)

    collect()
    return cases


def _blends(stock, cases, query, body, media_type):
    """The valid request, then each case whole, then each of its fields in the valid request."""
    valid = {"query": query} | ({"body": body, "media_type": media_type} if body else {})
    blends = [valid]
    for case in cases:
        made = {"query": dict(case.query or {})}
        if body and case.media_type == media_type and isinstance(case.body, dict):
            made["body"] = case.body
        made = stock.with_real_ids(made)
        blends.append(valid | made | {"query": made["query"] | query})
        for part, fields in made.items():
            blends += [valid | {part: valid[part] | {name: fields[name]}} for name in fields]
    return {repr(each): each for each in blends}.values()
