"""Annuities, schemes and value at risk on a fit of several populations."""

import numpy as np
import pytest

import cohortlife
from cohortlife import CohortlifeWarning, InputError
from cohortlife.fits.next_year import NextYear
from tests.populations import relative_to_synthetic

WOMEN = relative_to_synthetic(region="A")
MEN = relative_to_synthetic(1.5, "male", seed=1, region="A")
ABROAD = relative_to_synthetic(1.2, "male", seed=2, region="B")
HIS = {"population": "men", "cohort": 1946, "age": 70, "interest": 0.03}
WIFE = {"population": "women", "cohort": 1949, "age": 67, "benefit": "joint_life"}
HERS = HIS | {"population": "women"}
MEMBERS = [
    {"id": sex, "sex": sex, "birth_date": "1946-12-31", "pension": 1, "retirement_age": 65}
    for sex in ("female", "male")
]
BASIS = {"valuation_date": "2016-12-31", "interest": 0.03}
DISCOUNTS = 1.03 ** -np.arange(51)


@pytest.fixture(scope="module")
def both():
    bootstrap = {"replicates": 4, "paths": 10, "seed": 1}
    return cohortlife.fit({"women": WOMEN, "men": MEN}, "cbd", bootstrap=bootstrap)


def alive(projection, cohort, age):
    """The chance of living 0 to 50 more years, as (scenario, year)."""
    mx = projection.scenarios(cohort).pivot(index="scenario", columns="age", values="mx")
    mx = mx.loc[:, age : age + 49].to_numpy()
    return np.pad(
        np.cumprod(((2 - mx) / (2 + mx)).clip(0), axis=1), ((0, 0), (1, 0)), constant_values=1
    )


def test_two_lives_meet_in_the_same_scenario(both):
    values = alive(both["men"], 1946, 70) * alive(both["women"], 1949, 67) @ DISCOUNTS
    table = both.annuities([HIS | {"second_life": WIFE}], levels=[80])
    bounds = table[["value_lower_80", "value_upper_80"]].iloc[0].tolist()
    assert bounds == pytest.approx(np.quantile(values, [0.1, 0.9]), rel=1e-5)
    assert (table.columns[0], table.second_life_population[0]) == ("population", "women")
    apart = both["men"].annuities(
        [HIS | {"second_life": WIFE}], levels=[80], second_lives=both["women"]
    )
    assert apart.equals(table)


def test_a_life_that_names_no_population_takes_the_default_or_the_first_lifes(both):
    nameless = HIS | {"population": None, "second_life": WIFE | {"population": None}}
    expected = both["men"].annuities([nameless])
    assert "population" not in expected
    assert both.annuities([nameless], population="men").value.equals(expected.value)
    with pytest.raises(InputError, match=r"annuities\.1\.population: .* 'women', 'men'"):
        both.annuities([HIS, nameless])
    with pytest.raises(InputError, match=r"second_life\.population: 'wives' is unknown"):
        both.annuities([HIS | {"second_life": WIFE | {"population": "wives"}}])
    with pytest.raises(InputError, match="'women' is unknown"):
        both["men"].annuities([HERS])


def test_a_scheme_adds_the_sexes_scenario_by_scenario(both):
    valuation = cohortlife.value_scheme(MEMBERS, both, **BASIS)
    expected = (alive(both["men"], 1946, 70) + alive(both["women"], 1946, 70)) @ DISCOUNTS
    assert np.asarray(valuation.scenario_totals) == pytest.approx(expected, rel=1e-4)
    assert valuation.settings["pairing"] == "index"
    assert not [each for each in valuation.warnings if each.code.startswith("paired")]


def test_two_bootstraps_of_one_fit_are_two_futures(both):
    again = both.bootstrap(replicates=4, paths=10, seed=2)
    with pytest.warns(CohortlifeWarning, match="paired_rank"):
        cohortlife.value_scheme(MEMBERS, {"female": both, "male": again["men"]}, **BASIS)


@pytest.mark.parametrize(
    ("populations", "cause"),
    [
        ({"women": WOMEN, "men": MEN, "abroad": ABROAD}, "2 male .* 'men', 'abroad'"),
        ({"men": MEN, "abroad": ABROAD}, "no female .* 'men', 'abroad'"),
        ({"male": WOMEN, "female": MEN}, "female was fitted to male data"),
    ],
)
def test_a_scheme_never_guesses_a_population(populations, cause):
    with pytest.raises(InputError, match=cause):
        cohortlife.value_scheme(MEMBERS, cohortlife.fit(populations, "cbd"), **BASIS)


def test_next_year_moves_the_sexes_as_their_pasts_moved():
    """Two random walks whose steps have a correlation of 0.85, with next to no Poisson noise."""
    ages, years = np.arange(60, 91), np.arange(1956, 2016)
    common, *own = np.random.default_rng(3).normal(0, 0.02, (3, len(years)))
    exposures, populations = np.full((len(ages), len(years)), 1e8), {}
    for sex, noise in zip(("female", "male"), own, strict=True):
        index = np.cumsum(0.85**0.5 * common + 0.15**0.5 * noise - 0.02)
        deaths = exposures * np.exp(-4 + 0.09 * (ages[:, None] - 60) + index)
        populations[sex] = cohortlife.from_matrices(
            deaths, exposures, ages=ages, years=years, sex=sex
        )
    next_year = NextYear(cohortlife.fit(populations, "lee_carter")._fit)
    draws = [next_year.draw(np.random.default_rng(seed)) for seed in range(100)]
    logs = [[np.log(d[sex].central.of_cohort(1946)[20]) for d in draws] for sex in populations]
    assert np.corrcoef(logs)[0, 1] == pytest.approx(0.85, abs=0.12)


def test_the_default_model_expects_each_value_to_stay_where_it_is():
    both = cohortlife.fit({"women": WOMEN, "men": MEN})
    annuities = [HIS, HERS, HIS | {"second_life": WIFE}]
    table = both.value_at_risk(annuities, replicates=25, level=80, seed=1)
    assert table.best_estimate.tolist() == pytest.approx(both.annuities(annuities).value.tolist())
    assert table["mean"].tolist() == pytest.approx(table.best_estimate.tolist(), rel=0.004)
    assert table.capital.between(0.0003, 0.03).all()


def test_one_population_of_a_joint_fit_has_the_capital_that_the_whole_gives_it(both):
    asked = {"replicates": 25, "level": 80, "seed": 1}
    alone = both["men"].value_at_risk([HIS | {"population": None}], **asked)
    assert alone.equals(both.value_at_risk([HIS], **asked))


def test_peers_get_no_new_year_and_that_is_told():
    fit = cohortlife.fit({"men": MEN}, peers=[ABROAD])
    with pytest.warns(CohortlifeWarning, match="no_news_from_peers"):
        row = fit.value_at_risk([HIS], replicates=10, level=51, seed=1).iloc[0]
    assert row["mean"] == pytest.approx(row.best_estimate, rel=0.01)
