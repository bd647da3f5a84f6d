"""A receiver of callbacks on a free loopback port."""

import base64
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

SECRET = "whsec_" + base64.b64encode(b"only for tests, and long enough").decode()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.got.append(SimpleNamespace(path=self.path, headers=self.headers, body=body))
        self.server.may_answer.wait(30)
        status = 204
        with suppress(IndexError):  # a look first would race with other requests' threads
            status = self.server.statuses.pop(0)
        with suppress(OSError):  # the sender has given up
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiving(tls=None):
    """It keeps requests in `got`, and answers with each of `statuses`, then with 204."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.statuses, server.may_answer = [], [], threading.Event()
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.origin = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        server.may_answer.set()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.may_answer.set()
            server.shutdown()
