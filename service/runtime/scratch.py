"""A real service on a free loopback port, for the demo, the tests and the benchmarks."""

import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import environ
from pathlib import Path

import httpx

from service.runtime.commands import PYTHON

START_SECONDS = 120


@dataclass(frozen=True)
class Running:
    http: httpx.Client
    process: subprocess.Popen[bytes]


@contextmanager
def scratch_service(
    data_dir: Path | None = None, workers: int = 2, environment: Mapping[str, str] | None = None
) -> Iterator[Running]:
    """Start `cohortlife serve`, on a throwaway folder unless one is given, and stop it after."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with (
        tempfile.TemporaryDirectory() as scratch,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=180, trust_env=False) as http,
    ):
        flags = [f"--port={port}", f"--data-dir={data_dir or scratch}", f"--workers={workers}"]
        command = [*PYTHON, "service", "serve", *flags]
        quiet = {"COHORTLIFE_LOG_FORMAT": "text"}
        process = subprocess.Popen(command, env={**quiet, **environ, **(environment or {})})
        try:
            _wait_until_ready(http, process)
            yield Running(http, process)
        finally:
            process.terminate()
            process.wait()


def _wait_until_ready(http: httpx.Client, process: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if http.get("/readyz").is_success:
                return
        time.sleep(0.05)
    raise RuntimeError("The service did not start; its own message is above.")
