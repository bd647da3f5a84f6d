"""The service behind nginx, with a prefix and TLS, and its callers through a restart."""

import json
import re
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from types import SimpleNamespace

import httpx
import pytest
from standardwebhooks.webhooks import Webhook

from cohortlife.client import Client, ServiceError
from tests.api import QUICK, Api, eventually, refused
from tests.cluster import (
    COHORTLIFE,
    Process,
    environment_with,
    loopback_client,
    reserved_port,
    wait_until_ready,
)
from tests.nginx import nginx
from tests.populations import small_population
from tests.receiver import SECRET, receiving
from workers.store.database import Database
from workers.store.engines import sqlite_url
from workers.store.keys import Keys

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")

FROM_ANOTHER_ADDRESS = {"proxy_http_version": "proxy_bind 127.0.0.2; proxy_http_version"}
STRIPPING = {"8000;": "8000/;"}


def new_key(folder):
    with closing(Database(sqlite_url(folder / "cohortlife.db"))) as database:
        database.migrate()
        return Keys(database).create("acme")


@pytest.fixture(scope="module")
def site(tmp_path_factory, trap):
    folder = tmp_path_factory.mktemp("proxied")
    key = new_key(folder)
    with ExitStack() as stack:
        port, receiver = stack.enter_context(reserved_port()), stack.enter_context(receiving())
        settings = {
            "COHORTLIFE_ROOT_PATH": "/mortality",
            "COHORTLIFE_TRUSTED_PROXIES": "127.0.0.2",
            "COHORTLIFE_CALLBACK_HOSTS": receiver.origin,
            "COHORTLIFE_CALLBACK_SECRET": SECRET,
            **trap.environment,
        }
        command = [*COHORTLIFE, "serve", f"--port={port}", f"--data-dir={folder}", "--workers=1"]
        process = Process(command, settings, folder / "log").start()
        stack.callback(lambda: process.is_alive and process.stop())
        direct = Api(stack.enter_context(loopback_client(port)))
        direct.http.headers["Authorization"] = f"Bearer {key}"
        wait_until_ready(direct.http)
        dataset = direct.upload(small_population())
        yield SimpleNamespace(
            port=port, key=key, process=process, direct=direct, dataset=dataset, receiver=receiver
        )


@contextmanager
def through_nginx(port, key=None, changes=FROM_ANOTHER_ADDRESS):
    with nginx(port, changes) as (url, certificate):
        trust = ssl.create_default_context(cafile=certificate)
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        options = {"verify": trust, "headers": headers, "timeout": 180, "trust_env": False}
        with httpx.Client(base_url=url, **options) as http:
            yield http


@pytest.mark.parametrize("changes", [{}, STRIPPING], ids=["kept", "stripped"])
def test_every_link_leads_somewhere(site, changes):
    with through_nginx(site.port, site.key, changes) as http:
        body = {"dataset_id": site.dataset, "model": QUICK}
        once = {"Idempotency-Key": str(changes)}
        reply = http.post("/mortality/v1/fits", json=body, headers=once)
        job = Api(http).finish(reply.json())
        assert (
            reply.headers["location"] == job["links"]["self"] == f"/mortality/v1/jobs/{job['id']}"
        )
        assert site.direct.post("/v1/fits", json=body, headers=once).json()["id"] == job["id"]
        assert http.get(job["links"]["summary"]).is_success
        assert http.get("/mortality/v1/jobs").json()["rows"][0]["links"] == job["links"]

        table = http.post("/mortality/v1/tables", files={"file": b"age,qx\n99,0.4\n100,1\n"})
        assert http.get(table.headers["location"]).json()["id"] == table.json()["id"]
        assert http.get("/mortality/v1/jobs/?limit=1").headers["location"] == (
            "/mortality/v1/jobs?limit=1"
        )

        page = http.get("/mortality/", follow_redirects=True).text
        links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", page)
        assert len(links) == 4
        assert all(link.startswith("/mortality/") and http.get(link).is_success for link in links)
        assert http.get("/mortality/openapi.json").json()["servers"] == [{"url": "/mortality"}]
        assert http.head("/mortality/readyz").status_code == 200
        assert http.get("/mortality/metrics").status_code == 403
        refused(http.get(job["links"]["self"], headers={"Authorization": "Bearer other"}), 401)


def test_a_callback_links_to_the_prefix_and_is_signed(site):
    job = site.direct.fit(site.dataset, callback_url=f"{site.receiver.origin}/hook")
    (message,) = eventually(lambda: site.receiver.got)
    sent = Webhook(SECRET).verify(message.body, dict(message.headers))
    assert sent["data"]["links"] == {"self": f"/mortality/v1/jobs/{job['id']}"}


def test_only_a_trusted_proxy_is_believed(site):
    def logged(http, name):
        claims = {"X-Forwarded-For": "192.0.2.1", "X-Forwarded-Proto": "https"}
        http.get("/mortality/v1/jobs", headers={"X-Request-Id": name, **claims})
        line = json.loads(
            eventually(lambda: re.search(f".*{name}.*", site.process.log.read_text()))[0]
        )
        return line["client"], line["scheme"]

    assert logged(site.direct.http, "sent-directly") == ("127.0.0.1", "http")
    with through_nginx(site.port, site.key) as http:
        assert logged(http, "sent-by-proxy") == ("127.0.0.1", "https")


def test_the_command_works_through_nginx(site, tmp_path):
    small_population().cells().to_csv(tmp_path / "cells.csv", index=False)
    with nginx(site.port) as (url, certificate):
        settings = environment_with({"SSL_CERT_FILE": str(certificate), "NO_PROXY": "*"})
        command = [*COHORTLIFE, "fit", "cells.csv", "--model", json.dumps(QUICK)]
        command += ["--url", f"{url}/mortality", "--key", site.key]
        done = subprocess.run(command, env=settings, cwd=tmp_path, capture_output=True, text=True)
        assert done.stdout.startswith("cohort,age,"), done.stderr
        with Client(f"{url}/mortality") as client, pytest.raises(ServiceError, match="not trusted"):
            client.models()


def test_serve_answers_everyone_when_it_is_stopped(site, trap):
    """It ends the service of the tests above, so it stays below them."""
    with cut_by_sigterm(site.process, site.direct.http, trap.catch(site.direct, site.dataset)):
        trap.release()


def test_so_does_the_api_alone_and_clients_carry_on_once_it_is_back(tmp_path, monkeypatch):
    key = new_key(tmp_path)
    settings = {
        "COHORTLIFE_DATABASE_URL": sqlite_url(tmp_path / "cohortlife.db"),
        "COHORTLIFE_BROKER_URL": f"redis+socket://{tmp_path}/none",
        "COHORTLIFE_ROOT_PATH": "/mortality",
    }
    with reserved_port() as port, loopback_client(port) as http, ExitStack() as stack:
        url, certificate = stack.enter_context(nginx(port))
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        pool = stack.enter_context(ThreadPoolExecutor())
        process = Process([*COHORTLIFE, "api", f"--port={port}"], settings).start()
        stack.callback(process.kill)
        wait_until_ready(http, workers=0)
        http.headers["Authorization"] = f"Bearer {key}"
        api = Api(http)
        job = api.submit("fits", dataset_id=api.upload(small_population()), model=QUICK)
        urls = (f"{url}/mortality", f"http://127.0.0.1:{port}")
        jobs = [stack.enter_context(Client(each, key)).job(job["id"]) for each in urls]
        waits = [pool.submit(each.wait, 150) for each in jobs]
        with cut_by_sigterm(process, http, job):
            pass
        process.start()
        jobs[0].cancel()  # no worker runs, so only this ends the job
        for each in waits:
            assert "It was cancelled" in str(each.exception())


@contextmanager
def cut_by_sigterm(process, http, job):
    """Stop the process during a wait and an upload. The block runs once both have their answer."""
    waiting, sending = (HTTPConnection("127.0.0.1", http.base_url.port, 60) for _ in range(2))
    headers = {"Authorization": http.headers.get("Authorization", "")}
    waiting.request("GET", f"{job['links']['self']}?wait=600", headers=headers)
    unfinished = {"Content-Type": "application/json", "Content-Length": "99"}
    sending.request("POST", "/v1/datasets", b"{", headers | unfinished)
    http.get(job["links"]["self"]).raise_for_status()  # by now the API has read the other two
    process.popen.terminate()
    with waiting.getresponse() as reply:
        assert reply.status == 200
        assert json.load(reply)["status"] in ("queued", "running")
    with sending.getresponse() as reply:
        assert "stopping" in refused(
            httpx.Response(reply.status, headers=reply.getheaders(), content=reply.read()), 503
        )
        assert reply.headers["Retry-After"] == "2"
    yield
    process.popen.wait(60)
