"""The API process. Run as a module, it serves on the file descriptor that its parent names."""

import socket
import sys

import uvicorn

from workers.loading import loading_for_good

with loading_for_good():
    from service.app import create_app
    from service.shutdown import Shutdown
    from workers.backend import Backend
    from workers.config import Config
    from workers.logs import configure_logs

DRAIN_SECONDS = 3
# Longer than clients (httpx: 5 s) and most proxies (60 s) keep an idle connection, so that they
# close it first. Otherwise a request can cross our closing of it, and be reset.
KEEP_ALIVE_SECONDS = 75


class Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, requests: Shutdown) -> None:
        super().__init__(config)
        self.requests = requests

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.requests.begin(DRAIN_SECONDS)
        await super().shutdown(sockets)


def serve_api(listener: socket.socket) -> None:
    configure_logs()
    settings = Config()
    app = create_app(Backend(settings))
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        # Later than our own deadline, since uvicorn answers what it cuts with a plain 500.
        timeout_graceful_shutdown=DRAIN_SECONDS + 3,
        forwarded_allow_ips=settings.trusted_proxies,
    )
    Server(config, app.state.shutdown).run([listener])


if __name__ == "__main__":
    serve_api(socket.socket(fileno=int(sys.argv[1])))
