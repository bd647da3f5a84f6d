"""The error that the client raises."""

from collections.abc import Mapping
from typing import Any


class ServiceError(RuntimeError):
    """A refusal, a failed job or no answer. The message is the service's own where it gave one.

    Args:
        message: What went wrong.
        problem: The service's problem document, or a failed job's `error`.

    Example:
        >>> from cohortlife.client import Client, ServiceError
        >>> with Client("http://localhost:8000") as client:
        ...     try:
        ...         client.job("job_unknown")
        ...     except ServiceError as error:
        ...         print(error.problem["status"], error)
        404 There is no job 'job_unknown'. ...
    """

    def __init__(self, message: str, problem: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.problem = dict(problem or {})
        """The problem document, with `status`, `type` and `errors`; or a failed job's `error`."""
