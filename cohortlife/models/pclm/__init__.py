"""The penalised composite link model of Rizzi and others (2020)."""

from cohortlife.models.pclm.model import Pclm

__all__ = ["Pclm"]
