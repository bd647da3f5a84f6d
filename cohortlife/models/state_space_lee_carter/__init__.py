"""Lee-Carter with smooth age patterns and an index that is hidden behind the noise in deaths."""

from cohortlife.models.state_space_lee_carter.model import StateSpaceLeeCarter

__all__ = ["StateSpaceLeeCarter"]
