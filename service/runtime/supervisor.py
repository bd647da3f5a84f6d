"""`cohortlife serve`: the API, a broker and workers on one machine, over one data folder."""

import fcntl
import json
import logging
import os
import shutil
import signal
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from sqlalchemy.exc import DatabaseError, SQLAlchemyError

from service.access import refuse_open_service
from service.runtime import commands
from service.runtime.children import Child, kill_leftover
from workers.backend import Backend
from workers.config import Config
from workers.store.engines import sqlite_url

DRAIN_SECONDS = 20
RESTART_SECONDS = 1.0
TICK_SECONDS = 0.05

log = logging.getLogger(__name__)


class StartError(RuntimeError):
    """The service cannot start. The message says what to change."""


def serve(host: str, port: int, data_dir: Path, workers: int) -> None:
    """Run until SIGINT or SIGTERM. A second signal cuts the wait for running work short."""
    signals: list[int] = []
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, lambda number, _: signals.append(number))
    with ExitStack() as stack:
        record = stack.enter_context(_locked(data_dir))
        folder = commands.socket_folder()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        backend = _open_store(data_dir, folder / "broker", workers)
        stack.callback(backend.database.close)
        refuse_open_service(backend, host)
        listener = stack.enter_context(listen(host, port))
        supervisor = Supervisor(backend, listener, folder, workers, record)
        stack.callback(supervisor.stop, signals)
        supervisor.run(signals)


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise StartError(
            f"Cannot listen on {host} port {port}: {cause}. Choose another --port or --host."
        ) from None


class Supervisor:
    def __init__(
        self, backend: Backend, listener: socket.socket, folder: Path, workers: int, record: IO[str]
    ) -> None:
        self.backend, self.listener, self.folder, self.record = backend, listener, folder, record
        settings = backend.config.model_dump(exclude_none=True)
        environment = {f"COHORTLIFE_{name.upper()}": str(value) for name, value in settings.items()}
        # Celery would let CELERY_BROKER_URL, meant for another program, override ours.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("CELERY_")}
        environment = inherited | commands.TUNING | environment
        port = listener.fileno()
        self.broker = Child("broker", commands.broker_command(folder / "broker"), environment)
        self.worker = Child("worker pool", commands.worker_command(workers), environment)
        self.api = Child("API", commands.api_command(port), environment, keeps=[port])
        self.children = (self.broker, self.worker, self.api)

    def run(self, signals: Sequence[int]) -> None:
        announced = False
        while not signals:
            for child in self.children:
                if not child.is_alive and time.monotonic() > child.started_at + RESTART_SECONDS:
                    self._start(child)
            if not announced and self._has_workers():
                host, port = self.listener.getsockname()[:2]
                url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
                log.info("cohortlife is ready at %s (try %s/docs). Ctrl-C stops it.", url, url)
                announced = True
            time.sleep(TICK_SECONDS)

    def stop(self, signals: Sequence[int]) -> None:
        """Let running units finish; the others wait in the store for the next start."""
        self.listener.close()
        self.api.ask_to_stop()
        self.worker.ask_to_stop()
        deadline = time.monotonic() + DRAIN_SECONDS
        while self.api.is_alive or self.worker.is_alive:
            if len(signals) > 1 or time.monotonic() > deadline:
                break
            time.sleep(TICK_SECONDS)
        for child in reversed(self.children):
            child.kill()

    def _has_workers(self) -> bool:
        with suppress(SQLAlchemyError):
            return self.backend.presence.count() > 0
        return False

    def _start(self, child: Child) -> None:
        if child.process is not None:
            log.warning(
                "The %s ended (status %s); starting it again.", child.name, child.process.poll()
            )
            child.kill()
        if child is self.worker:
            # What the last pool held is known to be lost, so no lease need run out first.
            with suppress(SQLAlchemyError):
                self.backend.presence.clear()
                self.backend.units.expire_leases()
        child.start()
        running = [identity for each in self.children if (identity := each.identity())]
        with suppress(OSError):
            self.record.truncate(0)
            json.dump({"children": running, "socket_folder": str(self.folder)}, self.record)
            self.record.flush()


@contextmanager
def _locked(data_dir: Path) -> Iterator[IO[str]]:
    """Hold the folder's lock file, and clear away what a killed run noted in it."""
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        record = (data_dir / "serve.lock").open("a+")
    except OSError as error:
        message = f"Cannot use {data_dir} for data: {error.strerror}. Choose another --data-dir."
        raise StartError(message) from None
    with record:
        try:
            fcntl.flock(record, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            message = (
                f"Another cohortlife is using {data_dir}. Stop it, or give another --data-dir."
            )
            raise StartError(message) from None
        record.seek(0)
        with suppress(ValueError, OSError):
            earlier = json.load(record)
            for pid, created_at in earlier["children"]:
                kill_leftover(pid, created_at)
            Path(earlier["socket_folder"], "broker").unlink()
            Path(earlier["socket_folder"]).rmdir()
        try:
            yield record
        finally:
            record.truncate(0)


def _open_store(data_dir: Path, broker: Path, workers: int) -> Backend:
    file = data_dir.resolve() / "cohortlife.db"
    config = Config(
        database_url=sqlite_url(file),
        broker_url=f"redis+socket://{broker}",
        batches_in_flight=2 * workers,
    )
    backend = Backend(config)
    try:
        backend.database.migrate()
    except DatabaseError as error:
        raise StartError(f"Cannot open {file}: {error.orig}. Restore it from a backup.") from None
    return backend
