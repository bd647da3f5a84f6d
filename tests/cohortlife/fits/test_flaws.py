"""One ordinary flaw in synthetic data: the default names it, and stays near its clean answer."""

import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cohortlife
from cohortlife.data.synthetic import synthetic_rates
from tests.populations import true_e65
from workers.codec import dump_surface, load_surface

AGES, YEARS = np.arange(20, 101), np.arange(1985, 2020)
AGE, YEAR = np.meshgrid(AGES, YEARS, indexing="ij")
RATES = np.array([synthetic_rates(np.array([age]), YEARS - age)[0] for age in AGES])


@cache
def nation():
    """Deaths and exposures by age and year, with 100,000 entrants in each cohort."""
    cohorts = np.arange(YEARS[0] - AGES[-1], YEARS[-1] - AGES[0] + 1)
    rates = synthetic_rates(AGES, cohorts)
    alive = 1e5 * np.exp(rates / 2 - rates.cumsum(axis=0))
    exposures = alive[AGE - AGES[0], YEAR - AGE - cohorts[0]]
    return np.random.default_rng(0).poisson(exposures * RATES).astype(float), exposures


def posted(deaths=1.0, exposures=1.0):
    died, lived = nation()
    return cohortlife.from_matrices(died * deaths, lived * exposures, ages=AGES, years=YEARS)


@cache
def clean():
    return cohortlife.fit(posted())


def e65(projection):
    return projection.summary(cohort=1955, levels=()).ex[0]


def said(result):
    return " ".join(f"{notice.code}: {notice.message}" for notice in result.warnings)


def where(cells, factor):
    return np.where(cells, factor, 1.0)


def test_sound_data_raise_nothing():
    assert clean().warnings == ()
    assert e65(clean()) == pytest.approx(true_e65(1955), abs=0.25)


FLAWS = {
    "late registration": ({"deaths": where(YEAR == 2019, 0.9)}, "too_few_deaths: .*2019"),
    "a year of zeros": ({"deaths": where(YEAR == 2012, 0)}, "too_few_deaths: .*2012"),
    "a decade of zeros": ({"deaths": where(YEAR // 10 == 200, 0)}, "too_few_deaths: .*2000-2009"),
    "zeros for the old": (
        {"deaths": where((YEAR > 2016) & (AGE >= 85), 0)},
        "too_few_deaths: .*2017-2019 at ages 85-100",
    ),
    "a year in thousands": ({"exposures": where(YEAR == 2018, 1e-3)}, "too_many_deaths: .*2018"),
    "a crisis": ({"deaths": where(YEAR == 2013, 2)}, "shock_set_aside: .*2013"),
    "a crisis in the last year": ({"deaths": where(YEAR == 2019, 1.2)}, "shock_set_aside: .*2019"),
    "a census": ({"exposures": where(YEAR < 2012, 1.05)}, "exposure_break: .*2012"),
    "heaping": (
        {"deaths": np.where((AGE > 27) & (AGE < 98), np.where(AGE % 5, 0.85, 1.6), 1)},
        "age_heaping",
    ),
    "halved ages": ({"deaths": where((AGE >= 70) & (AGE < 75), 0.5)}, "odd_ages: .*70-74"),
    "a cohort": ({"deaths": where(YEAR - AGE == 1954, 1.6)}, "odd_cohorts: .*1954"),
    "a digit": ({"deaths": where((AGE == 80) & (YEAR == 2019), 10)}, "odd_cell: .*80 in 2019"),
    "money": ({"deaths": 1e4, "exposures": 1e4}, "dispersion"),
}


def test_last_years_that_are_still_to_be_filled_in_count_as_unseen():
    result = cohortlife.fit(posted(deaths=where(YEAR > 2014, 0)))
    assert re.search("too_few_deaths: .*2015-2019", said(result))
    until_then = cohortlife.fit(posted(), years=(1985, 2014))
    assert e65(result) == pytest.approx(e65(until_then), abs=0.05)


@pytest.mark.parametrize("name", FLAWS)
def test_the_default_names_a_flaw_and_keeps_its_answer(name):
    factors, pattern = FLAWS[name]
    data = posted(**factors)
    result = cohortlife.fit(data)
    assert len(data.warnings) == 1, said(data)
    assert re.search(pattern, said(result)), said(result)
    assert e65(result) == pytest.approx(e65(clean()), abs=0.15)
    assert e65(cohortlife.fit(data, **result.settings)) == pytest.approx(e65(result), abs=1e-6)
    assert load_surface(dump_surface(data)).flaws == data.flaws


@settings(max_examples=20)
@given(
    year=st.integers(1987, 2019),
    length=st.integers(1, 2),
    factor=st.floats(0, 0.85) | st.floats(1.2, 5),
    ages=st.sampled_from([(20, 100), (20, 100), (60, 100), (45, 74)]),
)
def test_odd_years_of_any_size_and_place_stay_out_of_the_trend(year, length, factor, ages):
    cells = (year <= YEAR) & (year + length > YEAR) & (ages[0] <= AGE) & (ages[1] >= AGE)
    result = cohortlife.fit(posted(where(cells, factor)), shocks={"half_life": 0})
    assert str(year) in said(result)
    assert e65(result) == pytest.approx(e65(clean()), abs=0.3)


@settings(max_examples=8)
@given(year=st.integers(1990, 2019), jump=st.floats(0.8, 0.96) | st.floats(1.04, 1.2))
def test_a_rebase_of_any_size_and_year_is_undone(year, jump):
    result = cohortlife.fit(posted(exposures=where(year > YEAR, jump)))
    assert re.search(f"exposure_break: .*{year}", said(result))
    assert e65(result) == pytest.approx(e65(clean()), abs=0.1)


def test_an_unlabelled_open_age_is_left_out():
    died, lived = (np.vstack([each[:70], each[70:].sum(axis=0)]) for each in nation())
    result = cohortlife.fit(cohortlife.from_matrices(died, lived, ages=AGES[:71], years=YEARS))
    assert "open_age" in said(result)
    assert result.settings["ages"] == [20, 89]
    assert e65(result) == pytest.approx(e65(clean()), abs=0.3)


def test_a_crisis_among_the_young_stays_in_their_tables_only():
    result = cohortlife.fit(posted(where((YEAR >= 2018) & (AGE < 45), 2)))
    ratios = (result.rates(age=30).mx / clean().rates(age=30).mx).set_axis(range(1985, 2030))
    assert ratios[2019] == pytest.approx(2, rel=0.15)
    assert ratios[2029] == pytest.approx(1, abs=0.12)
    assert result.residuals().query("year == 2019 and age == 80").residual.notna().all()


def test_a_named_model_follows_its_paper_and_warns_unless_asked_to_repair():
    data = posted(where(YEAR == 2019, 0.8))
    kept, repaired = (cohortlife.fit(data, "cbd", flaws=how) for how in (None, "repair"))
    unseen = cohortlife.fit(data, "cbd", year_weights={2019: 0})
    assert '`flaws` to "repair"' in said(kept)
    assert e65(kept) > e65(unseen) + 1
    assert e65(repaired) == pytest.approx(e65(unseen))
    assert "too_few_deaths" not in said(unseen)


def test_a_weight_from_the_caller_keeps_a_low_year():
    result = cohortlife.fit(posted(where(YEAR == 2019, 0.8)), year_weights={2019: 1})
    assert [each["handling"] for each in result.diagnostics["flaws"]] == ["kept"]


def test_a_fit_hears_only_of_flaws_in_its_ranges_and_of_the_years_it_leaves_unused():
    result = cohortlife.fit(posted(where(YEAR == 2019, 0.5)), years=(1985, 2018))
    assert [notice.code for notice in result.warnings] == ["later_years_unused"]
    assert "2019" in said(result)


def test_a_step_in_the_rates_is_named():
    assert re.search("level_break: .*2008", said(posted(where(YEAR >= 2008, 0.8))))


def test_intervals_widen_across_a_gap():
    bootstrap = {"replicates": 5, "paths": 40, "seed": 1}
    gap = where((YEAR >= 2000) & (YEAR <= 2005), np.nan)
    rates = cohortlife.fit(posted(gap), bootstrap=bootstrap).rates(age=70).set_index("year")
    widths = (rates.mx_upper_95 - rates.mx_lower_95) / rates.mx
    assert widths[2002] > 2 * max(widths[1995], widths[2010])


def book(unit):
    """3% of the nation from age 55, with unequal pensions whose mean is `unit`."""
    rng, (died, lived) = np.random.default_rng(1), (each[35:, -15:] for each in nation())
    counts = rng.poisson(0.03 * 0.8 * lived * RATES[35:, -15:])
    paid = [rng.lognormal(-0.5, 1, count).sum() for count in counts.ravel()]
    amounts = unit * np.reshape(paid, died.shape)
    return cohortlife.from_matrices(amounts, 0.03 * unit * lived, ages=AGES[35:], years=YEARS[-15:])


def test_the_unit_of_a_book_changes_neither_the_fit_nor_its_intervals():
    bootstrap = {"replicates": 3, "paths": 5, "seed": 1}
    units, money = (cohortlife.fit(book(unit), bootstrap=bootstrap) for unit in (1, 10_000))
    assert units.settings["dispersion"] == pytest.approx(np.e, rel=0.25)  # exp(sigma^2)
    assert money.summary().to_numpy() == pytest.approx(units.summary().to_numpy(), rel=1e-3)


def test_the_unit_of_a_book_does_not_change_its_credibility():
    units, money = (cohortlife.fit(book(u), "relative", reference=clean()) for u in (1, 10_000))
    assert money.diagnostics["credibility"] == pytest.approx(units.diagnostics["credibility"])
    assert money.diagnostics["actual_over_expected"] == pytest.approx(0.8, abs=0.03)
    spelt_out = cohortlife.fit(book(10_000), money.settings["model"], reference=clean())
    assert spelt_out.settings["dispersion"] is None
    assert '`dispersion` to "estimate"' in said(spelt_out)


def test_the_report_shows_what_was_found():
    page = cohortlife.fit(posted(where(YEAR == 2012, 0)), ages=(60, 90)).report()
    assert re.search(r"Too few deaths.*2012.*Repaired", page.partition('id="flaws"')[2], re.DOTALL)
