"""The three-component smooth Lee-Carter model of Camarda and Basellini (2021)."""

from cohortlife.models.three_component_lee_carter.model import ThreeComponentLeeCarter

__all__ = ["ThreeComponentLeeCarter"]
