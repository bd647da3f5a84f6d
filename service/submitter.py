"""What every submission goes through: answer a repeat, or check, store and wake a worker."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Annotated, Any

from fastapi import Depends, Header, Request, Response

from service.dependencies import TenantBackend
from service.schemas.jobs import Job
from service.schemas.requests import JobRequest
from workers.backend import Backend
from workers.callbacks import destination
from workers.store.jobs import Idempotency, Submission


@dataclass
class Submitter:
    backend: Backend
    response: Response
    idempotency: Idempotency | None

    def __call__(self, body: JobRequest, check: Callable[[], Submission]) -> Job:
        # A repeat is answered before any check, since its dataset may be gone by now.
        job = self.backend.jobs.submitted_before(self.idempotency) if self.idempotency else None
        if job is None:
            if body.callback_url is not None:
                destination(self.backend, self.backend.jobs.tenant, body.callback_url)
            submission = replace(check(), callback_url=body.callback_url)
            job, tickets = self.backend.jobs.submit(submission, self.idempotency)
            if tickets:
                self.backend.queue.wake()
        self.response.headers["Location"] = f"/v1/jobs/{job.id}"
        return Job.of(job, self.backend.config.root_path)

    def with_form(self, content: Any) -> "Submitter":
        """Bind the idempotency key to a form's content too, once the route has read the form."""
        if self.idempotency is None:
            return self
        digest = _digest(self.idempotency.request_digest, content)
        return replace(self, idempotency=Idempotency(self.idempotency.key, digest))


def _digest(*parts: Any) -> str:
    # In pieces, since no other thread runs during `json.dumps`.
    digest, pieces = hashlib.sha256(), json.JSONEncoder(sort_keys=True).iterencode(parts)
    while text := "".join(islice(pieces, 10_000)):
        digest.update(text.encode())
    return digest.hexdigest()


def _submitter(
    request: Request,
    response: Response,
    backend: TenantBackend,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=255,
            description="The same key and body give the same job, so a retry is safe.",
        ),
    ] = None,
) -> Submitter:
    if idempotency_key is None:
        return Submitter(backend, response, None)
    digest = _digest(request.url.path, getattr(request.state, "document", None))
    return Submitter(backend, response, Idempotency(idempotency_key, digest))


Submit = Annotated[Submitter, Depends(_submitter)]
