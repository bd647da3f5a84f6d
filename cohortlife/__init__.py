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
    "read",
    "read_table",
    "value_scheme",
]

if TYPE_CHECKING:
    from cohortlife.api import (
        Backtest,
        Basis,
        JointProjection,
        Projection,
        StandardTable,
        Surface,
        Valuation,
        backtest,
        basis,
        example,
        fit,
        from_matrices,
        read,
        read_table,
        value_scheme,
    )
else:
    # The mathematics loads on first use, so that `cohortlife.client` can do without it.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'cohortlife' has no attribute {name!r}")
        return getattr(import_module("cohortlife.api"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
