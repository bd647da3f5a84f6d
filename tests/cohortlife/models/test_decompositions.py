"""The SVD Lee-Carter family, Hyndman-Ullah and CoDa: known truth and defining properties."""

import numpy as np
import pytest
from scipy.special import softmax

import cohortlife
from cohortlife.data.matrices import from_matrices
from cohortlife.data.synthetic import synthetic_rates
from cohortlife.models.period.coda import log_ratios, rates_from
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.measures import life_expectancy, lifespan_disparity
from tests.shared_data import shared_surface

NAMES = ["lee_carter_svd", "lee_miller", "booth_maindonald_smith", "hyndman_ullah", "coda"]
each_model = pytest.mark.parametrize("name", NAMES)

AGES, YEARS = np.arange(96), np.arange(1980, 2020)
ALPHA = np.log(synthetic_rates(AGES, np.array([1940]))[:, 0])
BETA = np.linspace(3, 1, 96) / 192
EXPOSURES = np.outer(1e5 * np.exp(-np.cumsum(np.exp(ALPHA))), np.ones(40))


def kappa(years):
    return -1.5 * (years - YEARS.mean())


def lee_carter(index):
    return np.exp(ALPHA[:, None] + np.outer(BETA, index))


TRUTH = lee_carter(kappa(YEARS))
DEATHS = np.random.default_rng(0).poisson(EXPOSURES * TRUTH).astype(float)


def fit(model, deaths=DEATHS, exposures=EXPOSURES, **settings):
    data = from_matrices(deaths, exposures, ages=AGES, years=YEARS, sex="female")
    return cohortlife.fit(data, model, **({"ages": (0, 95), "last_cohort": 2040} | settings))


def parameter(result, name):
    return result.parameters().query("parameter == @name").value.to_numpy()


def rates(result, years=YEARS):
    """Rates as (age, year), at the fitted ages."""
    cells = result.life_table().query("age <= 95 and year in @years")
    return cells.pivot(index="age", columns="year", values="mx").to_numpy()


def warned(result):
    return {notice.code: notice.message for notice in result.warnings}


def svd(**options):
    return {"name": "lee_carter_svd", **options}


@pytest.mark.parametrize("weighting", ["equal", "deaths"])
@pytest.mark.parametrize(
    "adjustment", ["total_deaths", "life_expectancy", "deaths_by_age", "lifespan_disparity", "none"]
)
def test_exact_lee_carter_rates_give_back_their_parameters_and_future(adjustment, weighting):
    result = fit(svd(adjustment=adjustment, weighting=weighting), EXPOSURES * TRUTH)
    for name, truth in (("alpha", ALPHA), ("beta", BETA), ("kappa", kappa(YEARS))):
        assert parameter(result, name) == pytest.approx(truth, abs=1e-6)
    assert rates(result, [2040]) == pytest.approx(lee_carter(kappa(np.array([2040]))))


def test_unadjusted_it_is_the_first_term_of_the_svd():
    logs = np.log(DEATHS / EXPOSURES)
    u, s, vt = np.linalg.svd(logs - logs.mean(axis=1, keepdims=True))
    result = fit(svd(adjustment="none"))
    assert parameter(result, "alpha") == pytest.approx(logs.mean(axis=1))
    assert parameter(result, "beta") == pytest.approx(u[:, 0] / u[:, 0].sum())
    assert parameter(result, "kappa") == pytest.approx(s[0] * vt[0] * u[:, 0].sum())


@pytest.mark.parametrize(
    ("adjustment", "quantity"),
    [
        ("total_deaths", lambda m: (m * EXPOSURES).sum(axis=0)),
        ("life_expectancy", lambda m: life_expectancy(LifeTable(m.T, 0, "female"))),
        ("lifespan_disparity", lambda m: lifespan_disparity(LifeTable(m.T, 0, "female"))),
    ],
)
def test_the_adjusted_model_reproduces_what_it_adjusts_to(adjustment, quantity):
    deaths = DEATHS.copy()
    deaths[10, 5] = 0
    observed = quantity(deaths / EXPOSURES)
    adjusted, plain = (rates(fit(svd(adjustment=each), deaths)) for each in (adjustment, "none"))
    assert quantity(adjusted) == pytest.approx(observed, rel=1e-8)
    assert quantity(plain) != pytest.approx(observed, rel=1e-4)


def test_deaths_by_age_leaves_each_year_at_its_greatest_poisson_likelihood():
    result = fit(svd(adjustment="deaths_by_age"))

    def likelihood(shift):
        expected = EXPOSURES * rates(result) * np.exp(shift * parameter(result, "beta"))[:, None]
        return (DEATHS * np.log(expected) - expected).sum(axis=0)

    assert (likelihood(0) > np.maximum(likelihood(0.01), likelihood(-0.01))).all()


def test_wilmoth_weights_by_deaths_and_drops_zeros():
    deaths = DEATHS.copy()
    deaths[10, 5] = 0
    result = fit(svd(adjustment="none", weighting="deaths"), deaths)
    residuals = deaths * np.log(DEATHS / EXPOSURES / rates(result))
    assert residuals.sum(axis=1) == pytest.approx(0, abs=1e-4)
    assert parameter(result, "beta") @ residuals == pytest.approx(0, abs=1e-4)
    assert "1 cell (ages 10; years 1985)" in warned(result)["zero_deaths_left_out"]


def test_a_year_that_no_kappa_can_match_is_named():
    result = fit(svd(), DEATHS * (YEARS != 1990))
    assert "In 1990" in warned(result)["years_not_adjusted"]


def test_stand_ins_for_zeros_keep_the_level_where_deaths_are_rare():
    exposures = EXPOSURES / 200
    deaths = np.random.default_rng(0).poisson(exposures * TRUTH).astype(float)
    result = fit(svd(adjustment="none"), deaths, exposures)
    assert (deaths[5:35] == 0).mean() > 0.6
    half_a_death = np.log(np.maximum(deaths, 0.5) / exposures).mean(axis=1)
    ours, customary = ((a - ALPHA)[5:35].mean() for a in (parameter(result, "alpha"), half_a_death))
    assert abs(ours) < 0.2 < 0.6 < customary
    assert {"zero_deaths_replaced", "weak_decomposition"} <= set(warned(result))


def test_lee_miller_forecasts_from_the_observed_rates():
    result = fit("lee_miller")
    step = np.exp(parameter(result, "beta") * parameter(result, "kappa_drift"))
    observed = DEATHS[:, -1] / EXPOSURES[:, -1]
    assert rates(result, [2020])[:, 0] == pytest.approx(observed * step)


def test_lee_miller_starts_in_1950():
    result = cohortlife.fit(shared_surface("data/period/SWE_female.csv"), "lee_miller")
    assert result.settings["years"][0] == 1950


def test_booth_maindonald_smith_starts_after_a_break_and_keeps_the_years_before():
    truth = lee_carter(-2.0 * np.maximum(YEARS - 1995, 0))
    deaths = np.random.default_rng(0).poisson(EXPOSURES * truth).astype(float)
    result = fit("booth_maindonald_smith", deaths)
    assert 1995 <= result.settings["model"]["first_year"] <= 2000
    assert rates(result, [2030])[70] == pytest.approx(lee_carter([-70.0])[70], rel=0.06)
    assert rates(result, [1985])[70] == pytest.approx(truth[70, 5], rel=0.03)
    given = fit({"name": "booth_maindonald_smith", "first_year": 1980}, deaths)
    assert given.diagnostics["deviance_ratio"] > 2 * result.diagnostics["deviance_ratio"]


def test_hyndman_ullah_finds_a_second_pattern_and_removes_noise():
    truth = TRUTH * np.exp(0.15 * np.outer(np.sin(AGES / 15), np.cos(YEARS / 3)))
    deaths = np.random.default_rng(0).poisson(EXPOSURES * truth).astype(float)
    one, two = (fit({"name": "hyndman_ullah", "components": count}, deaths) for count in (1, 2))
    errors = [np.log(m / truth).std() for m in (rates(two), rates(one), deaths / EXPOSURES)]
    assert errors[0] < min(errors[1:]) / 2
    assert parameter(two, "beta1") @ parameter(two, "beta2") == pytest.approx(0, abs=1e-9)


def test_hyndman_ullah_weights_recent_years_geometrically():
    result = fit({"name": "hyndman_ullah", "decay": 0.2}, EXPOSURES * TRUTH)
    mean = np.average(np.log(TRUTH), axis=1, weights=0.8 ** (2019 - YEARS))
    assert parameter(result, "alpha")[20:] == pytest.approx(mean[20:], abs=0.01)


def test_a_random_walk_through_noise_is_flagged():
    exposures = EXPOSURES / 100
    deaths = np.random.default_rng(0).poisson(exposures * TRUTH).astype(float)
    assert "noisy_indices" in warned(fit("hyndman_ullah", deaths, exposures))
    assert "noisy_indices" not in warned(fit("hyndman_ullah"))


def compositional(years):
    """Rates whose death distribution moves along one direction, with its 97 parts."""
    survivors = np.append(1, np.exp(-np.cumsum(np.exp(ALPHA))))
    parts = np.log(-np.diff(survivors, append=0))[:, None]
    parts = softmax(parts + np.outer(np.linspace(-0.02, 0.01, 97), years - 2000), axis=0)
    return -np.diff(np.log(np.cumsum(parts[::-1], axis=0)[::-1]), axis=0)


def test_coda_recovers_a_compositional_future():
    result = fit("coda", EXPOSURES * compositional(YEARS))
    assert rates(result, [2040]) == pytest.approx(compositional(np.array([2040])))
    assert result.diagnostics["variance_explained"] == pytest.approx(1)


def test_coda_forecasts_deaths_that_sum_to_the_radix():
    result = fit("coda")
    index = parameter(result, "kappa")[-1] + 20 * parameter(result, "kappa_drift")
    parts = softmax(parameter(result, "alpha") + parameter(result, "beta") * index)
    survivors = 100_000 * np.exp(-np.cumsum(np.append(0, rates(result, [2039]))))
    assert -np.diff(survivors, append=0) == pytest.approx(100_000 * parts)


def test_log_ratios_invert_even_where_deaths_exceed_exposure():
    given = np.array([[1e-5], [0.3], [2.5], [4.0]])
    assert rates_from(log_ratios(given)) == pytest.approx(given)


def e65(result):
    return result.summary(65).set_index("cohort").ex[1955]


@each_model
def test_holes_a_missing_age_and_a_missing_year_are_filled_and_reported(name):
    kept = np.random.default_rng(1).random(DEATHS.shape) > 0.05
    kept[70] = kept[:, 30] = False
    result = fit(name, DEATHS * kept, EXPOSURES * kept)
    assert e65(result) == pytest.approx(e65(fit(name)), abs=0.2)
    assert "holes_filled" in warned(result)
    assert "2010" in warned(result)["years_filled"]


@each_model
def test_a_shock_in_the_last_year_counts_by_its_weight(name):
    model = {"name": name} | ({"first_year": 1980} if name.startswith("booth") else {})
    shocked = DEATHS * np.where(YEARS == 2019, 1.2, 1)
    none, some, full = (e65(fit(model, shocked, year_weights={2019: w})) for w in (0, 0.3, 1))
    assert none == pytest.approx(e65(fit(model, years=(1980, 2018))))
    assert none > some + 0.1 > full + 0.2


@each_model
def test_ten_years_of_some_ages_give_a_single_path(name):
    result = fit(name, ages=(55, 89), years=(2010, 2019), last_cohort=None)
    summary = result.bootstrap(replicates=1, paths=1, seed=1).summary(65).set_index("cohort")
    assert summary.ex_lower_95[1955] == summary.ex_upper_95[1955] != summary.ex[1955]
    assert summary.ex[1955] == pytest.approx(e65(fit(name)), abs=1)
    assert "short_history" in warned(result)


@each_model
def test_a_single_forecast_year(name):
    result = fit(name, ages=(70, 95), cohorts=(1885, 1925), last_cohort=None)
    last = result.bootstrap(replicates=2, paths=2, seed=1).rates(cohort=1925, age=95)
    assert last.mx.item() == pytest.approx(lee_carter([kappa(2020)])[95, 0], rel=0.05)


@each_model
def test_an_observed_jump_off_in_iceland_forecasts_no_zero(name):
    iceland = shared_surface("data/period/ISL_female.csv")
    model = {"name": name, "jump_off": "observed"}
    result = cohortlife.fit(iceland, model, ages=(0, 110))
    first_forecast = result.life_table().query(f"year == {iceland.years[-1] + 1}")
    assert first_forecast.mx.min() > 1e-6
    assert 19 < e65(result) < 25
    assert "holes_filled" in warned(result)
    assert ("zero_deaths_replaced" in warned(result)) == (name != "hyndman_ullah")
    scenarios = result.bootstrap(replicates=3, paths=2, seed=1)
    assert "replicates_failed" not in warned(scenarios)


@each_model
def test_arima_orders_are_chosen_reported_and_kept_by_a_bootstrap(name):
    result = fit({"name": name, "period_order": "aicc"}, ages=(60, 90), last_cohort=None)
    assert (np.reshape(result.settings["model"]["period_order"], (-1, 3))[:, 1] == 1).all()
    summary = result.bootstrap(replicates=2, paths=3, seed=1).summary(65)
    assert np.isfinite(summary.ex_upper_95).all()


@pytest.mark.parametrize(
    ("model", "settings", "cause"),
    [
        (svd(adjustment="lifespan_disparity"), {"ages": (60, 95)}, "needs ages from 0"),
        (svd(period_order=[[0, 1, 0], [0, 1, 1]]), {}, "lists 2 orders"),
        (svd(), {"cohorts": (1940, 1947), "last_cohort": None}, "of that matrix has no data"),
        (svd(), {"deaths": DEATHS * (DEATHS > 1000)}, "of the cells have no deaths"),
        ({"name": "coda", "components": 9}, {"years": (2010, 2019)}, "at most 8 components"),
        ({"name": "booth_maindonald_smith", "first_year": 2016}, {}, "must lie in 1980-2015"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cause(model, settings, cause):
    with pytest.raises(cohortlife.InputError, match=cause):
        fit(model, **settings)


def test_rates_that_never_change_have_no_beta():
    with pytest.raises(cohortlife.FitError, match="do not change"):
        fit(svd(), EXPOSURES * np.exp(ALPHA)[:, None])
