"""Backtest models in the caller's own process."""

from collections.abc import Iterable, Mapping
from typing import Any

from cohortlife.backtests.design import BacktestSettings, design_backtest
from cohortlife.backtests.forecasts import forecast, joined
from cohortlife.backtests.scores import Backtest, score
from cohortlife.data.surface import Surface
from cohortlife.errors import InputError, announce
from cohortlife.fitting import require_surface
from cohortlife.options import validated

NamedModel = str | Mapping[str, Any]


def backtest(
    data: Surface,
    models: NamedModel | Iterable[NamedModel] = "ensemble",
    *,
    reference: Surface | None = None,
    **settings: Any,
) -> Backtest:
    """Refit models without the years after each origin, and score them on those years.

    A model is a name or {"name": ..., options}. The settings are those of `POST /v1/backtests`,
    such as `origins`, `horizon`, `ages` and `bootstrap`. `reference` is the group for `li_lee`.
    """
    require_surface(data)
    listed = [models] if isinstance(models, str | Mapping) else models
    named = [{"name": model} if isinstance(model, str) else model for model in listed]
    asked = validated(BacktestSettings, {"models": named, **settings})
    takers = [position for position, model in enumerate(asked.models) if model.needs_reference]
    if reference is not None and not takers:
        raise InputError("reference", "None of these models takes a reference; leave it out.")
    groups = dict.fromkeys(takers, reference) if isinstance(reference, Surface) else {}
    design = design_backtest(data, asked, groups)
    replicates = range(asked.bootstrap.replicates if asked.bootstrap else 0)
    result = score(design, lambda trial: joined(design, [forecast(design, trial, replicates)]))
    announce(result.warnings)
    return result
