"""A job, as callers follow and list it."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import Field
from sqlalchemy import Row

from cohortlife.errors import Notice
from cohortlife.options import Options
from service.catalogue import OFFER_BY_KIND
from service.schemas.common import Page, PageQuery, Reply
from workers.store.jobs import Status


class JobQuery(Options):
    wait: float = Field(0, ge=0, le=600)
    """Reply once the job has ended, or after this many seconds."""


class JobsQuery(PageQuery):
    status: Status | None = None


class Callback(Reply):
    url: str
    status: Literal["waiting", "pending", "delivered", "failed"]
    """`waiting` until the job ends, then `pending` while attempts go on."""
    attempts: int
    error: str | None
    """Why the last attempt failed."""


class Job(Reply):
    id: str
    kind: str = Field(examples=list(OFFER_BY_KIND))
    status: Status
    progress: float = Field(ge=0, le=1)
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    warnings: list[Notice]
    """Read these before you rely on a result."""
    error: Notice | None
    """Why the job failed."""
    settings: dict[str, Any]
    """Every setting as resolved. The model's own choices are added when its fit ends."""
    seed: int | None
    data_checksum: str | None
    software_version: str
    callback: Callback | None
    links: dict[str, str]

    @classmethod
    def of(cls, row: Row[Any], root_path: str) -> Self:
        path = f"{root_path}/v1/jobs/{row.id}"
        links = {"self": path, "cancel": f"{path}/cancel"}
        for route in OFFER_BY_KIND[row.kind].routes:
            links[route.replace("-", "_")] = f"{path}/{route}"
        seed = (row.settings.get("bootstrap") or row.settings).get("seed")
        return cls.model_validate({**row._asdict(), "seed": seed, "links": links})


class JobPage(Page[Job]):
    """Newest first."""
