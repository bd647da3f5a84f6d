"""Fit a model in the caller's own process."""

from collections.abc import Callable, Mapping
from typing import Any

from cohortlife.data.surface import Surface
from cohortlife.estimate import estimate
from cohortlife.options import validated
from cohortlife.projection import Projection, announce
from cohortlife.settings import FitSettings, plan_fit


def fit(
    data: Surface,
    model: str | Mapping[str, Any] = "ensemble",
    *,
    reference: Surface | Projection | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> Projection:
    """Complete the cohorts of `data` with a model, given by name or as {"name": ..., options}.

    The other settings are those of `POST /v1/fits`: `ages`, `cohorts`, `years`, `year_weights`,
    `last_cohort`, `closure` and `bootstrap`. `reference` is the group's data for `li_lee`, or the
    result that `relative` adjusts. `progress` is told the share of the bootstrap that is done.
    """
    bootstrap = settings.pop("bootstrap", None)
    named = {"name": model} if isinstance(model, str) else model
    asked = validated(FitSettings, {"model": named, **settings})
    if isinstance(reference, Projection):
        plan = plan_fit(data, asked, reference._as_baseline())
        bootstrap = reference.settings["bootstrap"] if bootstrap is None else bootstrap
    else:
        plan = plan_fit(data, asked, reference)
    projection = Projection(estimate(plan))
    announce(projection.warnings)
    return projection if bootstrap is None else projection.bootstrap(progress=progress, **bootstrap)
