"""Why a request about stored things is refused."""


class NotFoundError(LookupError):
    def __init__(self, what: str, wanted: str) -> None:
        super().__init__(
            f"There is no {what} {wanted!r:.60}. Check the id, or list them with GET /v1/{what}s."
        )


class ConflictError(RuntimeError):
    """The request is sound, but not in the present state. `code` is stable."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class StoreError(RuntimeError):
    """The store cannot be used as it is: damaged, or written by a later release."""


class QueueFullError(RuntimeError):
    """The tenant has as many unfinished jobs as it may."""
