"""`rediss://` against a real Redis, whose own counters say whether it was sent the password."""

from contextlib import contextmanager, suppress

import pytest
import redis
from pydantic import ValidationError

from tests.api import eventually
from tests.certificates import Authority, required_program
from tests.cluster import Process, reserved_port
from workers.config import Config
from workers.queue import BROKER_ERRORS, Queue, celery_app

PASSWORD = "hunter2"
LOGINS = ("cmdstat_auth", "cmdstat_hello")


@contextmanager
def tls_redis(folder, certificate, key):
    """Yields its URL, and a function that counts the attempts to log in to it."""

    def logins():
        counts = admin.info("commandstats")
        return sum(counts[name]["calls"] for name in LOGINS if name in counts)

    def answers():
        with suppress(redis.ConnectionError):
            return admin.ping()
        return False

    with reserved_port() as port, reserved_port() as plain:
        command = [required_program("redis-server"), "--bind", "127.0.0.1", "--port", plain]
        command += ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
        command += ["--tls-auth-clients", "no", "--requirepass", PASSWORD, "--save", ""]
        server = Process(command, log=folder / "log", cwd=folder).start()
        try:
            with redis.Redis("127.0.0.1", plain, password=PASSWORD) as admin:
                eventually(answers)
                before = logins()
                yield f"rediss://:{PASSWORD}@127.0.0.1:{port}/0", lambda: logins() - before
        finally:
            server.kill()


def worker_connects(config):
    with suppress(*BROKER_ERRORS), celery_app(config).connection_for_read() as connection:
        return connection.clone().default_channel.client.ping()
    return False


@pytest.mark.parametrize(
    ("name", "query", "system_trusts", "is_accepted"),
    [
        ("IP:127.0.0.1", "", False, False),
        ("IP:127.0.0.1", "?ssl_check_hostname=false", False, False),
        ("IP:127.0.0.1", "?ssl_cert_reqs=", False, False),
        ("DNS:other.example", "", True, False),
        ("DNS:other.example", "?ssl_ca_certs={ca}", False, False),
        ("IP:127.0.0.1", "", True, True),
        ("IP:127.0.0.1", "?ssl_ca_certs={ca}", False, True),
        ("DNS:other.example", "?ssl_ca_certs={ca}&ssl_check_hostname=false", False, True),
        ("DNS:other.example", "?ssl_cert_reqs=none", False, True),
    ],
)
def test_only_a_verified_server_gets_the_password(
    tmp_path, monkeypatch, caplog, name, query, system_trusts, is_accepted
):
    authority = Authority(tmp_path)
    trusted = authority if system_trusts else Authority(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(trusted.certificate))
    with tls_redis(tmp_path, *authority.issue(name)) as (url, logins):
        config = Config(database_url="", broker_url=url + query.format(ca=authority.certificate))
        queue = Queue(config)
        queue.wake()
        assert queue.is_reachable() == worker_connects(config) == is_accepted
        assert (logins() > 0) == is_accepted
    assert ("certificate verify failed" not in caplog.text) == is_accepted
    assert PASSWORD not in caplog.text


@pytest.mark.parametrize("option", ["ssl_cert_reqs", "ssl_check_hostname"])
def test_an_unknown_value_is_refused_without_the_password(option):
    with pytest.raises(ValidationError, match=f"{option} must be") as caught:
        Config(database_url="", broker_url=f"rediss://:{PASSWORD}@localhost/0?{option}=no")
    assert PASSWORD not in str(caught.value)
