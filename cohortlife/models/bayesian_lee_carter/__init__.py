"""Poisson Lee-Carter with the dynamics of its index inside the posterior."""

from cohortlife.models.bayesian_lee_carter.model import BayesianLeeCarter

__all__ = ["BayesianLeeCarter"]
