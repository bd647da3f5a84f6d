import base64
import hmac
import json
import ssl
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import select, update

from tests.certificates import Authority
from tests.receiver import SECRET, receiving
from workers import callbacks
from workers.callbacks import send_callbacks
from workers.store import units
from workers.store.jobs import Submission
from workers.store.outbox import RETRY_SECONDS
from workers.store.schema import outbox


@pytest.fixture
def receiver(backend):
    with receiving() as server:
        settings = {"callback_hosts": server.origin, "callback_secret": SECRET}
        backend.config = backend.config.model_copy(update=settings)
        yield server


def start(backend, receiver):
    url = f"{receiver.origin}/hook?token=abc"
    _, (ticket,) = backend.jobs.submit(Submission("fit", {}, {}, None, "0", callback_url=url))
    return backend.units.claim(ticket.unit_id)


def ended(backend, receiver):
    return backend.jobs.cancel(start(backend, receiver).job.id).id


def state(backend, job_id):
    shown = backend.jobs.get(job_id).callback
    return shown["status"], shown["attempts"], shown["error"]


def skip_the_wait(backend):
    with backend.database.writing() as connection:
        wait = connection.scalar(select(outbox.c.due_at - backend.database.now))
        connection.execute(update(outbox).values(due_at=0))
    return wait


def lose_every_worker(backend, lease):
    for _ in range(units.MOST_ATTEMPTS):
        backend.units.claim(lease.unit.id)
        backend.units.expire_leases()
        backend.units.sweep()


@pytest.mark.parametrize(
    ("end", "status", "code"),
    [
        (lambda b, lease: b.units.finish(lease, units.Outcome()), "succeeded", None),
        (lambda b, lease: b.units.fail(lease, "fit_failed", "private"), "failed", "fit_failed"),
        (lose_every_worker, "failed", "worker_lost"),
        (lambda b, lease: b.jobs.cancel(lease.job.id), "cancelled", None),
        (lambda b, lease: b.jobs.delete(lease.job.id), "cancelled", None),
    ],
)
def test_every_ending_sends_one_signed_message(backend, receiver, end, status, code):
    lease = start(backend, receiver)
    send_callbacks(backend)
    assert (receiver.got, state(backend, lease.job.id)) == ([], ("waiting", 0, None))
    end(backend, lease)
    send_callbacks(backend)
    skip_the_wait(backend)
    send_callbacks(backend)

    (got,) = receiver.got
    message = json.loads(got.body)
    assert (got.path, message["type"]) == ("/hook?token=abc", f"job.{status}")
    assert (message["data"]["id"], message["data"]["error_code"]) == (lease.job.id, code)
    assert b"private" not in got.body
    signed = f"{got.headers['webhook-id']}.{got.headers['webhook-timestamp']}.".encode() + got.body
    digest = hmac.digest(base64.b64decode(SECRET.removeprefix("whsec_")), signed, "sha256")
    assert got.headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"


def test_an_ending_that_is_rolled_back_owes_nothing(backend, receiver):
    job_id = start(backend, receiver).job.id
    with backend.database.writing() as connection:
        units.end_job(connection, backend.database, job_id, "cancelled")
        connection.rollback()
    assert backend.outbox.claim(1) == []


def test_the_same_message_is_retried_ever_later_and_then_given_up(backend, receiver):
    job_id, receiver.statuses = ended(backend, receiver), [500] * 20
    for attempt, pause in enumerate(RETRY_SECONDS, 1):
        before = time.time()
        send_callbacks(backend)
        assert state(backend, job_id) == ("pending", attempt, "The receiver answered 500.")
        wait = skip_the_wait(backend)
        assert wait - 0.01 <= pause <= wait + (time.time() - before) + 0.01
    send_callbacks(backend)
    assert state(backend, job_id)[:2] == ("failed", 11)
    assert skip_the_wait(backend) is None
    assert len({(got.headers["webhook-id"], got.body) for got in receiver.got}) == 1


def test_a_message_outlives_its_sender_who_cannot_then_undo_the_delivery(backend, receiver):
    job_id = ended(backend, receiver)
    (stalled,) = backend.outbox.claim(1)
    send_callbacks(backend)
    assert receiver.got == []
    skip_the_wait(backend)
    send_callbacks(backend)
    backend.outbox.settle(stalled, "Too late.")
    assert state(backend, job_id) == ("delivered", 2, None)


def test_many_senders_send_each_message_once(backend, receiver, monkeypatch):
    monkeypatch.setattr(callbacks, "AT_ONCE", 1)
    ids = [ended(backend, receiver) for _ in range(12)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(send_callbacks, [backend] * 4))
    assert sorted(json.loads(got.body)["data"]["id"] for got in receiver.got) == sorted(ids)


def test_no_redirect_is_followed_and_no_proxy_is_used(backend, receiver, monkeypatch):
    job_id, receiver.statuses = ended(backend, receiver), [307]
    with receiving() as proxy:
        monkeypatch.setenv("http_proxy", proxy.origin)
        monkeypatch.setenv("no_proxy", "")
        send_callbacks(backend)
    assert (len(receiver.got), proxy.got) == (1, [])
    assert "redirects are not followed" in state(backend, job_id)[2]


def test_a_host_taken_off_the_list_gets_nothing(backend, receiver):
    job_id = ended(backend, receiver)
    backend.config = backend.config.model_copy(update={"callback_hosts": ""})
    send_callbacks(backend)
    assert receiver.got == []
    assert "COHORTLIFE_CALLBACK_HOSTS" in state(backend, job_id)[2]


def test_a_silent_receiver_is_left(backend, receiver, monkeypatch):
    monkeypatch.setattr(callbacks, "ATTEMPT_SECONDS", 0.2)
    job_id = ended(backend, receiver)
    receiver.may_answer.clear()
    send_callbacks(backend)
    assert state(backend, job_id) == ("pending", 1, "The receiver did not answer within 0.2 s.")


def test_a_receiver_that_is_gone_is_not_tried_again(backend, receiver):
    job_id, receiver.statuses = ended(backend, receiver), [410]
    send_callbacks(backend)
    status, attempts, error = state(backend, job_id)
    assert (status, attempts, skip_the_wait(backend)) == ("failed", 1, None)
    assert "410" in error


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    ("name", "is_trusted", "reason"),
    [
        ("IP:127.0.0.1", True, None),
        ("IP:127.0.0.1", False, "unable to get local issuer"),
        ("DNS:other.example", True, "IP address mismatch"),
    ],
)
def test_a_refused_certificate_is_named(backend, tmp_path, monkeypatch, name, is_trusted, reason):
    authority, tls = Authority(tmp_path), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*authority.issue(name))
    trusted = authority if is_trusted else Authority(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(trusted.certificate))
    monkeypatch.setattr(callbacks, "_tls", callbacks._tls.__wrapped__)
    with receiving(tls) as server:
        settings = {"callback_hosts": server.origin, "callback_secret": SECRET}
        backend.config = backend.config.model_copy(update=settings)
        job_id = ended(backend, server)
        send_callbacks(backend)
    status, _, error = state(backend, job_id)
    assert (status, len(server.got)) == (("pending", 0) if reason else ("delivered", 1))
    assert not reason or f"certificate was refused: {reason}" in error
