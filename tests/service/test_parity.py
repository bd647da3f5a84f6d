"""Each route and field of the OpenAPI document has its like in the library, client and command.

A new route fails here until it is given all three. A field has the same name in each, but for the
few that are listed with their reason.
"""

import inspect
import json
import re
from pathlib import Path

import httpx
import pytest
from typer.main import get_command

import cohortlife
from cohortlife.client import Client, Job
from service.catalogue import BACKTEST, BASIS, FIT, OFFERS, VALUATION, VALUE_AT_RISK
from service.cli import app
from service.commands.output import queries_of

DOCUMENT = json.loads((Path(__file__).parents[2] / "openapi/openapi.json").read_text())
OPERATIONS = {
    each["operationId"]: each | {"method": method.upper(), "path": path}
    for path, methods in DOCUMENT["paths"].items()
    for method, each in methods.items()
    if path.startswith("/v1/")  # the rest are for probes and Prometheus
}
DATASET, TABLE, JOB = "dataset_1", "table_1", "job_1"

# operation: (the library's function, the command, the client's method, its first arguments)
# The library keeps nothing, so it has nothing to list, get, cancel or delete.
WAYS = {
    "create_dataset": (cohortlife.read, "datasets upload", "upload", []),
    "list_datasets": (None, "datasets list", "datasets", []),
    "get_dataset": (None, "datasets get", "get", [DATASET]),
    "delete_dataset": (None, "datasets delete", "delete", [DATASET]),
    "get_cells": (cohortlife.Surface.cells, "datasets cells", "download_cells", [DATASET]),
    "create_table": (cohortlife.read_table, "tables upload", "upload_table", []),
    "list_tables": (None, "tables list", "tables", []),
    "get_table": (None, "tables get", "get", [TABLE]),
    "delete_table": (None, "tables delete", "delete", [TABLE]),
    "get_table_cells": (cohortlife.StandardTable.cells, "tables cells", "download_cells", [TABLE]),
    "create_fit": (cohortlife.fit, "fit", "fit", []),
    "create_bootstrap": (cohortlife.Projection.bootstrap, "bootstrap", "bootstrap", [JOB]),
    "create_basis": (cohortlife.basis, "basis", "basis", []),
    "create_backtest": (cohortlife.backtest, "backtest", "backtest", []),
    "create_value_at_risk": (
        cohortlife.Projection.value_at_risk,
        "value-at-risk",
        "value_at_risk",
        [JOB],
    ),
    "create_valuation": (cohortlife.value_scheme, "value-scheme", "value_scheme", []),
    "list_jobs": (None, "jobs list", "jobs", []),
    "get_job": (None, "jobs get", "job", [JOB]),
    "delete_job": (None, "jobs delete", "delete", [JOB]),
    "cancel_job": (None, "jobs cancel", "cancel", []),
    "list_models": (cohortlife.list_models, "models", "models", []),
}
# What serves each kind of job's results: the command, and the library's class.
RESULTS = [
    (FIT, "fit", cohortlife.Projection),
    (BASIS, "basis", cohortlife.Basis),
    (BACKTEST, "backtest", cohortlife.Backtest),
    (VALUATION, "value-scheme", cohortlife.Valuation),
    (VALUE_AT_RISK, "value-at-risk", None),  # the library returns the table itself
]
# The library takes objects for ids, and returns DataFrames for files.
IN_LIBRARY = {"dataset_id": "data", "populations": "data", "table_id": "table", "fit_id": "self"}
IN_LIBRARY |= {"jobs": "projections"}
ONLY_ON_A_SERVICE = {"callback_url", "idempotency_key", "format", "name"}
# A flag that is repeated is singular, and one whose name is taken says whose it is.
AS_FLAGS = {"peers": "peer", "models": "model", "data": "table", "jobs": "bases"}
AS_FLAGS_OF = {"value-scheme": {"decimal": "members_decimal", "labels": "members_labels"}}
CURSOR = {"cursor"}  # the client and the command follow it themselves


def fields(operation, media_type=None):
    """Those of its query, and of its form or else its JSON."""
    listed = operation.get("parameters", [])
    found = {each["name"].lower().replace("-", "_") for each in listed if each["in"] != "path"}
    if content := operation.get("requestBody", {}).get("content"):
        schema = content[media_type or max(content)]["schema"]
        if "$ref" in schema:
            schema = DOCUMENT["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        found |= set(schema["properties"])
    return found - {"x_request_id"}


def arguments(function):
    return set(inspect.signature(function).parameters)


def flags(words):
    command = get_command(app)
    for word in words.split():
        command = command.commands[word]
    return {option.name for option in command.params}


def result_operation(route):
    (found,) = (each for each in OPERATIONS.values() if each["path"].endswith(f"}}/{route}"))
    return found


@pytest.fixture
def client():
    """Its requests go no further than the list `sent`."""
    links = {route.replace("-", "_"): "" for offer in OFFERS for route in offer.routes}
    state = {"id": JOB, "status": "succeeded", "warnings": [], "links": links}

    def reply(request):
        request.read()
        made.sent.append(request)
        return httpx.Response(200, json=state | {"rows": [], "meta": {"next_cursor": None}})

    with Client() as made:
        made.close()
        made._http = httpx.Client(base_url="http://mock/v1", transport=httpx.MockTransport(reply))
        made.sent = []
        yield made


def assert_sent(client, operation, names):
    request = client.sent[-1]
    assert request.method == operation["method"]
    assert re.fullmatch(re.sub(r"{\w+}", r"\\w+", operation["path"]), request.url.path)
    sent = {*request.url.params, *(name.replace("-", "_") for name in request.headers)}
    assert names <= sent | set(re.findall(r'"(\w+)"', request.content.decode()))


def test_every_route_is_accounted_for():
    results = {result_operation(route)["operationId"] for each in OFFERS for route in each.routes}
    assert set(OPERATIONS) == set(WAYS) | results
    assert [offer for offer, _, _ in RESULTS] == list(OFFERS)


@pytest.mark.parametrize("name", WAYS)
def test_the_library_and_the_command_take_every_field(name):
    function, command, *_ = WAYS[name]
    wanted, renamed = fields(OPERATIONS[name]) - CURSOR, AS_FLAGS | AS_FLAGS_OF.get(command, {})
    assert {renamed.get(each, each) for each in wanted} <= flags(command)
    if "bootstrap" in wanted:
        assert fields(OPERATIONS["create_bootstrap"]) - {"fit_id"} <= flags(command)
    if function:
        assert {IN_LIBRARY.get(e, e) for e in wanted - ONLY_ON_A_SERVICE} <= arguments(function)


@pytest.mark.parametrize("name", WAYS)
def test_the_client_sends_every_field(name, client):
    *_, method, first = WAYS[name]
    wanted = fields(OPERATIONS[name]) - CURSOR - {"wait"}
    wanted -= {"format"} if method == "models" else set()
    values = dict.fromkeys(("table", "deaths", "exposures", "rates", "records"), b"1")
    values |= {"file": b"1", "members": b"1", "populations": {"a": DATASET}, "jobs": JOB}
    given = {each: values.get(each, 1 if each == "limit" else "1") for each in wanted - {"fit_id"}}
    getattr(client.job(JOB) if method == "cancel" else client, method)(*first, **given)
    assert_sent(client, OPERATIONS[name], wanted)


def test_matrices_are_taken_by_the_library_and_the_client(client):
    wanted = fields(OPERATIONS["create_dataset"], "application/json")
    assert wanted - ONLY_ON_A_SERVICE <= arguments(cohortlife.from_matrices)
    client.upload_matrices(**dict.fromkeys(wanted, ((1,),)) | {"deaths": [[float("nan")]]})
    assert_sent(client, OPERATIONS["create_dataset"], wanted)
    assert json.loads(client.sent[-1].content)["deaths"] == [[None]]


@pytest.mark.parametrize(
    ("offer", "command", "owner", "route"),
    [
        pytest.param(*each, route, id=f"{each[1]}-{route}")
        for each in RESULTS
        for route in each[0].routes
    ],
)
def test_every_result_is_given_by_all_three(offer, command, owner, route, client):
    operation, method = result_operation(route), route.replace("-", "_")
    wanted = fields(operation)

    job = client.job(JOB)
    assert hasattr(Job, method) or callable(getattr(job, method))
    job.download(route, **dict.fromkeys(wanted, "1"))
    assert_sent(client, operation, wanted)

    if offer is not FIT and route != "scores":
        wanted -= {"population"}
    if offer is VALUATION and route == "changes":
        wanted -= {"age", "interest"}  # the route refuses them too
    assert wanted <= set(queries_of(offer)[route].model_fields)
    as_flags = {"life_table_rates" if each == "rates" else each for each in wanted}
    assert as_flags <= flags(command) & flags("jobs result")

    if owner:
        member = getattr(owner, method)
        taken = arguments(member) if callable(member) else set()
        # A joint fit is a mapping of its populations.
        assert wanted - {"format", "population"} <= taken
