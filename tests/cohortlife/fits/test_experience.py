import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import cohortlife
from cohortlife import InputError
from tests.records import force, pensioners
from workers.codec import dump_surface, load_surface

AGES = np.arange(50, 121)


def basis(base_year=2015):
    qx = np.append(1 - np.exp(-force(AGES[:-1] + 0.5)), 1)
    table = cohortlife.read_table(pd.DataFrame({"age": AGES, "qx": qx}), kind="base")
    return cohortlife.basis(table, base_year=base_year, sex="male", improvement=0.0)


def study(records, last_year=2019, **options):
    days = {"study_start": "2015-01-01", "study_end": f"{last_year}-12-31"}
    return cohortlife.read(records=records, **days | options)


def adjusted(data, reference=None, **settings):
    return cohortlife.fit(data, "relative", reference=reference or basis(), **settings)


@pytest.mark.parametrize("weight", ["lives", "amounts"])
@pytest.mark.parametrize("last_year", [2015, 2016, 2019])
def test_a_short_study_finds_its_true_ratio_to_a_basis(last_year, weight):
    fit = adjusted(study(pensioners(20_000, 0.8), last_year, weight=weight), last_cohort=1960)
    total = fit.experience("total", levels=99).iloc[0]
    assert total.actual_over_expected_lower_99 < 0.8 < total.actual_over_expected_upper_99 < 1
    assert total.actual_over_expected == pytest.approx(fit.diagnostics["actual_over_expected"])
    assert fit.rates(age=80, year=2030).mx[0] / force(80.5) == pytest.approx(0.8, abs=0.1)
    assert {notice.code for notice in fit.warnings} <= {"scaled_amounts"}
    assert fit.experience("year").year.tolist() == list(range(2015, last_year + 1))
    assert fit.experience().deaths.sum() == pytest.approx(total.deaths)


def test_one_year_on_a_fit_has_scenarios_and_a_report():
    nation = cohortlife.fit(cohortlife.example(), "cbd", bootstrap={"replicates": 4, "paths": 10})
    fit = adjusted(study(pensioners(2000), 2015), nation)
    row = fit.summary(70, cohort=1950).iloc[0]
    assert row.ex_lower_95 < row.ex < row.ex_upper_95
    assert "<html" in fit.report()


def test_the_bounds_are_exact_poisson_ones():
    table = adjusted(study(pensioners(300))).experience(levels=90)
    lower, upper = (table[f"actual_over_expected_{side}_90"] for side in ("lower", "upper"))
    assert poisson.cdf(table.deaths, upper * table.expected) == pytest.approx(0.05)
    some = table.deaths > 0
    assert poisson.sf(table.deaths - 1, lower * table.expected)[some] == pytest.approx(0.05)
    assert lower[~some].unique().tolist() == [0]


def test_amounts_are_scaled_once_even_after_storage():
    records = pensioners(20_000)
    records.loc[records.birth_date.dt.year % 2 == 0, "pension"] *= 5
    data = load_surface(dump_surface(study(records, weight="amounts")))
    fit = adjusted(data)
    assert data.is_scaled
    assert fit.settings["dispersion"] == 1
    assert fit.experience("total").deaths[0] == pytest.approx(data.deaths.sum())
    with pytest.raises(InputError, match="a second time"):
        adjusted(data, dispersion=5000)


def test_a_study_before_the_base_year_is_refused_with_the_remedy():
    data = study(pensioners(2000))
    with pytest.raises(InputError, match=r"no rates before its base year, 2017.*\[2017, 2019\]"):
        adjusted(data, basis(2017))
    assert adjusted(data, basis(2017), years=(2017, 2019)).experience("year").year[0] == 2017
    with pytest.raises(InputError, match="base year is 2015 or earlier"):
        adjusted(data, basis(2022))


def test_only_a_relative_fit_has_experience():
    with pytest.raises(InputError, match="cbd has no reference"):
        cohortlife.fit(cohortlife.example(), "cbd").experience()
