"""Completed cohort life tables with prediction intervals, from deaths and exposures."""

from importlib import import_module
from typing import TYPE_CHECKING

from cohortlife.errors import CohortlifeWarning, FitError, InputError
from cohortlife.version import __version__

__all__ = [
    "Backtest",
    "Basis",
    "CohortlifeWarning",
    "FitError",
    "InputError",
    "JointProjection",
    "Projection",
    "StandardTable",
    "Surface",
    "Valuation",
    "__version__",
    "backtest",
    "basis",
    "example",
    "fit",
    "from_matrices",
    "list_models",
    "read",
    "read_table",
    "value_scheme",
]

if TYPE_CHECKING:
    from cohortlife.api import backtest, fit, read, value_scheme
    from cohortlife.backtests.scores import Backtest
    from cohortlife.bases.result import Basis, basis
    from cohortlife.data.matrices import from_matrices
    from cohortlife.data.standard.reading import read_table
    from cohortlife.data.standard.table import StandardTable
    from cohortlife.data.surface import Surface
    from cohortlife.data.synthetic import example
    from cohortlife.joint_projection import JointProjection
    from cohortlife.models.listing import list_models
    from cohortlife.projection import Projection
    from cohortlife.valuation.scheme.result import Valuation
else:
    # Each name loads on first use, so that `cohortlife.client` can do without the mathematics.
    _MODULES = {
        "Backtest": "backtests.scores",
        "Basis": "bases.result",
        "JointProjection": "joint_projection",
        "Projection": "projection",
        "StandardTable": "data.standard.table",
        "Surface": "data.surface",
        "Valuation": "valuation.scheme.result",
        "backtest": "api",
        "basis": "bases.result",
        "example": "data.synthetic",
        "fit": "api",
        "from_matrices": "data.matrices",
        "list_models": "models.listing",
        "read": "api",
        "read_table": "data.standard.reading",
        "value_scheme": "api",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'cohortlife' has no attribute {name!r}")
        return getattr(import_module(f"cohortlife.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
