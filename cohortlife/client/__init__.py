"""The Python client of a running service. It speaks only HTTP, and computes nothing itself."""

from cohortlife.client.connection import Client
from cohortlife.client.errors import ServiceError
from cohortlife.client.job import Job

__all__ = ["Client", "Job", "ServiceError"]
