import numpy as np
import pytest

import cohortlife

AGES, YEARS = np.arange(50, 100), np.arange(1980, 2020)


def interval_width(width, method):
    """Of e(65) for cohorts seen to the last age, so that only resampling widens it."""
    rates = np.exp(-10.5 + 0.1 * AGES[:, None] - 0.01 * (YEARS - 2000))
    exposures = 5000 * np.exp(-np.cumsum(rates, axis=0))
    deaths = np.random.default_rng(1).poisson(exposures * rates)
    starts = np.arange(0, len(AGES), width)
    data = cohortlife.from_matrices(
        *(np.add.reduceat(values, starts) for values in (deaths, exposures)),
        ages=AGES[starts],
        age_widths=[width] * len(starts),
        years=YEARS,
    )
    bootstrap = {"replicates": 200, "paths": 1, "method": method, "seed": 1}
    model = {"name": "lee_carter", "forecast_error": False}
    fitted = cohortlife.fit(data, model, closure={"method": "none"}, bootstrap=bootstrap)
    summary = fitted.summary(levels=[80], cohort=list(range(1915, 1921)))
    return (summary.ex_upper_80 - summary.ex_lower_80).mean()


@pytest.mark.parametrize("method", ["poisson", "residual"])
def test_five_year_ages_give_intervals_as_wide_as_single_ages(method):
    assert interval_width(5, method) == pytest.approx(interval_width(1, method), rel=0.2)
