"""Lee-Carter for several populations, by decomposing one array of their log rates."""

from cohortlife.models.tensor_lee_carter.model import TensorLeeCarter

__all__ = ["TensorLeeCarter"]
