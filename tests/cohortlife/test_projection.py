import numpy as np
import pytest

import cohortlife
from cohortlife import InputError
from tests.api import QUICK
from tests.populations import period_population, small_population


@pytest.fixture(scope="module")
def result():
    bootstrap = {"replicates": 10, "paths": 10, "seed": 2}
    return cohortlife.fit(period_population(), QUICK, last_cohort=1980, bootstrap=bootstrap)


def codes(data, **settings):
    return {notice.code for notice in cohortlife.fit(data, QUICK, **settings).warnings}


def test_sources_mark_data_forecast_and_closure(result):
    sources = result.life_table(1950).groupby("source").age.agg(["min", "max"])
    assert sources.T.to_dict("list") == {
        "data": [50, 65],
        "forecast": [66, 100],
        "closure": [101, 120],
    }


def test_a_period_table_is_a_diagonal_of_the_cohort_tables(result):
    period = result.life_table(year=2025)
    diagonal = result.rates(year=2025).sort_values("age")
    for column in ("cohort", "mx", "qx_upper_95"):
        assert period[column].tolist() == diagonal[column].tolist()


def test_the_first_years_period_table_is_closed_across_ages(result):
    table = result.life_table(year=result.settings["years"][0])
    assert table.age.tolist() == list(range(50, 121))
    assert table.mx.is_monotonic_increasing


def test_observed_rates_replace_fitted_ones_where_there_are_data(result):
    cells = period_population().cells().query("cohort == 1950")
    observed = result.life_table(1950, rates="observed")
    assert observed.mx[:16].tolist() == (cells.deaths / cells.exposure).tolist()
    assert observed.mx[16:].tolist() == result.life_table(1950).mx[16:].tolist()


def test_summary_and_table_give_the_same_bounds(result):
    row = result.life_table(1950, levels=[99.5]).set_index("age").loc[65]
    summary = result.summary(65, cohort=1950, levels=[99.5]).iloc[0]
    assert summary["ex_lower_99.5"] == pytest.approx(row["ex_lower_99.5"])


def test_summary_holds_only_cohorts_whose_table_holds_the_age(result):
    assert result.summary(65).cohort.min() == result.settings["years"][0] - 65


@pytest.mark.parametrize(
    ("asked", "remedy"),
    [
        ({"cohort": 1990}, "last_cohort 1990"),
        ({"year": 2040}, "last_cohort 1990"),
        ({"cohort": 1800}, "cast backward"),
        ({"year": 1900}, "cast back"),
        ({"cohort": 1950, "year": 2000}, "period table"),
        ({"cohort": 1950.5}, "whole number"),
        ({"cohort": "1950"}, "whole number"),
        ({"year": 2020.5}, "whole number"),
        ({"levels": [0.95]}, "percentages"),
    ],
)
def test_a_table_outside_the_surface_is_refused_with_the_remedy(result, asked, remedy):
    with pytest.raises(InputError, match=remedy):
        result.life_table(**asked)


def test_labels_may_be_the_floats_of_a_data_frame(result):
    assert result.summary(np.float64(65), cohort=np.array([1950.0])).equals(
        result.summary(65, cohort=1950)
    )


@pytest.mark.parametrize("bootstrap", [True, {"replicate": 5}, {"paths": 100_000}])
def test_a_bad_bootstrap_is_refused_before_the_fit(monkeypatch, bootstrap):
    monkeypatch.setattr("cohortlife.fits.joint.estimate", lambda _: pytest.fail("It was fitted."))
    with pytest.raises(InputError) as refusal:
        cohortlife.fit(small_population(), QUICK, bootstrap=bootstrap)
    assert refusal.value.faults[0].location.startswith("bootstrap")


@pytest.mark.parametrize("verb", [cohortlife.fit, cohortlife.backtest])
def test_a_data_frame_in_place_of_a_surface_is_sent_to_the_reader(verb):
    with pytest.raises(InputError, match=r"cohortlife\.read"):
        verb(small_population().cells())


def test_ranges_restrict_the_cells_and_set_the_first_age():
    result = cohortlife.fit(small_population(), QUICK, ages=(55, 95), years=(1970, 2010))
    firsts = result.life_table().groupby("cohort").age.min()
    assert (firsts[1890], firsts[1950]) == (80, 55)
    assert result.residuals().year.max() == 2010


def test_closure_none_ends_at_the_last_fitted_age():
    result = cohortlife.fit(small_population(), QUICK, ages=(50, 100), closure={"method": "none"})
    assert result.life_table(1950).age.max() == 100


def test_a_sound_forecast_has_no_warning():
    assert codes(period_population()) == set()


def test_a_shock_in_the_last_years_is_warned_of_unless_it_is_weighted():
    data = period_population()
    shocked = data.with_deaths(data.deaths * np.where(data.cell_years >= 2014, 1.15, 1))
    assert "recent_shock" in codes(shocked)
    assert "recent_shock" not in codes(shocked, year_weights={2014: 0, 2015: 0})


def test_forecasts_that_an_actuary_would_reject_are_warned_of():
    data = period_population()
    plunge = np.exp(-0.06 * (data.cell_years - 1995).clip(0))
    assert "implausible_trend" in codes(data.with_deaths(data.deaths * plunge))
    flat = data.with_deaths(data.exposures * 0.05 * np.exp(-0.01 * (data.ages[:, None] - 50)))
    assert "rates_fall_with_age" in codes(flat)
    assert "early_closure" in codes(data, ages=(50, 70))


def test_a_notebook_sees_warnings():
    with pytest.warns(cohortlife.CohortlifeWarning, match="early_closure"):
        cohortlife.fit(period_population(), QUICK, ages=(50, 70))
