"""A real service on a free loopback port, for the demo, the tests and the benchmarks."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import environ
from pathlib import Path
from typing import TypeVar

import httpx
import psutil

from service.runtime.commands import PYTHON

START_SECONDS = 120

T = TypeVar("T")


@dataclass(frozen=True)
class Running:
    http: httpx.Client
    process: subprocess.Popen[bytes]


@contextmanager
def scratch_service(
    data_dir: Path | None = None, workers: int = 2, environment: Mapping[str, str] | None = None
) -> Iterator[Running]:
    """Start `cohortlife serve`, on a throwaway folder unless one is given, and stop it after."""
    with tempfile.TemporaryDirectory() as scratch:
        # The service picks the port itself: one picked here could be taken before it listens.
        flags = ["--port=0", f"--data-dir={data_dir or scratch}", f"--workers={workers}"]
        command = [*PYTHON, "service", "serve", *flags]
        quiet = {"COHORTLIFE_LOG_FORMAT": "text"}
        process = subprocess.Popen(command, env={**quiet, **environ, **(environment or {})})
        try:
            port = _wait_for(lambda: _listening_port(process), process)
            url = f"http://127.0.0.1:{port}"
            with httpx.Client(base_url=url, timeout=180, trust_env=False) as http:
                _wait_for(lambda: _ready_workers(http) >= workers, process)
                yield Running(http, process)
        finally:
            process.terminate()
            process.wait()


def _wait_for(find: Callable[[], T | None], process: subprocess.Popen[bytes]) -> T:
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        if found := find():
            return found
        time.sleep(0.05)
    raise RuntimeError("The service did not start; its own message is above.")


def _listening_port(process: subprocess.Popen[bytes]) -> int | None:
    with suppress(psutil.Error):  # it has just ended
        for connection in psutil.Process(process.pid).net_connections("tcp4"):
            if connection.status == psutil.CONN_LISTEN:
                return int(connection.laddr.port)
    return None


def _ready_workers(http: httpx.Client) -> int:
    with suppress(httpx.TransportError):
        if (reply := http.get("/readyz")).is_success:
            return int(reply.json()["workers"])
    return 0
