"""The store and the queue, as one process holds them."""

from copy import copy
from typing import Self

from workers.config import Config
from workers.store.callback_secrets import CallbackSecrets
from workers.store.database import Database
from workers.store.jobs import Jobs
from workers.store.keys import Keys
from workers.store.outbox import Outbox
from workers.store.presence import Presence
from workers.store.units import Units
from workers.store.uploads import Uploads
from workers.watched_queue import WatchedQueue


class Backend:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.database = Database(config.database_url)
        self.datasets = Uploads(self.database, "dataset")
        self.tables = Uploads(self.database, "table")
        self.jobs = Jobs(self.database)
        self.units = Units(self.database, config.lease_seconds, config.batches_in_flight)
        self.keys = Keys(self.database)
        self.callback_secrets = CallbackSecrets(self.database)
        self.outbox = Outbox(self.database)
        self.presence = Presence(self.database)
        self.queue = WatchedQueue(config)

    def of_tenant(self, tenant: int) -> Self:
        """A copy that shares these connections, and finds only this tenant's uploads and jobs."""
        own = copy(self)
        own.datasets = Uploads(self.database, "dataset", tenant)
        own.tables = Uploads(self.database, "table", tenant)
        own.jobs = Jobs(self.database, tenant, self.config.max_queued_jobs)
        return own
