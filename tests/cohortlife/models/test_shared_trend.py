"""The default's shared trend, on populations whose pace and level are known exactly."""

from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife import InputError
from cohortlife.data.surface import Window
from cohortlife.models.ensemble import model
from cohortlife.models.ensemble.pace import AgeGroupLevels, international_levels, pooled_pace

AGES, LAST_YEAR = np.arange(55, 95), 2000


def steady(pace, level=1.0, last_year=LAST_YEAR, lives=1e6, sex="female", change=lambda a, y: 1):
    """Deaths that are exactly as expected, of rates that fall by `pace` a year."""
    age, years = AGES[:, None], np.arange(1971, last_year + 1)
    rates = level * 0.01 * np.exp(0.09 * (age - 65) - pace * (years - LAST_YEAR))
    exposures = np.full(rates.shape, lives)
    deaths = exposures * rates * change(age, years)
    return cohortlife.from_matrices(deaths, exposures, ages=AGES, years=years, sex=sex)


def log_rates(data, **settings):
    rates = cohortlife.fit(data, last_cohort=2030, **settings).rates()
    return np.log(rates.pivot(index="age", columns="year", values="mx"))


def test_the_pooled_pace_is_the_planted_one():
    levels = [AgeGroupLevels.of(steady(pace)) for pace in (0.01, 0.03)]
    assert pooled_pace(levels, AGES, LAST_YEAR, 25) == pytest.approx(0.02, abs=3e-4)


def test_a_stalled_population_starts_at_its_own_pace_and_ends_at_that_of_its_peers():
    peers = [steady(0.025, lives=1e6 + each) for each in range(30)]
    falls = -log_rates(steady(0.0), peers=peers).loc[75].diff()
    assert falls[2002] == pytest.approx(0, abs=0.003)
    assert falls[2085] == pytest.approx(0.025, abs=0.003)  # the prior keeps a small say


def test_without_peers_the_level_is_the_populations_own():
    usual, high = (log_rates(steady(0.015, level, lives=1e6 / level)) for level in (1, 2))
    assert (high - usual).loc[60:90, 2060].to_numpy() == pytest.approx(np.log(2), abs=0.02)


def test_the_level_closes_on_peers_of_the_same_sex_alone():
    def in_2085(level, sex):
        return log_rates(steady(0.015), peers=[steady(0.015, level, sex=sex)]).loc[75, 2085]

    unmoved = in_2085(0.5, "male")
    assert in_2085(1.001, "female") == pytest.approx(unmoved, abs=0.005)
    assert in_2085(0.5, "female") - unmoved == pytest.approx(0.15 * np.log(0.5), abs=0.005)


def test_nothing_after_the_last_year_is_read_from_the_peers_or_the_prior(monkeypatch):
    data, peer = steady(0.01), steady(0.02, 0.9, last_year=2015)
    expected = log_rates(data, peers=[peer])
    prior = international_levels()
    spoilt = replace(prior, values=np.where(prior.years > LAST_YEAR, np.nan, prior.values))
    monkeypatch.setattr(model, "international_levels", lambda: spoilt)
    peer = steady(0.02, 0.9, last_year=2015, change=lambda _, year: 1 + 0.5 * (year > LAST_YEAR))
    assert log_rates(data, peers=[peer]).equals(expected)


def test_a_year_of_the_prior_does_not_depend_on_later_ones():
    whole = steady(0.02, last_year=2015, change=lambda age, year: 1 + age * (year > 2005) / 200)
    early = AgeGroupLevels.of(whole.restrict(Window(years=(1971, 2005))))
    assert AgeGroupLevels.of(whole).values[:, :35] == pytest.approx(early.values)


def test_improvement_is_smooth_over_age_though_one_cohort_stands_out():
    data = steady(0.015, change=lambda age, year: 1 + 0.05 * (year - age == 1940))
    assert np.abs(log_rates(data).diff(axis=1).loc[80:92, 2028].diff()).max() < 0.003


def test_adding_cohorts_changes_no_earlier_one():
    short, long = (
        cohortlife.fit(steady(0.0), last_cohort=c).life_table(1944) for c in (None, 2030)
    )
    assert short.mx.to_numpy() == pytest.approx(long.mx, rel=2e-3)


def test_data_from_before_the_prior_keep_their_own_pace():
    data = steady(0.02)
    early = replace(data, cohorts=data.cohorts - 55, flaws=None)
    falls = -log_rates(early).loc[75].diff()
    assert falls[2000] == pytest.approx(0.02, abs=0.001)


def test_named_members_take_peers_only_with_the_shared_trend():
    named = {"name": "ensemble", "members": [{"name": "cbd"}]}
    with pytest.raises(InputError, match="shared_trend"):
        cohortlife.fit(steady(0.01), named, peers=[steady(0.02)])
    assert cohortlife.fit(steady(0.01), named).settings["model"]["shared_trend"] is False
