"""Completed cohort life tables with prediction intervals, from deaths and exposures."""

from cohortlife.data.matrices import from_matrices
from cohortlife.data.surface import Surface
from cohortlife.data.synthetic import example
from cohortlife.errors import CohortlifeWarning, FitError, InputError
from cohortlife.fitting import fit
from cohortlife.projection import Projection
from cohortlife.version import __version__

__all__ = [
    "CohortlifeWarning",
    "FitError",
    "InputError",
    "Projection",
    "Surface",
    "__version__",
    "example",
    "fit",
    "from_matrices",
]
