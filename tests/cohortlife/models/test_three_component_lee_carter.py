"""Three known components, and what keeps them in place on real data."""

from functools import cache

import numpy as np
import pytest

import cohortlife
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import simulate_surface
from tests.populations import period_population
from tests.shared_data import shared_surface

NAME = "three_component_lee_carter"
PARTS = ["childhood", "early_adulthood", "senescence"]
GIVEN = {"name": NAME, "smoothing": {"alpha": 100, "beta": 100}}


def true_rates(age, year, hump=8e-4, hump_trend=-0.01):
    time = year - 2000
    childhood = np.where(age == 0, 8e-3, 2e-3 * np.exp(-1.1 * np.sqrt(age))) * np.exp(-0.04 * time)
    early_adulthood = hump * np.exp(-(((age - 22) / 6) ** 2) / 2 + hump_trend * time)
    senescence = np.exp(-10.5 + 0.095 * age - (0.03 - 0.0002 * age) * time)
    return np.array([childhood, early_adulthood, senescence])


def population(entrants=2e6, **truth):
    ages, cohorts = np.arange(91), np.arange(1900, 2016)
    rates = true_rates(ages[:, None], ages[:, None] + cohorts, **truth).sum(axis=0)
    whole = simulate_surface(rates, ages, cohorts, last_year=2015, entrants=entrants)
    return whole.restrict(Window(years=(1990, 2015)))


@cache
def fitted():
    return cohortlife.fit(population(), NAME)


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.mark.parametrize("year", [1992, 2015, 2025])
@pytest.mark.parametrize(("part", "ages"), [(0, (0, 6)), (1, (15, 30)), (2, (35, 90))])
def test_each_known_curve_is_recovered_and_forecast(year, part, ages):
    rows = fitted().components(year=year).query("@ages[0] <= age <= @ages[1]")
    if part == 0 and year > 2015:
        rows = cohortlife.fit(population(), **fitted().settings | {"last_cohort": year})
        rows = rows.components(year=year).query("age <= 6")
    truth = true_rates(rows.age.to_numpy(), year)[part]
    assert len(rows) > 5
    np.testing.assert_allclose(rows[PARTS[part]], truth, rtol=0.1)


def test_the_components_sum_to_the_rates_in_every_cell_and_end_at_their_ages():
    table = fitted().components()
    assert table.mx.tolist() == fitted().rates().mx.tolist()
    np.testing.assert_allclose(table[PARTS].sum(axis=1), table.mx)
    assert not table.query("age > 50").childhood.any()
    assert not table.query("age > 80").early_adulthood.any()
    assert not codes(fitted()) & {"weak_hump", "rising_component_held"}


def test_the_parameters_give_the_components():
    table = fitted().parameters().set_index("parameter")
    a, b = (
        table.loc[f"{each}_early_adulthood"].set_index("age").value for each in ("alpha", "beta")
    )
    k = table.loc["kappa_early_adulthood"].set_index("year").value
    found = fitted().components(age=20, year=2000).early_adulthood[0]
    assert found == pytest.approx(np.exp(a[20] + b[20] * k[2000]))
    assert [b.loc[15:34].mean(), k.sum()] == pytest.approx([1, 0], abs=1e-3)


def test_without_a_hump_it_warns_and_still_finds_the_total():
    result = cohortlife.fit(population(hump=0), GIVEN)
    rows = result.rates(year=2025).query("age <= 85")
    assert "weak_hump" in codes(result)
    assert result.diagnostics["converged"]
    truth = true_rates(rows.age.to_numpy(), 2025, hump=0).sum(axis=0)
    np.testing.assert_allclose(rows.mx, truth, rtol=0.15)


def test_a_rising_hump_is_fitted_then_held_with_a_warning():
    result = cohortlife.fit(population(hump_trend=0.03), GIVEN, last_cohort=2040)
    hump = result.components(age=22).set_index("year").early_adulthood
    assert hump[2015] / hump[1995] == pytest.approx(np.exp(0.6), rel=0.05)
    assert hump[2060] == pytest.approx(hump[2015])
    assert "rising_component_held" in codes(result)


def test_a_small_population_with_many_zeros_keeps_its_childhood():
    data = population(entrants=1_000)
    result = cohortlife.fit(data, GIVEN, bootstrap={"replicates": 3, "paths": 5, "seed": 1})
    assert (data.deaths[data.observed] == 0).mean() > 0.2
    assert result.settings["ages"][0] == 0
    found, truth = (each.summary(0, cohort=2000).ex[0] for each in (result, fitted()))
    assert found == pytest.approx(truth, abs=3)


@pytest.mark.parametrize(
    ("ranges", "cause"),
    [
        ({"ages": (20, 90)}, "start in childhood.*20-90"),
        ({"ages": (0, 45)}, "reach 60.*0-45"),
    ],
)
def test_ranges_without_a_component_are_refused(ranges, cause):
    with pytest.raises(cohortlife.InputError, match=cause):
        cohortlife.fit(population(), NAME, **ranges)


def test_too_few_deaths_of_children_are_refused():
    with pytest.raises(cohortlife.InputError, match="at least 20 deaths at ages 0-9"):
        cohortlife.fit(population(entrants=30), NAME)


def test_another_model_has_no_components():
    with pytest.raises(cohortlife.InputError, match="cbd has no components"):
        cohortlife.fit(period_population(), "cbd").components()


@pytest.mark.parametrize("name", ["FRATNP_male", "USA_female", "JPN_female"])
def test_the_hump_stays_out_of_old_age_in_real_forecasts(name):
    data = shared_surface(f"data/period/{name}.csv").restrict(Window(years=(1980, 2019)))
    three, one = (cohortlife.fit(data, model) for model in (GIVEN, "lee_carter"))
    found, usual = (each.summary(65, cohort=2010).ex[0] for each in (three, one))
    assert found == pytest.approx(usual, abs=0.5)
    assert three.diagnostics["deviance"] < one.diagnostics["deviance"]


def test_the_service_serves_the_components_of_this_model_alone(api, dataset):
    job = api.fit(api.upload(population()), GIVEN)
    row = api.table(job, "components", age=22, year=2010).iloc[0]
    assert row.early_adulthood == pytest.approx(true_rates(22, 2010)[1], rel=0.05)
    assert row[PARTS].sum() == pytest.approx(row.mx)
    assert api.get(api.fit(dataset, {"name": "cbd"})["links"]["components"]).status_code == 422
