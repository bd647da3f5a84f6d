"""The likelihood family against StMoMo, and on the data that trip up the R tools."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife import InputError
from tests.cohortlife.models.period.results import assert_sound, codes, estimates, rates, real
from tests.populations import period_population
from tests.shared_data import shared

NAMES = ["lee_carter", "renshaw_haberman", "apc", "cbd", "m6", "m7", "plat", "apci"]
each_model = pytest.mark.parametrize("name", NAMES)
STMOMO = {"ages": (55, 89), "years": (1961, 2011)}


def test_deviances_and_parameter_counts_match_stmomo():
    for row in pd.read_csv(shared("reference/stmomo_fits.csv")).query("converged").itertuples():
        options = {"lee_carter": {"link": row.link}, "renshaw_haberman": {"cohort_trend": "free"}}
        model = {"name": row.model, "clip_cohorts": row.clip_cohorts, **options.get(row.model, {})}
        ranges = STMOMO | {"ages": (row.first_age, row.last_age)}
        found = cohortlife.fit(real("reference/stmomo_input.csv"), model, **ranges).diagnostics
        assert found["deviance"] == pytest.approx(row.deviance, abs=0.01)
        assert (found["effective_dimension"], found["cells"]) == (row.parameters, row.cells)


def test_forecasts_match_stmomo():
    table = pd.read_csv(shared("reference/stmomo_forecasts.csv"))
    for (name, jump_off, measure), rows in table.groupby(["model", "jump_off", "measure"]):
        model, data = {"name": name, "jump_off": jump_off}, real("reference/stmomo_input.csv")
        found = rates(cohortlife.fit(data, model, last_cohort=1976, **STMOMO), measure)
        expected = rows.set_index(["age", "year"]).value
        tolerance = 1e-5 if name in ("lee_carter", "cbd") else 0.01
        assert found[expected.index].to_numpy() == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("model", "powers"),
    [
        ({"name": "apc"}, 2),
        ({"name": "m6"}, 2),
        ({"name": "renshaw_haberman"}, 2),
        ({"name": "renshaw_haberman", "cohort_trend": "free"}, 1),
        ({"name": "m7"}, 3),
        ({"name": "plat", "period_terms": 3}, 3),
        ({"name": "apci"}, 3),
    ],
)
def test_the_estimated_cohort_effects_meet_their_constraints(model, powers):
    gamma = estimates(cohortlife.fit(period_population(), model), "gamma", "cohort").iloc[3:-3]
    moments = gamma.to_numpy() @ np.linspace(-1, 1, len(gamma))[:, None] ** np.arange(powers + 1)
    assert moments[:-1] == pytest.approx(0, abs=1e-8)
    assert abs(moments[-1]) > 1e-5


@pytest.mark.parametrize("name", ["renshaw_haberman", "apc", "m6", "m7", "plat", "apci"])
def test_a_known_cohort_effect_is_recovered(name):
    data = period_population(entrants=2e6)
    marked = data.with_deaths(data.deaths * np.where(data.cohorts == 1920, np.exp(0.1), 1))
    gamma = estimates(cohortlife.fit(marked, name), "gamma", "cohort")
    assert gamma[1920] - (gamma[1919] + gamma[1921]) / 2 == pytest.approx(0.1, abs=0.01)


def test_apci_forecasts_each_ages_own_improvement():
    data = period_population()
    truth = np.exp(-10 + 0.09 * data.ages[:, None] - (data.cell_years - 2000) / data.ages[:, None])
    found = rates(cohortlife.fit(data.with_deaths(data.exposures * truth), "apci"))
    assert found[80, 2040] == pytest.approx(np.exp(-10 + 7.2 - 40 / 80), rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"cohort_trend": "free"}, {"age_modulated": True}],
    ids=["default", "free", "modulated"],
)
def test_renshaw_haberman_converges_on_every_population(options):
    for path in sorted(shared("data/period").glob("*.csv")):
        data = real(f"data/period/{path.name}")
        result = cohortlife.fit(data, {"name": "renshaw_haberman", **options})
        assert result.diagnostics["converged"], path.name


def test_renshaw_haberman_says_when_a_prior_had_to_hold_it():
    model = {"name": "renshaw_haberman", "cohort_trend": "free"}
    result = cohortlife.fit(real("data/period/ISL_female.csv"), model, ages=(50, 100))
    assert "cohort_effect_restrained" in codes(result)
    assert_sound(result)


@each_model
def test_zero_deaths_zero_exposure_and_holes(name):
    data = period_population(entrants=3000)
    draws = np.random.default_rng(0).random(data.deaths.shape)
    kept = (draws > 0.05) & (data.cell_years != 2000) & (data.cohorts != 1925)
    deaths = data.deaths * kept * (draws < 0.99)
    assert_sound(
        cohortlife.fit(replace(data, deaths=deaths, exposures=data.exposures * kept), name)
    )


def test_an_age_without_deaths_is_refused_unless_the_model_bridges_it():
    data = period_population()
    data = data.with_deaths(data.deaths * (data.ages != 70)[:, None])
    with pytest.raises(InputError, match="ages 70 have fewer"):
        cohortlife.fit(data, "lee_carter", ages=(50, 100))
    assert_sound(cohortlife.fit(data, "cbd", ages=(50, 100)))


def test_a_year_without_deaths_is_set_aside_with_a_warning():
    data = period_population()
    result = cohortlife.fit(data.with_deaths(data.deaths * (data.cell_years != 2000)), "lee_carter")
    kappa = estimates(result, "kappa", "year")
    assert "thin_years" in codes(result)
    assert kappa[2000] == pytest.approx((kappa[1999] + kappa[2001]) / 2)


@pytest.mark.parametrize("model", [{"name": "lee_carter", "link": "logit"}, "cbd", "m7"])
def test_deaths_above_exposure_with_a_logit_link(model):
    result = cohortlife.fit(real("data/period/SWE_male.csv"), model, ages=(60, 108))
    assert "deaths_exceed_lives" in codes(result)
    assert_sound(result)


@each_model
def test_ten_years_of_a_few_ages_then_a_bootstrap(name):
    result = cohortlife.fit(period_population(), name, ages=(60, 84), years=(2001, 2010))
    assert "short_history" in codes(result)
    assert_sound(result)


def test_a_random_walk_through_the_noise_of_a_small_country_is_flagged():
    iceland, sweden = (real(f"data/period/{name}_male.csv") for name in ("ISL", "SWE"))
    assert "noisy_indices" in codes(cohortlife.fit(iceland, "m7"))
    assert "noisy_indices" not in codes(cohortlife.fit(sweden, "m7"))
    assert "noisy_indices" not in codes(
        cohortlife.fit(iceland, {"name": "cbd", "period_order": "aicc"})
    )


@each_model
def test_a_single_forecast_year(name):
    ranges = {"ages": (60, 89), "cohorts": (1890, 1927), "years": (1960, 2015)}
    result = cohortlife.fit(period_population(), name, **ranges)
    assert result.life_table(1927).query("age == 89").year.item() == 2016
    assert_sound(result)


def test_clipped_and_unborn_cohorts_are_forecast_with_their_own_uncertainty():
    data = period_population()
    changed = data.with_deaths(data.deaths * np.where(data.cohorts >= 1963, 5, 1))
    first, second = (cohortlife.fit(d, "apc", last_cohort=1990) for d in (data, changed))
    assert first.summary(65).ex.to_numpy() == pytest.approx(second.summary(65).ex)
    summary = first.bootstrap(replicates=2, paths=40, seed=1).summary(65).set_index("cohort")
    width = summary.ex_upper_95 - summary.ex_lower_95
    assert width[1990] > width[1964] > width[1930]


def test_clipping_every_cohort_is_refused():
    with pytest.raises(InputError, match="after 50 are clipped"):
        cohortlife.fit(period_population(), {"name": "cbd", "clip_cohorts": 50})


@each_model
@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_weightless_last_years_are_the_same_as_leaving_them_out(name, jump_off):
    data, model = period_population(), {"name": name, "jump_off": jump_off}
    weights = {2013: 0.5, 2014: 0, 2015: 0}
    fits = (
        cohortlife.fit(data, model, ages=(60, 89), years=(1980, last), year_weights=weights)
        for last in (2015, 2013)
    )
    weighted, shorter = (rates(result)[80, 2025] for result in fits)
    assert weighted == pytest.approx(shorter, rel=1e-4)


@pytest.mark.parametrize("jump_off", ["fitted", "observed", 3])
def test_a_shock_moves_the_forecast_by_its_weight(jump_off):
    data, model = period_population(), {"name": "lee_carter", "jump_off": jump_off}
    shocked = data.with_deaths(data.deaths * np.where(data.cell_years == 2015, 1.15, 1))
    forecasts = [
        rates(cohortlife.fit(shocked, model, year_weights={2015: weight}))[75, 2025]
        for weight in (0, 0.1, 0.5, 1)
    ]
    assert (np.diff(forecasts) > 0).all()


def test_an_observed_jump_off_in_iceland_forecasts_no_zero():
    data, model = real("data/period/ISL_female.csv"), {"name": "lee_carter"}
    last = data.cell_years == data.years[-1]
    assert (data.deaths[last & data.observed] == 0).sum() > 20
    fitted, observed = (
        cohortlife.fit(data, model | {"jump_off": jump_off}, ages=(0, 100))
        for jump_off in ("fitted", "observed")
    )
    assert (rates(observed) / rates(fitted)).between(0.4, 2.5).all()
    assert "poorly_determined_ages" in codes(observed)
    assert_sound(observed, age=0)
