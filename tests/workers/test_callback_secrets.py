import logging
from contextlib import closing, suppress

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import update
from standardwebhooks.webhooks import Webhook, WebhookVerificationError
from typer.testing import CliRunner

from service.app import create_app
from service.cli import app
from tests.api import QUICK, Api, refused
from tests.populations import small_population
from tests.receiver import SECRET, receiving
from workers.callbacks import send_callbacks
from workers.config import Config
from workers.store.backup import copy_store
from workers.store.callback_secrets import CallbackSecrets
from workers.store.database import Database
from workers.store.engines import sqlite_url
from workers.store.jobs import Submission
from workers.store.schema import callback_secrets

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def tenants(backend):
    return {name: backend.keys.tenant_of(backend.keys.create(name)) for name in ("acme", "beta")}


@pytest.fixture
def secrets(database_url, tenants):
    def command(*words, exit_code=0):
        environment = {"COHORTLIFE_DATABASE_URL": database_url}
        result = CliRunner().invoke(app, ["secrets", *words], env=environment)
        assert result.exit_code == exit_code, result.output
        return result.output.strip()

    return command


@pytest.fixture
def accepted(backend, tenants):
    """Sends a tenant's callback, of a deleted job, and gives the candidates that verify it."""

    def send(tenant, *candidates):
        jobs = backend.of_tenant(tenants[tenant]).jobs
        job, _ = jobs.submit(Submission("fit", {}, {}, None, "0", callback_url=receiver.origin))
        jobs.delete(job.id)
        send_callbacks(backend)
        got, found = receiver.got.pop(), []
        for secret in candidates:
            with suppress(WebhookVerificationError):
                Webhook(secret).verify(got.body, dict(got.headers))
                found.append(secret)
        assert len(got.headers["webhook-signature"].split(" ")) == len(found)
        return found

    with receiving() as receiver:
        settings = {"callback_hosts": receiver.origin, "callback_secret": SECRET}
        backend.config = backend.config.model_copy(update=settings)
        yield send


def let_hours_pass(backend, hours):
    earlier = callback_secrets.c.expires_at - hours * 3600
    with backend.database.writing() as connection:
        connection.execute(update(callback_secrets).values(expires_at=earlier))


def test_a_tenant_moves_from_the_shared_secret_to_its_own(backend, secrets, accepted, caplog):
    caplog.set_level(logging.DEBUG)
    own = secrets("create", "beta")
    let_hours_pass(backend, 23)
    assert accepted("beta", SECRET, own) == [SECRET, own]
    let_hours_pass(backend, 1.01)
    assert accepted("beta", SECRET, own) == [own]
    assert accepted("acme", SECRET, own) == [SECRET]
    assert own.removeprefix("whsec_") not in caplog.text + secrets("list")


def test_a_rotation_can_shorten_an_overlap_but_not_lengthen_it(backend, secrets, accepted):
    first, second, third = (secrets("create", "acme", f"--overlap-hours={h}") for h in (0, 1, 9))
    assert accepted("acme", SECRET, first, second, third) == [first, second, third]
    states = [line.split("\t")[2].split()[0] for line in secrets("list").splitlines()]
    assert states == ["until", "until", "active"]
    let_hours_pass(backend, 2)
    assert accepted("acme", first, second, third) == [second, third]
    after_leak = secrets("create", "acme", "--overlap-hours=0")
    assert accepted("acme", second, third, after_leak) == [after_leak]


@on_sqlite
def test_a_mistaken_command_changes_nothing(secrets):
    assert "no such tenant" in secrets("create", "acne", exit_code=1)
    for hours in ("inf", "1e12"):
        assert "overlap" in secrets("create", "acme", f"--overlap-hours={hours}", exit_code=1)
    assert secrets("list") == ""


@on_sqlite
def test_secrets_survive_a_backup(secrets, tenants, tmp_path):
    both = {secrets("create", "beta"), secrets("create", "beta")}
    copy_store(tmp_path / "store.db", tmp_path / "copy.db")
    with closing(Database(sqlite_url(tmp_path / "copy.db"))) as copy:
        assert set(CallbackSecrets(copy).in_use(tenants["beta"], "")) == both


@on_sqlite
def test_a_callback_that_nothing_could_sign_is_refused(backend, secrets):
    backend.config = Config(**backend.config.model_dump() | {"callback_hosts": "hooks.example"})
    headers = {"Authorization": f"Bearer {backend.keys.create('beta')}"}
    api = Api(TestClient(create_app(backend), headers=headers))
    body = {"dataset_id": api.upload(small_population()), "model": QUICK}
    body["callback_url"] = "https://hooks.example/"  # no worker runs, so nothing is sent
    secrets("create", "acme")
    assert "secrets create" in refused(api.post("/v1/fits", json=body), 422)
    secrets("create", "beta")
    assert api.submit("fits", **body)["callback"]["status"] == "waiting"
