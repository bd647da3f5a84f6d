"""Coherent functional models: a common curve that trends, and remainders that do not."""

from cohortlife.models.coherent_functional.model import CoherentFunctional

__all__ = ["CoherentFunctional"]
