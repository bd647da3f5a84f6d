"""Completed cohort life tables with prediction intervals, from deaths and exposures."""

from cohortlife.backtesting import backtest
from cohortlife.backtests.scores import Backtest
from cohortlife.data.matrices import from_matrices
from cohortlife.data.surface import Surface
from cohortlife.data.synthetic import example
from cohortlife.errors import CohortlifeWarning, FitError, InputError
from cohortlife.fitting import fit
from cohortlife.projection import Projection
from cohortlife.reading import read
from cohortlife.schemes import value_scheme
from cohortlife.valuation.scheme.result import Valuation
from cohortlife.version import __version__

__all__ = [
    "Backtest",
    "CohortlifeWarning",
    "FitError",
    "InputError",
    "Projection",
    "Surface",
    "Valuation",
    "__version__",
    "backtest",
    "example",
    "fit",
    "from_matrices",
    "read",
    "value_scheme",
]
