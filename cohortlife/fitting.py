"""Fit a model in the caller's own process."""

from collections.abc import Callable, Mapping
from typing import Any

from cohortlife.data.surface import Surface
from cohortlife.errors import InputError, announce
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.fits.estimate import estimate
from cohortlife.fits.plan import FitSettings, plan_fit
from cohortlife.options import Options, validated
from cohortlife.projection import Projection, result_of
from cohortlife.result import Result


class _Intervals(Options):
    bootstrap: Bootstrap | None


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
    require_surface(data)
    named = {"name": model} if isinstance(model, str) else model
    if isinstance(reference, Projection) and settings.get("bootstrap") is None:
        settings["bootstrap"] = result_of(reference).bootstrap
    bootstrap = validated(_Intervals, {"bootstrap": settings.pop("bootstrap", None)}).bootstrap
    plan = plan_fit(
        data,
        validated(FitSettings, {"model": named, **settings}),
        result_of(reference).baseline() if isinstance(reference, Projection) else reference,
    )
    if bootstrap:
        bootstrap.check(plan)
    projection = Projection(Result(estimate(plan)))
    announce(projection.warnings)
    return projection.bootstrap(progress=progress, **dict(bootstrap)) if bootstrap else projection


def require_surface(data: object) -> None:
    if not isinstance(data, Surface):
        raise InputError(
            "data",
            f"data is a {type(data).__name__}, not a Surface. Make one with cohortlife.read or "
            "cohortlife.from_matrices.",
        )
