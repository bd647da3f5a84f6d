"""Models that lean on something besides their own data: another dataset, or a finished result.

Over HTTP it is named by an id among the model's options. From Python it is passed as `reference`.
"""

from abc import ABC
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Sex, Surface
from cohortlife.errors import InputError, Notice
from cohortlife.models.base import Model, Problem
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Baseline:
    """A finished result, as another model sees it."""

    completed: CompletedRates
    scenarios: Scenarios | None
    sex: Sex
    warnings: tuple[Notice, ...]

    def aligned(self, rates: Floats, ages: Ints, cohorts: Ints) -> Floats:
        """Move (..., age, cohort) values to some of its ages and any cohorts; NaN outside."""
        columns = cohorts - self.completed.cohorts[0]
        inside = (columns >= 0) & (columns < len(self.completed.cohorts))
        rows = (ages - self.completed.ages[0])[:, None]
        return np.where(inside, rates[..., rows, columns * inside], np.nan)


class GroupModel(Model, ABC):
    """It needs the deaths and exposures of a larger group."""

    reference_dataset_id: str | None = Field(None, max_length=100)
    """The dataset of the group. It is required over HTTP."""

    needs_reference = True

    def group(self, problem: Problem) -> Surface:
        if not isinstance(problem.reference, Surface):
            raise InputError(
                "model.reference_dataset_id",
                f"{self.name} needs the data of a group. Give reference_dataset_id, or from "
                "Python a Surface as `reference`.",
            )
        return problem.reference


class BaselineModel(Model, ABC):
    """It adjusts a finished result, and inherits that result's scenarios."""

    reference_job_id: str | None = Field(None, max_length=100)
    """A fit or bootstrap that has succeeded. It is required over HTTP."""

    needs_reference = True

    def baseline(self, problem: Problem) -> Baseline:
        if not isinstance(problem.reference, Baseline):
            raise InputError(
                "model.reference_job_id",
                f"{self.name} needs a finished fit to adjust. Give reference_job_id, or from "
                "Python a Projection as `reference`.",
            )
        return problem.reference
