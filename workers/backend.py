"""The store and the queue, as one process holds them."""

from workers.config import Config
from workers.queue import Queue
from workers.store.database import Database
from workers.store.datasets import Datasets
from workers.store.jobs import Jobs
from workers.store.presence import Presence
from workers.store.units import Units


class Backend:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.database = Database(config.database_url)
        self.datasets = Datasets(self.database)
        self.jobs = Jobs(self.database)
        self.units = Units(self.database, config.lease_seconds, config.batches_in_flight)
        self.presence = Presence(self.database)
        self.queue = Queue(config)
