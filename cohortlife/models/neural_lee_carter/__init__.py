"""Several populations' log rates, regressed on year, age, sex and region by neural networks."""

from cohortlife.models.neural_lee_carter.model import NeuralLeeCarter

__all__ = ["NeuralLeeCarter"]
