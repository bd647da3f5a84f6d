"""Give up on a PostgreSQL server that keeps its connections open but has stopped answering.

No timeout of TCP or of the server notices that, and a limit on statements would cut honest long
ones. So a statement that has heard nothing for a while has the server tried on a new connection,
and is given up only if that goes unanswered too.
"""

import math
import threading
import time
from collections.abc import Generator
from contextlib import closing, suppress
from typing import Any

import psycopg
from psycopg.conninfo import timeout_from_conninfo
from psycopg.errors import ConnectionTimeout
from sqlalchemy import Engine, event

QUIET_SECONDS = 1
# A probe gets this much longer than an ordinary connection, since more work hangs on its verdict.
GRACE_SECONDS = 2
STALLED = "the server has stopped answering"


def watch_for_stalls(engine: Engine) -> None:
    watches: dict[tuple[Any, ...], Watch] = {}

    def watch_of(parameters: dict[str, Any]) -> Watch:
        address = (parameters.get("host"), parameters.get("port"))
        return watches.setdefault(address, Watch(parameters))

    def connect(_: object, __: object, ___: object, parameters: dict[str, Any]) -> Any:
        connection = watch_of(parameters).connect()
        if "," in parameters.get("host", ""):  # another server's answer says nothing of this one
            info = connection.info
            own = {"host": info.host, "hostaddr": info.hostaddr, "port": info.port}
            parameters = parameters | own
        connection.watch = watch_of(parameters)
        return connection

    def ping(connection: Any) -> bool:
        """A ping is never slow, so a limit finds even a single session that has stalled."""
        connection.most_seconds = connection.watch.connect_seconds
        try:
            return unlimited_ping(connection)
        finally:
            connection.most_seconds = math.inf

    event.listen(engine, "do_connect", connect)
    unlimited_ping = engine.dialect.do_ping
    engine.dialect.do_ping = ping  # type: ignore[method-assign, assignment]


class Watch:
    """Whether one server answers. All the threads of a process share one probe of it."""

    def __init__(self, parameters: dict[str, Any]) -> None:
        self._parameters = dict(parameters)
        self.connect_seconds = timeout_from_conninfo(parameters)
        self._probe_seconds = self.connect_seconds + GRACE_SECONDS
        self._lock = threading.Lock()
        self._asked_at = math.inf  # when the server was first asked, if it has yet to answer
        self._answered_at = -math.inf

    def connect(self) -> "WatchedConnection":
        """Fails at once during a stall, or queued requests would wait out a timeout in turn."""
        began = time.monotonic()
        if began - self._asked_at >= self.connect_seconds:
            raise ConnectionTimeout(STALLED)
        try:
            return WatchedConnection.connect(**self._parameters)
        except ConnectionTimeout:
            self._ask(began)
            raise

    def has_stalled(self) -> bool:
        """What is known so far. Starts a probe if one is due, and never waits for it."""
        now = time.monotonic()
        self._ask(now)
        return now - self._asked_at >= self._probe_seconds

    def _ask(self, since: float) -> None:
        with self._lock:
            if since < self._answered_at + QUIET_SECONDS:
                return
            if self._asked_at == math.inf:
                threading.Thread(target=self._probe_until_answered, daemon=True).start()
            self._asked_at = min(self._asked_at, since)

    def _probe_until_answered(self) -> None:
        try:
            # A refusal is an answer too: a server with no free slot still runs its statements.
            with suppress(psycopg.Error):
                while not self._probe():
                    pass
        finally:
            with self._lock:
                self._asked_at, self._answered_at = math.inf, time.monotonic()

    def _probe(self) -> bool:
        quickly: dict[str, Any] = {"connect_timeout": self._probe_seconds, "autocommit": True}
        parameters = self._parameters | quickly
        with suppress(ConnectionTimeout), closing(WatchedConnection.connect(**parameters)) as probe:
            probe.most_seconds = self._probe_seconds
            probe.execute("SELECT 1")  # a pooler accepts connections without its server
            return True
        return False


class WatchedConnection(psycopg.Connection[Any]):
    watch: Watch | None = None
    most_seconds: float = math.inf
    """The longest silence that it bears even from a server that answers others."""

    def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
        """Every exchange with the server passes through here."""
        try:
            return super().wait(self._watched(gen), *args, **kwargs)
        except ConnectionTimeout:
            self.pgconn.finish()  # it now counts as broken, so the pool discards it
            raise

    def _watched(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes this ten times a second, with a false value if the socket is idle."""
        heard_at = time.monotonic()
        try:
            wanted = next(exchange)
            while True:
                if ready := (yield wanted):
                    heard_at = time.monotonic()
                elif self._is_hopeless(time.monotonic() - heard_at):
                    raise ConnectionTimeout(STALLED)
                wanted = exchange.send(ready)
        except StopIteration as end:
            return end.value

    def _is_hopeless(self, silent_seconds: float) -> bool:
        if silent_seconds < QUIET_SECONDS:
            return False
        has_stalled = self.watch is not None and self.watch.has_stalled()
        return has_stalled or silent_seconds > self.most_seconds
