"""Lee-Carter along birth cohorts (Basellini and Camarda, 2019)."""

from cohortlife.models.cohort_lee_carter.model import CohortLeeCarter

__all__ = ["CohortLeeCarter"]
