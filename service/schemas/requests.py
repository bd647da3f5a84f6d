"""What every request for work shares, and the requests for a fit and a bootstrap."""

from typing import Self

from pydantic import Field, model_validator

from cohortlife.fits.bootstrap import Bootstrap, BootstrapSetting
from cohortlife.fits.plan import FitSettings
from cohortlife.options import Options
from service.schemas.datasets import DatasetRequest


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


class FitRequest(BootstrapSetting, JobRequest, FitSettings, DataSource):
    pass


class BootstrapRequest(JobRequest, Bootstrap):
    fit_id: str
    """A fit that has succeeded."""
