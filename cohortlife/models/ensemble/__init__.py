"""The default model: a weighted mean of other models' log rates."""

from cohortlife.models.ensemble.model import Ensemble

__all__ = ["Ensemble"]
