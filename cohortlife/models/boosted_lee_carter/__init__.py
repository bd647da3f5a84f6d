"""A Lee-Carter model, corrected by trees that learn where it misses the deaths."""

from cohortlife.models.boosted_lee_carter.model import BoostedLeeCarter

__all__ = ["BoostedLeeCarter"]
