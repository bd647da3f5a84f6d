"""Celery, set up to wake workers and nothing else.

Chords, revokes, late acknowledgements and result backends all misbehave when a worker or the broker
is killed, so none is used: the store decides what runs.
"""

import logging

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from workers.broker_tls import verifying
from workers.config import Config

TASK = "cohortlife.run_unit"
QUEUE = "cohortlife.short"
# Earlier releases also sent to this one. What they left there is read as wake-ups.
FORMER_QUEUE = "cohortlife.batches"
BROKER_ERRORS = (KombuError, RedisError, OSError)

log = logging.getLogger(__name__)


def celery_app(config: Config) -> Celery:
    app = Celery("cohortlife", broker=verifying(config.broker_url), set_as_current=False)
    app.conf.update(
        accept_content=["json"],
        task_ignore_result=True,
        task_queues={name: {"routing_key": name} for name in (QUEUE, FORMER_QUEUE)},
        task_default_queue=QUEUE,
        # With retries, publishing blocks for many seconds while the broker is down.
        task_publish_retry=False,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        # Otherwise an error reply, as from a broker that is failing over, ends the worker.
        broker_channel_error_retry=True,
        broker_transport_options={
            # With this or remote control turned on, a broker restart can crash or hang a worker.
            "ack_emulation": False,
            "max_retries": 0,
            "socket_timeout": 5,
            "socket_connect_timeout": 2,
            "socket_keepalive": True,
        },
        worker_consumer="workers.consumer:PromptConsumer",
        worker_enable_remote_control=False,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_pool_start_method="spawn",
        worker_proc_alive_timeout=120,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
    )
    return app


class Queue:
    def __init__(self, config: Config) -> None:
        self._app = celery_app(config)

    def wake(self) -> None:
        """See that a wake-up is waiting. Never fails, since each sweep does the same.

        One is enough for any number of units: a worker that gets a unit wakes the next worker.
        """
        try:
            with self._app.pool.acquire(block=True) as connection:
                is_waiting = connection.default_channel.client.llen(QUEUE) > 0
            if not is_waiting:
                self._app.send_task(TASK, queue=QUEUE, ignore_result=True)
        except BROKER_ERRORS as error:
            log.warning("The broker took no message (%s); the sweeper will try again.", error)

    def is_reachable(self) -> bool:
        try:
            with self._app.connection_for_write() as connection:
                return bool(connection.default_channel.client.ping())
        except BROKER_ERRORS:
            return False
