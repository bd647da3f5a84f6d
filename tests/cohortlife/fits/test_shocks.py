"""`shocks`: an excess that stays in its own years, out of the trend, and then fades."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cohortlife
from cohortlife import InputError
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import simulate_surface, synthetic_rates

AGES, COHORTS = np.arange(50, 101), np.arange(1880, 1975)


@cache
def calm(first_year=1990, last_year=2021, entrants=500_000):
    """Expected deaths, so that each excess can be read exactly."""
    rates = synthetic_rates(AGES, COHORTS)
    whole = simulate_surface(rates, AGES, COHORTS, last_year=last_year, entrants=entrants)
    data = replace(whole.restrict(Window(years=(first_year, last_year))), layout="period")
    return data.with_deaths(data.exposures * synthetic_rates(data.ages, data.cohorts))


def struck(data, factors):
    by_year = np.vectorize(lambda year: factors.get(year, 1.0))(data.cell_years)
    return data.with_deaths(data.deaths * by_year)


def over_truth(projection, age, years):
    rates = projection.rates(age=age).set_index("year").mx[list(years)].to_numpy()
    return rates / synthetic_rates(np.array([age]), np.array(years) - age)[0]


def messages(projection):
    return {notice.code: notice.message for notice in projection.warnings}


@pytest.mark.parametrize("model", ["ensemble", "lee_carter"])
@pytest.mark.parametrize(
    ("half_life", "shares"),
    [(0, [0, 0, 0]), (1, [1 / 2, 1 / 4, 1 / 16]), (2, [0.5**0.5, 1 / 2, 1 / 4]), (None, [1, 1, 1])],
)
def test_the_last_years_excess_halves_with_its_half_life(model, half_life, shares):
    shocks = {"years": [2020, 2021], "half_life": half_life}
    result = cohortlife.fit(struck(calm(), {2020: 1.3, 2021: 1.2}), model, shocks=shocks)
    found = over_truth(result, 75, [2019, 2020, 2021, 2022, 2023, 2025])
    assert found == pytest.approx([1, 1.3, 1.2, *1.2 ** np.array(shares)], rel=0.01)
    assert result.settings["shocks"] == shocks


def test_the_excess_is_estimated_by_age():
    data = calm()
    ratios = np.interp(data.ages, (50, 100), (1.4, 1.0))[:, None]
    data = data.with_deaths(data.deaths * np.where(data.cell_years == 2021, ratios, 1))
    result = cohortlife.fit(data, shocks={"years": [2021], "half_life": None})
    for age, ratio in ((60, 1.32), (90, 1.08)):
        assert over_truth(result, age, [2021, 2030]) == pytest.approx(ratio, rel=0.02)
    by_age = result.parameters().query("parameter == 'shock_ratio_2021'").set_index("age").value
    assert by_age[75] == pytest.approx(1.2, rel=0.01)


def test_a_shock_that_is_over_leaves_nothing_whatever_its_half_life():
    result = cohortlife.fit(struck(calm(), {2015: 2}), shocks={"half_life": None})
    assert result.settings["shocks"]["years"] == [2015]
    assert over_truth(result, 75, [2015, 2016, 2030]) == pytest.approx([2, 1, 1], rel=0.02)


def test_a_year_of_weight_zero_is_unseen_shock_or_not():
    data, shocks = struck(calm(), {2020: 1.2, 2021: 3}), {"years": [2020, 2021]}
    result = cohortlife.fit(data, shocks=shocks, year_weights={2021: 0})
    assert over_truth(result, 75, [2020, 2021]) == pytest.approx([1.2, 1.2**0.5], rel=0.01)


def test_the_default_detects_the_pandemic_and_its_settings_repeat_it():
    data = struck(calm(), {2020: 1.15, 2021: 1.1})
    result = cohortlife.fit(data)
    assert result.settings["shocks"] == {"years": [2020, 2021], "half_life": 1}
    assert "2020-2021" in messages(result)["shock_set_aside"]
    again = cohortlife.fit(data, **result.settings)
    assert again.summary().ex.to_numpy() == pytest.approx(result.summary().ex, abs=1e-4)
    assert cohortlife.fit(calm()).settings["shocks"]["years"] == []


def test_named_members_keep_the_rule_that_gives_a_shock_no_weight():
    model = {"name": "ensemble", "members": [{"name": "cbd"}]}
    result = cohortlife.fit(struck(calm(), {2020: 1.15, 2021: 1.1}), model)
    assert result.settings["year_weights"] == {"2020": 0, "2021": 0}
    assert result.settings["shocks"] is None


def test_weights_that_bring_a_shock_back_lead_to_shocks():
    result = cohortlife.fit(struck(calm(), {2020: 1.15, 2021: 1.1}), year_weights={2021: 0})
    assert result.settings["shocks"]["years"] == []
    assert "hold 2020," in messages(result)["recent_shock"]
    assert "`shocks`" in messages(result)["recent_shock"]


@pytest.mark.parametrize(("first_year", "last_year"), [(2016, 2021), (2017, 2022)])
def test_a_short_series_is_told_of_the_pandemic_and_fitted(first_year, last_year):
    data = struck(calm(first_year, last_year), {2020: 1.15, 2021: 1.1, 2022: 1.1})
    result = cohortlife.fit(data)
    assert {"shock_set_aside", "short_history"} <= messages(result).keys()
    assert over_truth(result, 75, [2030]) == pytest.approx(1, abs=0.06)


def test_a_population_too_small_to_show_the_pandemic_is_not_cleared_of_it():
    assert cohortlife.fit(calm(entrants=300)).settings["shocks"]["years"] == [2020, 2021]


def test_scenarios_keep_a_shock_year_as_it_was_seen_and_spread_after_it():
    bootstrap = {"replicates": 4, "paths": 50, "seed": 1}
    data, shocks = struck(calm(), {2020: 1.3, 2021: 1.2}), {"half_life": None}
    rates = cohortlife.fit(data, shocks=shocks, bootstrap=bootstrap).rates(age=70).set_index("year")
    widths = (rates.mx_upper_95 - rates.mx_lower_95) / rates.mx
    assert 0 < widths[2021] < 0.04 < widths[2023]
    later = rates.loc[2022:2030]
    assert later.mx.between(later.mx_lower_80, later.mx_upper_80).all()


def test_a_fading_excess_does_not_count_as_next_years_news():
    result = cohortlife.fit(struck(calm(), {2021: 1.3}), "cbd", shocks={"half_life": None})
    pension = {"cohort": 1950, "age": 72, "interest": 0.02}
    capital = result.value_at_risk([pension], replicates=20, level=75, seed=1).iloc[0]
    assert capital["mean"] == pytest.approx(capital.best_estimate, rel=0.01)


def test_shocks_that_leave_no_trend_are_refused():
    with pytest.raises(InputError, match="fewer years in `shocks`"):
        cohortlife.fit(calm(2016), shocks={"years": list(range(2016, 2022))})
