import numpy as np
import pytest

import cohortlife
from cohortlife.data.surface import Window
from tests.populations import nation, period_population
from tests.shared_data import shared_surface


def forecast(data, model, age=70, **settings):
    result = cohortlife.fit(data, model, last_cohort=2090, **settings)
    return result.rates(age=age).set_index("year").mx


def test_the_ratio_to_the_group_stays_bounded_where_lee_carter_diverges():
    data = period_population()
    faster = data.with_deaths(data.deaths * np.exp(-0.01 * (data.cell_years - 1985)))
    ranges = {"ages": (50, 100), "years": (1976, 2015)}
    group = forecast(nation(), "lee_carter", **ranges)
    coherent = np.log(forecast(faster, "li_lee", reference=nation(), **ranges) / group)
    alone = np.log(forecast(faster, "lee_carter", **ranges) / group)
    assert alone[2160] - alone[2060] == pytest.approx(-1, abs=0.1)
    assert coherent[2160] - coherent[2060] == pytest.approx(0, abs=0.1)


def test_it_recovers_a_known_deviation_from_the_group():
    data, wave = period_population(), 0.1 * np.sin(np.arange(2200) / 3)
    result = cohortlife.fit(
        data.with_deaths(data.deaths * np.exp(wave[data.cell_years])), "li_lee", reference=nation()
    )
    kappa = result.parameters().query("parameter == 'kappa'")
    assert np.corrcoef(kappa.value, wave[kappa.year.tolist()])[0, 1] > 0.98


def test_the_common_term_is_the_groups_lee_carter_even_at_ages_with_few_deaths():
    data, group = (shared_surface(f"data/period/{name}_male.csv") for name in ("DNK", "SWE"))
    ranges = {"ages": (0, 100), "years": (1980, 2018)}
    coherent = cohortlife.fit(data, "li_lee", reference=group, **ranges).parameters()
    alone = cohortlife.fit(group, "lee_carter", **ranges).parameters()
    for name in ("beta", "kappa"):
        common = coherent[coherent.parameter == f"common_{name}"].value.to_numpy()
        assert common == pytest.approx(alone[alone.parameter == name].value, rel=1e-4)


def test_a_trend_from_few_shared_years_is_flagged():
    result = cohortlife.fit(period_population(), "li_lee", reference=nation(), years=(2006, 2015))
    assert "short_history" in {notice.code for notice in result.warnings}


def test_years_that_the_group_lacks_are_named():
    group = nation().restrict(Window(years=(1990, 2013)))
    warnings = cohortlife.fit(period_population(), "li_lee", reference=group).warnings
    assert "1976-1989, 2014-2015" in {n.code: n.message for n in warnings}["outside_reference"]


def test_ages_that_the_group_lacks_are_refused():
    with pytest.raises(cohortlife.InputError, match="ages 50-59"):
        cohortlife.fit(
            period_population(), "li_lee", reference=nation().restrict(Window(ages=(60, 110)))
        )


@pytest.mark.parametrize("country", ["ISL", "DNK", "HUN"])
def test_real_populations_converge_with_sweden_as_their_group(country):
    data, group = (shared_surface(f"data/period/{name}_male.csv") for name in (country, "SWE"))
    result = cohortlife.fit(data, "li_lee", reference=group)
    summary = result.bootstrap(replicates=8, paths=10, seed=1).summary(65, cohort=1953).iloc[0]
    assert result.diagnostics["converged"]
    assert 13 < summary.ex_lower_95 < summary.ex < summary.ex_upper_95 < 23
