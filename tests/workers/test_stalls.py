"""A PostgreSQL server that is stopped is given up, and one that is only slow is waited for."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import func, select
from sqlalchemy.exc import OperationalError

from tests.api import eventually
from workers.store.database import Database
from workers.store.database_errors import is_outage


@pytest.fixture
def database(postgres):
    with closing(Database(postgres.new_database())) as database:
        yield database


def ask(database, expression):
    with database.reading() as connection:
        return connection.scalar(select(expression))


def answers(database):
    try:
        return ask(database, func.abs(-1)) == 1
    except OperationalError:
        return False


def test_a_long_statement_is_not_cut_even_if_the_server_takes_no_more_connections(postgres):
    def sleep(name):
        with closing(Database(postgres.new_database(name))) as database, database.reading() as held:
            postgres.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS {name == 'roomy'}")
            return held.exec_driver_sql("SELECT 1 FROM pg_sleep(8)").scalar()

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(sleep, ["roomy", "crowded"])) == [1, 1]


def test_a_read_a_large_write_and_a_commit_under_way_are_given_up(database, postgres):
    with ThreadPoolExecutor() as pool:
        reader, writer, committer = (database.engine.connect() for _ in range(3))
        committer.execute(select(1))
        postgres.pause()
        try:
            calls = [
                pool.submit(reader.execute, select(1)),
                pool.submit(writer.execute, select(func.length(bytes(20_000_000)))),
                pool.submit(committer.commit),
                pool.submit(database.engine.connect),
            ]
            assert [is_outage(call.exception(60)) for call in calls] == [True] * 4
            with pytest.raises(OperationalError, match="stopped answering"):
                database.engine.connect()  # not even tried
        finally:
            postgres.resume()
    for connection in (reader, writer, committer):
        connection.close()
    eventually(lambda: answers(database))


def test_a_pooled_session_that_has_stalled_alone_is_replaced(database):
    stalled = ask(database, func.pg_backend_pid())
    with ThreadPoolExecutor() as pool:
        os.kill(stalled, signal.SIGSTOP)
        try:
            assert pool.submit(ask, database, func.pg_backend_pid()).result(60) != stalled
        finally:
            os.kill(stalled, signal.SIGCONT)
