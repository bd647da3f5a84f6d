"""Models that lean on something besides their own data: another dataset, or a finished fit.

Over HTTP it is named by an id among the model's options. From Python it is passed as `reference`.
"""

from abc import ABC

from pydantic import Field

from cohortlife.data.surface import Surface
from cohortlife.errors import InputError
from cohortlife.models.base import Model, Problem
from cohortlife.tables.projected import ProjectedRates


class GroupModel(Model, ABC):
    """It needs the deaths and exposures of a larger group."""

    reference_dataset_id: str | None = Field(None, max_length=100)
    """The dataset of the group. It is required over HTTP."""

    reference_kind = "dataset"

    @property
    def reference_id(self) -> str | None:
        return self.reference_dataset_id

    def group(self, problem: Problem) -> Surface:
        if problem.group is None:
            raise InputError(
                "model.reference_dataset_id",
                f"{self.name} needs the data of a group. Give reference_dataset_id, or from "
                "Python a Surface as `reference`.",
            )
        return problem.group


class BaselineModel(Model, ABC):
    """It adjusts the rates of a finished fit, and inherits that fit's scenarios."""

    reference_job_id: str | None = Field(None, max_length=200)
    """A fit or bootstrap that has succeeded, or `JOB_ID/NAME` for one of its populations. It is
    required over HTTP."""

    forecast_error: bool = True
    """Not used: scenarios hold the forecast error if the reference's do."""

    reference_kind = "job"

    @property
    def reference_id(self) -> str | None:
        return self.reference_job_id

    def baseline(self, problem: Problem) -> ProjectedRates:
        if problem.baseline is None:
            raise InputError(
                "model.reference_job_id",
                f"{self.name} needs a finished fit to adjust. Give reference_job_id, or from "
                "Python a Projection as `reference`.",
            )
        return problem.baseline
