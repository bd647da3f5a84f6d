"""Completed cohort life tables with prediction intervals, from deaths and exposures."""

from cohortlife.errors import CohortlifeWarning

__all__ = ["CohortlifeWarning"]
