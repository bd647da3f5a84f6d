"""Cohort segmented transformation of age-at-death distributions (C-STAD)."""

from cohortlife.models.cstad.model import Cstad

__all__ = ["Cstad"]
