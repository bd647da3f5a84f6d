"""Refits by whole steps, against refits that search to the first fit's tolerance."""

import numpy as np
import pytest

import cohortlife
from cohortlife.models.base import Model
from cohortlife.models.period.declared import DeclaredModel
from cohortlife.numerics.warm_start import WarmStart
from tests.populations import period_population

REPLICATES = 20


@pytest.mark.parametrize(
    ("model", "entrants", "contracts"),
    [
        ("lee_carter", 50_000, True),
        ("lee_carter", 10_000, True),
        ("lee_carter", 1_000, False),
        ("cbd", 1_000, True),
        ("apc", 1_000, True),
    ],
)
def test_bounds_are_those_of_full_refits(monkeypatch, model, entrants, contracts):
    """With no forecast error, the refits alone set the bounds of the oldest cohorts."""
    data = period_population(entrants=entrants, first_year=1976)
    fit = cohortlife.fit(data, {"name": model, "forecast_error": False}, ages=(50, 95))
    whole_steps, points = WarmStart._by_whole_steps, []

    def recorded(*given):
        points.append(whole_steps(*given))
        return points[-1]

    def bounds():
        table = fit.bootstrap(replicates=REPLICATES, paths=1, seed=1).summary(65)
        return table[["ex_lower_95", "ex_upper_95"]].dropna().to_numpy()

    monkeypatch.setattr(WarmStart, "_by_whole_steps", recorded)
    quick = bounds()
    assert (sum(point is not None for point in points) > REPLICATES / 2) == contracts
    monkeypatch.setattr(DeclaredModel, "refitter", Model.refitter)
    full = bounds()
    # With 1,000 scenarios, a 95% bound's Monte Carlo error is 2% of the interval's width.
    assert (np.abs(quick - full) < 0.005 * np.diff(full)).all()
