"""What every request for work shares, and the requests for a fit and a bootstrap."""

from typing import Self

from pydantic import Field, model_validator

from cohortlife.bases.settings import BasisSettings
from cohortlife.fits.bootstrap import Bootstrap, BootstrapSetting
from cohortlife.fits.plan import FitSettings
from cohortlife.options import Options
from cohortlife.tables.populations import MOST_POPULATIONS, PopulationName
from service.schemas.datasets import DatasetRequest
from workers.kinds.basis import ImprovementSource


class JobRequest(Options):
    callback_url: str | None = Field(None, max_length=2000)
    """Gets a signed message when the job ends. The operator must have listed its host."""


class DataSource(Options):
    dataset_id: str | None = None
    data: DatasetRequest | None = None
    """A dataset given inline, in place of `dataset_id`."""
    populations: dict[PopulationName, str] | None = Field(
        None, min_length=1, max_length=MOST_POPULATIONS
    )
    """Datasets by the names that you give them, in place of `dataset_id`. They are fitted together,
    on the ages and years that they share, and each gets tables."""
    peers: list[str] = Field(default_factory=list, max_length=MOST_POPULATIONS)
    """Datasets that inform the fit and get no tables. No year after the fit's last is used."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if [self.dataset_id, self.data, self.populations].count(None) != 2:
            raise ValueError(
                "give the data as either dataset_id, data or populations, and only one"
            )
        return self


class FitRequest(BootstrapSetting, JobRequest, FitSettings, DataSource):
    pass


class BootstrapRequest(JobRequest, Bootstrap):
    fit_id: str
    """A fit that has succeeded. With `JOB_ID/NAME`, the new job serves only that population."""


class BasisRequest(JobRequest, BasisSettings):
    table_id: str
    """The base table, from POST /v1/tables."""
    improvement: ImprovementSource
