from functools import cache

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

import cohortlife
from cohortlife.data.matrices import from_matrices
from cohortlife.data.surface import Window
from cohortlife.models.group_lee_carter import GroupLeeCarter
from tests.shared_data import shared, shared_surface

AGES, YEARS = np.arange(60, 80), np.arange(1990, 2020)
SEXES = {"a": "female", "b": "male", "c": "female", "d": "male"}
X, T = np.linspace(-1, 1, len(AGES))[:, None], np.linspace(-1, 1, len(YEARS))[None]
EACH = np.arange(4)[:, None, None]
# Arrays broadcast to (population, age, year).
ALPHA = -4 + X + 0.2 * EACH + 0.05 * np.sin(3 * X + EACH)
BETA = (1 - 0.5 * X) / len(AGES)
KAPPA = -6 * T + 0.3 * np.sin(14 * T)
PACE = 0.7 + 0.2 * EACH
OWN_BETA = (1 + (0.3 * EACH - 0.5) * X) * PACE / (4 * len(AGES))
WAVES = np.sin((7 + 3 * EACH) * T)
OWN_KAPPA = PACE * KAPPA + WAVES
DEPARTURES = 0.03 * np.cos((3 + EACH) * X + EACH) * WAVES
OF_A_SEX = 0.1 * np.where(EACH % 2, 1, -1) * X * np.sin(5 * T)

TRUTHS = {
    "stratified": {"alpha": X - 4, "level": 0.2 * EACH, "common_beta": BETA, "common_kappa": KAPPA},
    "common_factor": {"alpha": ALPHA, "common_beta": BETA, "common_kappa": KAPPA},
    "three_way": {"alpha": ALPHA, "pace": PACE, "common_beta": BETA, "common_kappa": KAPPA},
    "joint_k": {"alpha": ALPHA, "beta": OWN_BETA, "common_kappa": 4 * KAPPA},
    "common_age_effect": {"alpha": ALPHA, "common_beta": BETA, "kappa": OWN_KAPPA},
}
VARIANTS = [
    *({"structure": name} for name in (*TRUTHS, "augmented", "relative")),
    {"nested": True},
    {"structure": "common_age_effect", "components": 2},
    {"structure": "common_age_effect", "index_model": "cointegrated"},
    {"structure": "relative", "index_model": "cointegrated"},
]
every_variant = pytest.mark.parametrize(
    "options", VARIANTS, ids=lambda options: "-".join(map(str, options.values()))
)


def group(log_rates, exposure=1e8, rng=None):
    """Four populations with exactly their expected deaths, or with Poisson draws of them."""
    expected = exposure * np.exp(log_rates)
    exposures = np.full(expected.shape[1:], exposure)
    return {
        name: from_matrices(deaths, exposures, sex=sex, ages=AGES, years=YEARS)
        for (name, sex), deaths in zip(
            SEXES.items(), rng.poisson(expected) if rng else expected, strict=True
        )
    }


@cache
def noisy():
    return group(ALPHA + BETA * OWN_KAPPA + DEPARTURES, 1e5, np.random.default_rng(1))


def fit(data, options, **settings):
    return cohortlife.fit(data, GroupLeeCarter(**options), **{"ages": (60, 79), **settings})


def parameter(result, name):
    """One parameter of every population, as (population, element)."""
    tables = (each.parameters() for each in result.values())
    return np.array([table.value[table.parameter == name] for table in tables])


def log_rates(result, year):
    """As (population, age)."""
    tables = (each.rates(year=year).set_index("age") for each in result.values())
    return np.log([table.mx[AGES] for table in tables])


def assert_parameters(result, truth, tolerance):
    for name, values in truth.items():
        expected = np.broadcast_to(values, np.broadcast_shapes(values.shape, EACH.shape))
        assert parameter(result, name) == pytest.approx(expected.reshape(4, -1), abs=tolerance)


@pytest.mark.parametrize("structure", TRUTHS)
def test_expected_deaths_return_the_parameters(structure):
    truth = TRUTHS[structure]
    product = np.ones(1)
    for name in truth.keys() - {"alpha", "level"}:
        product = product * truth[name]
    result = fit(group(truth["alpha"] + truth.get("level", 0) + product), {"structure": structure})
    assert_parameters(result, truth, 1e-5)


def test_expected_deaths_return_two_orthogonal_age_effects():
    truth = ALPHA + BETA * OWN_KAPPA + 0.05 * np.cos(4 * X) * np.sin((20 + EACH) * T)
    result = fit(group(truth), {"structure": "common_age_effect", "components": 2})
    first, second = (parameter(result, name)[0] for name in ("common_beta", "common_beta2"))
    assert (first.sum(), first @ second) == pytest.approx((1, 0))
    assert log_rates(result, 2010) == pytest.approx(truth[..., 20], abs=1e-6)


@pytest.mark.parametrize("nested", [False, True])
def test_expected_deaths_return_the_common_trend_and_each_departure(nested):
    truth = ALPHA + BETA * KAPPA + DEPARTURES + nested * OF_A_SEX
    result = fit(group(truth), {"nested": nested})
    assert log_rates(result, 2010) == pytest.approx(truth[..., 20], abs=1e-3)
    assert_parameters(result, {"common_beta": BETA}, 0.002)
    assert_parameters(result, {"common_kappa": KAPPA}, 0.1)
    own = parameter(result, "beta")[..., None] * parameter(result, "kappa")[:, None]
    assert own == pytest.approx(DEPARTURES, abs=0.01)


def test_expected_deaths_return_the_terms_relative_to_the_reference():
    gaps = np.sign(EACH) * np.cos(X) / np.cos(X).sum() * WAVES
    options = {"structure": "relative", "reference_population": "a"}
    result = fit(group(ALPHA + BETA * KAPPA + gaps), options)
    others = {name: result[name] for name in "bcd"}
    assert parameter(others, "alpha") == pytest.approx((ALPHA - ALPHA[0])[1:, :, 0], abs=2e-3)
    found = parameter(others, "common_beta")[..., None] * parameter(others, "kappa")[:, None]
    assert found == pytest.approx(gaps[1:], abs=2e-3)


def test_the_common_index_goes_on_at_its_mean_step():
    result = fit(group(ALPHA + BETA * KAPPA), {"structure": "common_factor"}, last_cohort=1990)
    kappa = KAPPA[0, -1] + 20 * np.diff(KAPPA).mean()
    assert log_rates(result, 2039) == pytest.approx((ALPHA + BETA * kappa)[..., 0], abs=1e-5)


def test_own_walks_drift_apart_and_cointegrated_indices_do_not():
    def growth(**options):
        result = fit(data, {"structure": "common_age_effect", **options}, last_cohort=2100)
        change = log_rates(result, 2150) - log_rates(result, 2140)
        return change.sum(axis=1), {notice.code for notice in result.warnings}

    indices = PACE * KAPPA + np.random.default_rng(2).normal(0, 0.7, WAVES.shape)
    data, drifts = group(ALPHA + BETA * indices), np.diff(indices).mean(axis=(1, 2))
    apart, warned = growth()
    assert apart == pytest.approx(10 * drifts, abs=1e-3)
    assert "ratio_keeps_growing" in warned
    together, _ = growth(index_model="cointegrated", reference_population="b")
    assert together == pytest.approx(10 * drifts[1], abs=0.02)


def test_scenarios_keep_the_spread_and_correlation_of_the_indices_steps():
    shocks = np.random.default_rng(3).normal(0, 0.4, WAVES.shape)
    steps = shocks + np.array([1, 1, -1, 0])[:, None, None] * 2 * shocks[0] - 0.4
    data = group(ALPHA + BETA * steps.cumsum(axis=2))
    bootstrap = {"replicates": 2, "paths": 500, "seed": 1}
    options = {"structure": "common_age_effect", "forecast_error": False}
    result = fit(data, options, bootstrap=bootstrap)
    next_year = np.log([each.scenarios(1950).query("age == 70").mx for each in result.values()])
    seen = steps[:, 0, 1:]
    assert np.corrcoef(next_year) == pytest.approx(np.corrcoef(seen), abs=0.1)
    assert next_year.std(axis=1) == pytest.approx(BETA[10] * seen.std(axis=1, ddof=1), rel=0.15)


def test_deviance_does_not_rise_as_the_structures_widen():
    nested = ("stratified", "common_factor", "three_way", "joint_k")
    deviances = [fit(noisy(), {"structure": name}).diagnostics["deviance"] for name in nested]
    assert deviances == sorted(deviances, reverse=True)


@every_variant
def test_the_order_of_populations_changes_nothing(options):
    first = fit(noisy(), options, last_cohort=1990)
    second = fit({name: noisy()[name] for name in "dbca"}, options, last_cohort=1990)
    assert first.diagnostics["converged"]
    in_order = {name: second[name] for name in first}
    assert log_rates(in_order, 2040) == pytest.approx(log_rates(first, 2040), abs=1e-4)


@every_variant
def test_a_bootstrap_with_a_shorter_peer_surrounds_the_central_values(options):
    data = dict(noisy())
    peer = data.pop("d").restrict(Window(ages=(62, 79), years=(1995, 2016)))
    result = fit(data, options, peers=[peer], bootstrap={"replicates": 2, "paths": 40, "seed": 1})
    summary = result.table("summary", cohort=1955)
    assert summary.population.tolist() == ["a", "b", "c"]
    assert summary.ex.between(summary.ex_lower_95, summary.ex_upper_95, "neither").all()
    assert "replicates_failed" not in {notice.code for notice in result.warnings}


@pytest.mark.parametrize("structure", TRUTHS)
def test_it_matches_gnm(structure):
    data = {
        name: shared_surface(f"data/period/{name}.csv")
        for name in ("SWE_male", "DNK_male", "CHE_male")
    }
    result = fit(data, {"structure": structure}, ages=(60, 89), years=(1980, 2019))
    fits, rates = (
        pd.read_csv(shared(f"reference/gnm_group_{name}.csv"), index_col="structure").loc[structure]
        for name in ("fits", "rates")
    )
    assert result.diagnostics["deviance"] == pytest.approx(fits.deviance, abs=0.01)
    assert result.diagnostics["effective_dimension"] == pytest.approx(fits.parameters)
    both = rates.merge(result.table("rates"), on=["population", "year", "age"], how="left")
    assert both.mx_y.to_numpy() == pytest.approx(both.mx_x, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 2}, "two components need"),
        ({"structure": "joint_k", "nested": True}, "nested needs"),
        ({"index_model": "cointegrated"}, "cointegrated needs"),
        ({"reference_population": "a"}, "reference_population needs"),
        ({"structure": "common_age_effect", "period_order": "aicc"}, "no period_order"),
    ],
)
def test_options_that_would_do_nothing_are_refused(options, message):
    with pytest.raises(ValidationError, match=message):
        GroupLeeCarter(**options)


def test_a_group_that_does_not_suit_the_options_is_refused():
    with pytest.raises(cohortlife.InputError, match="2 female and 1 male"):
        fit({name: noisy()[name] for name in "abc"}, {"nested": True})
    with pytest.raises(cohortlife.InputError, match="No population is named 'e'"):
        fit(noisy(), {"structure": "relative", "reference_population": "e"})
