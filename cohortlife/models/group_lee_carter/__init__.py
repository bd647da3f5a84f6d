"""Lee-Carter models of several populations in one Poisson likelihood."""

from cohortlife.models.group_lee_carter.model import GroupLeeCarter

__all__ = ["GroupLeeCarter"]
