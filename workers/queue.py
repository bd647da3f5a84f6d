"""Celery, set up to carry the ids of units and nothing else.

Chords, revokes, late acknowledgements and result backends all misbehave when a worker or the broker
is killed, so none is used: the store decides what runs.
"""

import logging
from collections.abc import Iterable

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from workers.config import Config
from workers.store.units import Ticket

TASK = "cohortlife.run_unit"
# Workers empty the first before they look at the second, so a fit never waits behind a bootstrap.
SHORT_QUEUE, BATCH_QUEUE = "cohortlife.short", "cohortlife.batches"
BROKER_ERRORS = (KombuError, RedisError, OSError)
HARD_LIMIT_GRACE_SECONDS = 15

log = logging.getLogger(__name__)


def celery_app(config: Config) -> Celery:
    app = Celery("cohortlife", broker=config.broker_url, set_as_current=False)
    app.conf.update(
        accept_content=["json"],
        task_ignore_result=True,
        task_queues={name: {"routing_key": name} for name in (SHORT_QUEUE, BATCH_QUEUE)},
        task_default_queue=SHORT_QUEUE,
        # The heartbeat fails the job at its time limit. Celery kills the process if it runs on.
        task_time_limit=config.unit_seconds + HARD_LIMIT_GRACE_SECONDS,
        # With retries, publishing blocks for many seconds while the broker is down.
        task_publish_retry=False,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        # Otherwise an error reply, as from a broker that is failing over, ends the worker.
        broker_channel_error_retry=True,
        broker_transport_options={
            # With this or remote control turned on, a broker restart can crash or hang a worker.
            "ack_emulation": False,
            "queue_order_strategy": "priority",
            "max_retries": 0,
            "socket_timeout": 5,
            "socket_connect_timeout": 2,
            "socket_keepalive": True,
        },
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

    def publish(self, tickets: Iterable[Ticket]) -> None:
        """Never fails: a unit that is not published is sent later by the sweeper."""
        try:
            for ticket in tickets:
                queue = BATCH_QUEUE if ticket.stage == "batch" else SHORT_QUEUE
                self._app.send_task(TASK, [ticket.unit_id], queue=queue, ignore_result=True)
        except BROKER_ERRORS as error:
            log.warning("The broker took no message (%s); the sweeper will try again.", error)

    def is_reachable(self) -> bool:
        try:
            with self._app.connection_for_write() as connection:
                return bool(connection.default_channel.client.ping())
        except BROKER_ERRORS:
            return False
