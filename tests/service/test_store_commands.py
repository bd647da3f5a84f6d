"""`api`, `worker`, `migrate`, `backup` and `restore`: what they refuse, and what they keep."""

import os
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest
from typer.testing import CliRunner

from service.cli import app
from tests.api import eventually
from tests.cluster import environment_with
from workers.store.database import Database
from workers.store.engines import sqlite_url
from workers.store.uploads import Uploads


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Run a command in this process, and return its status and what it said."""
    monkeypatch.chdir(tmp_path)

    def run(*words, **settings):
        named = {f"COHORTLIFE_{name.upper()}": value for name, value in settings.items()}
        monkeypatch.setattr(os, "environ", environment_with(named))
        result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
        return result.exit_code, result.output

    return run


@pytest.fixture
def store(tmp_path):
    (tmp_path / "data").mkdir()
    with closing(Database(sqlite_url(tmp_path / "data" / "cohortlife.db"))) as database:
        database.migrate()
        yield database


def refusal(outcome):
    status, text = outcome
    assert status == 1, text
    return text


@pytest.mark.parametrize("command", ["api", "worker"])
def test_what_is_missing_is_named(run, command, postgres, tmp_path):
    url = postgres.new_database()
    both = {"database_url": url, "broker_url": f"redis+socket://{tmp_path}/none"}
    assert "Set COHORTLIFE_DATABASE_URL" in refusal(run(command))
    assert "Set COHORTLIFE_BROKER_URL" in refusal(run(command, database_url=url))
    assert "COHORTLIFE_LEASE_SECONDS" in refusal(run(command, **both, lease_seconds="soon"))
    assert "Run `cohortlife migrate`" in refusal(run(command, **both))
    assert run("migrate", database_url=url)[0] == 0
    with closing(Database(url)) as database, database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '0001'")
    assert "Run `cohortlife migrate`" in refusal(run(command, **both))


def test_the_api_stays_on_loopback_until_a_key_exists(run, store, tmp_path, monkeypatch):
    monkeypatch.setattr("service.runtime.supervisor.listen", lambda *_: pytest.fail("It listened."))
    both = {"database_url": str(store.engine.url), "broker_url": f"redis+socket://{tmp_path}/none"}
    assert "keys create" in refusal(run("api", "--host=0.0.0.0", **both))


def test_no_message_shows_a_password(run, postgres):
    url = postgres.url().replace(postgres.password, "hunter2")
    wrong = refusal(run("migrate", database_url=url))
    unescaped = refusal(run("worker", database_url=url, broker_url="redis://:hunter2/x@localhost"))
    assert "authentication failed" in wrong
    assert "Percent-encode" in unescaped
    assert "hunter2" not in wrong + unescaped


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_a_store_from_a_later_release_keeps_every_byte(run, store, tmp_path, journal):
    store.close()
    with closing(sqlite3.connect(store.engine.url.database, isolation_level=None)) as connection:
        connection.execute(f"PRAGMA journal_mode = {journal}")
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
        # Copied while open, as a crash would leave it, with the change still in its log.
        shutil.copytree("data", "later")
    files = [file for file in (tmp_path / "later").iterdir() if not file.name.endswith("-shm")]
    before, file = [each.read_bytes() for each in files], tmp_path / "later" / "cohortlife.db"
    settings = {"database_url": sqlite_url(file), "broker_url": f"redis+socket://{tmp_path}/none"}
    for words in (
        ["migrate"],
        ["api"],
        ["worker"],
        ["keys", "list"],
        ["backup", "copy.db", "--data-dir=later"],
        ["restore", file, "--data-dir=new"],
    ):
        assert "later release" in refusal(run(*words, **settings))
    assert [each.read_bytes() for each in files] == before


def test_a_backup_taken_during_writes_restores_all_that_came_before_it(run, store, tmp_path):
    added, done = [], threading.Event()

    def write():
        while not done.wait(0.001):
            added.append(Uploads(store, "dataset").add({}, bytes([len(added) % 256]) * 20_000).id)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        eventually(lambda: len(added) >= 20)
        before = len(added)
        assert run("backup", "copy.db", "--data-dir=data")[0] == 0
    finally:
        done.set()
        writer.join()
    assert run("restore", "copy.db", "--data-dir=new")[0] == 0
    assert sorted(each.name for each in tmp_path.iterdir()) == ["copy.db", "data", "new"]
    assert (tmp_path / "copy.db").stat().st_mode & 0o077 == 0
    with closing(Database(sqlite_url(tmp_path / "new" / "cohortlife.db"))) as restored:
        restored.require_migrated()
        kept = [row.id for row in reversed(Uploads(restored, "dataset").page(10**6, None)[0])]
        assert kept == added[: max(len(kept), before)]
        assert Uploads(restored, "dataset").content(kept[7]) == bytes([7]) * 20_000


def test_nothing_is_overwritten_and_nothing_faulty_is_restored(run, store, tmp_path):
    Uploads(store, "dataset").add({}, bytes(100_000))
    assert "no cohortlife store" in refusal(run("backup", "copy.db"))
    assert "pg_dump" in refusal(run("backup", "copy.db", database_url="postgresql:///other"))
    assert run("backup", "copy.db", "--data-dir=data")[0] == 0
    assert "already exists" in refusal(run("backup", "copy.db", "--data-dir=data"))
    assert "already exists" in refusal(run("restore", "copy.db", "--data-dir=data"))
    whole = (tmp_path / "copy.db").read_bytes()
    for faulty in (b"", b"age,deaths\n" * 99, whole[:-30_000], whole[:-50_000] + b"!" * 50_000):
        (tmp_path / "faulty.db").write_bytes(faulty)
        assert "faulty.db" in refusal(run("restore", "faulty.db", "--data-dir=new"))
        assert not list(tmp_path.glob("new/*"))
