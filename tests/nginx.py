"""Real nginx on loopback, with TLS, running the block that docs/operations.md gives."""

import os
import re
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from service.runtime.commands import socket_folder
from tests.api import eventually
from tests.cluster import Process, reserved_port

MANUAL = Path(__file__).parents[1] / "docs" / "operations.md"
BUFFERS = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


@contextmanager
def nginx(api_port, changes=()):
    """Yields its URL and certificate. `changes` maps patterns in the block to their new text."""
    program = shutil.which("nginx", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if not (program and shutil.which("openssl")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs nginx and openssl")
    folder = socket_folder()
    with reserved_port() as port:
        block = re.search(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
        here = {"/etc/ssl": str(folder), " 443": f" 127.0.0.1:{port}", ":8000": f":{api_port}"}
        for pattern, text in (dict(changes) | here).items():
            block, count = re.subn(pattern, text, block)
            assert count, pattern
        buffers = "".join(f"{name}_temp_path {name};" for name in BUFFERS)
        (folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid pid; events {}"
            f"http {{ access_log off; {buffers} {block} }}"
        )
        certificate = _self_signed(folder)
        server = Process([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]).start()
        try:
            eventually(lambda: _listens(server, port))
            yield f"https://127.0.0.1:{port}", certificate
        finally:
            server.kill()
            shutil.rmtree(folder)


def _self_signed(folder):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    command += " -addext subjectAltName=IP:127.0.0.1 -keyout cohortlife.key -out cohortlife.crt"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder / "cohortlife.crt"


def _listens(server, port):
    assert server.is_alive, "nginx did not start; its own message is above"
    with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False
