"""Requests for work, and the job that answers them."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import Field, model_validator
from sqlalchemy import Row

from cohortlife.errors import Notice
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.fits.plan import FitSettings
from cohortlife.options import Options
from service.schemas.common import Page, PageQuery, Reply
from service.schemas.datasets import DatasetRequest
from workers.store.jobs import Status

_FIT_RESULTS = (
    "life-table",
    "summary",
    "rates",
    "diagnostics",
    "parameters",
    "residuals",
    "improvement-scale",
    "scenarios",
    "annuities",
)
RESULTS = {
    "fit": _FIT_RESULTS,
    "bootstrap": _FIT_RESULTS,
    "value_at_risk": ("capital",),
    "backtest": ("scores",),
    "valuation": ("liability", "members", "cash-flows"),
}


class JobRequest(Options):
    callback_url: str | None = Field(None, max_length=2000)
    """Gets a signed message when the job ends. The operator must have listed its host."""


class DataSource(Options):
    dataset_id: str | None = None
    data: DatasetRequest | None = None
    """A dataset given inline, in place of `dataset_id`."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.dataset_id is None) == (self.data is None):
            raise ValueError("give the data as either dataset_id or data, and not both")
        return self


class FitRequest(JobRequest, FitSettings, DataSource):
    bootstrap: Bootstrap | None = None
    """Add scenarios, so that results have intervals."""


class BootstrapRequest(JobRequest, Bootstrap):
    fit_id: str
    """A fit that has succeeded."""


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
    kind: str = Field(examples=list(RESULTS))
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
    def of(cls, row: Row[Any]) -> Self:
        path = f"/v1/jobs/{row.id}"
        links = {"self": path, "cancel": f"{path}/cancel"}
        links |= {name.replace("-", "_"): f"{path}/{name}" for name in RESULTS[row.kind]}
        links["report"] = f"{path}/report"
        seed = (row.settings.get("bootstrap") or row.settings).get("seed")
        return cls.model_validate({**row._asdict(), "seed": seed, "links": links})


class JobPage(Page[Job]):
    """Newest first."""
