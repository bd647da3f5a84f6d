"""The API process. Run as a module, it serves on the file descriptor that its parent names."""

import socket
import sys

import uvicorn

from service.app import create_app
from workers.backend import Backend
from workers.config import Config
from workers.logs import configure_logs

DRAIN_SECONDS = 3
# Longer than clients (httpx: 5 s) and most proxies (60 s) keep an idle connection, so that they
# close it first. Otherwise a request can cross our closing of it, and be reset.
KEEP_ALIVE_SECONDS = 75


def serve_api(listener: socket.socket) -> None:
    configure_logs()
    app = create_app(Backend(Config()))
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=DRAIN_SECONDS,
    )
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    serve_api(socket.socket(fileno=int(sys.argv[1])))
