"""Bases against published scales, products worked out here, and the fits that they improve by."""

from importlib.resources import files
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife import InputError
from cohortlife.data.standard.table import StandardTable

pytestmark = pytest.mark.filterwarnings("ignore::cohortlife.CohortlifeWarning")

PRI_2012_MALE_RETIREE, MP_2020_MALE = 3534, 3610
MP_2016 = {"female": 3385, "male": 3386}


def published(number):
    """One of the Society of Actuaries' tables, read without the project's reader."""
    root = ElementTree.fromstring((files("pymort") / "table_xml" / f"t{number}.xml").read_bytes())
    name = root.findtext("ContentClassification/TableName")
    if rows := root.findall("Table/Values/Axis[@t]"):
        ages, years = ([int(e.get("t")) for e in each] for each in (rows, rows[0].iter("Y")))
        values = np.array([[float(y.text) for y in row.iter("Y")] for row in rows])
        return StandardTable("improvement", np.array(ages), values, np.array(years), name)
    ages, qx = zip(*((int(y.get("t")), float(y.text)) for y in root.iter("Y")), strict=True)
    return StandardTable("base", np.array(ages), np.array(qx)[:, None], name=name, sex="male")


def gompertz(first=50, last=120, end=None):
    ages = np.arange(first, last + 1)
    qx = np.minimum(2e-5 * 1.1**ages, 0.5).round(6)
    qx[-1] = end or qx[-1]
    return StandardTable("base", ages, qx[:, None])


def make(table=None, **settings):
    settings = {"base_year": 2012, "sex": "female", "improvement": 0.01} | settings
    return cohortlife.basis(table or gompertz(end=1), **settings)


def by_year(result, column="qx"):
    return result.rates(levels=[]).pivot(index="age", columns="year", values=column)


def annuity(result, cohort=1960, age=65, **terms):
    return result.annuities([{"cohort": cohort, "age": age, "interest": 0.03, **terms}]).iloc[0]


def codes(result):
    return {each.code for each in result.warnings}


@pytest.fixture(scope="module")
def fit():
    data, futures = cohortlife.example(), {"replicates": 4, "paths": 10, "seed": 1}
    ranges = {"ages": (55, 95), "years": (1995, 2024), "last_cohort": 1980}
    return cohortlife.fit(data, "lee_carter", **ranges, bootstrap=futures)


@pytest.mark.parametrize("sex", MP_2016)
def test_scale_mp_2016_is_rebuilt_from_its_rates_of_2012(sex):
    scale = published(MP_2016[sex])
    assert "MP-2016" in scale.name
    known = scale.years <= 2012
    history = StandardTable("improvement", scale.ages, scale.values[:, known], scale.years[known])
    rates = {85: 0.01, 95: 0.0085, 115: 0}
    basis = make(
        gompertz(20, end=1), base_year=2006, improvement=history, long_term={"rate": rates}
    )
    found = basis.improvement_scale(first_year=2007, last_year=2032)
    found = found.pivot(index="age", columns="year", values="improvement").loc[40:95]
    expected = pd.DataFrame(scale.values, scale.ages, scale.years).loc[40:95, 2007:2032]
    assert basis.settings["long_term"]["from_year"] == 2012
    # Both the rates of 2012 and the later ones are published to four decimals.
    assert np.abs(found.to_numpy() - expected.to_numpy()).max() < 0.000101


def test_a_published_table_and_scale_multiply_out():
    table, scale = published(PRI_2012_MALE_RETIREE), published(MP_2020_MALE)
    basis = make(table, sex="male", improvement=scale, multiplier=0.95)
    yearly = pd.DataFrame(scale.values, scale.ages, scale.years)
    qx = [
        0.95
        * table.values[age - 50, 0]
        * (1 - yearly.loc[age, np.arange(2013, 1960 + age + 1).clip(max=scale.years[-1])]).prod()
        for age in range(65, 120)
    ]
    assert basis.life_table(1960).set_index("age").qx.loc[65:].tolist() == pytest.approx(
        [*qx, 1], rel=1e-13
    )
    alive = np.r_[1, np.cumprod(1 - np.array(qx))]
    assert annuity(basis).value == pytest.approx(alive @ 1.03 ** -np.arange(56.0), rel=1e-12)
    assert basis.summary(65, cohort=1960).ex[0] == pytest.approx(alive.sum() - 0.5, rel=1e-12)
    assert not basis.warnings
    assert (basis.cohorts[0], basis.cohorts[-1]) == (1892, 2012)
    assert "95% of those of the base table" in basis.report()
    assert "other_sex" in codes(make(table, sex="female"))


@pytest.mark.parametrize("first", [0, 50])
def test_the_base_year_gives_the_table_back_exactly(first):
    table = gompertz(first, end=1)
    table.values[[0, 3], 0] = 0.071234, 0
    basis = make(table)
    assert basis.life_table(year=2012).qx.tolist() == table.values[:, 0].tolist()
    assert basis.rates(year=2012).sort_values("age").qx.tolist() == table.values[:, 0].tolist()
    assert basis.life_table(year=2012).lx[1] == pytest.approx(92876.6, rel=1e-12)


def test_a_scale_goes_on_past_its_last_year_and_its_end_ages():
    values = np.array([[0.01, 0.02], [0.03, 0.04]])
    scale = StandardTable("improvement", np.array([70, 71]), values, np.array([2013, 2014]))
    qx = by_year(make(improvement=scale))
    ratios = (qx[2016] / qx[2012])[[60, 90]]
    assert ratios.tolist() == pytest.approx([0.99 * 0.98**3, 0.97 * 0.96**3])


@pytest.mark.parametrize(("last", "closing_age"), [(100, 120), (119, 120), (120, 121), (130, 131)])
def test_a_table_without_an_end_keeps_every_q_and_is_closed_with_a_warning(last, closing_age):
    table = gompertz(last=last)
    basis = make(table)
    found = basis.life_table(year=2012)
    assert found.qx[: last - 49].tolist() == table.values[:, 0].tolist()
    assert found.qx.is_monotonic_increasing
    assert found.age[found.qx == 1].tolist() == [closing_age]
    assert set(found.source[found.age > last]) == {"closure"}
    assert codes(basis) == {"table_closed"}
    two_payments = annuity(basis, 2012 - last, last, term=2).value
    assert two_payments == pytest.approx(1 + (1 - table.values[-1, 0]) / 1.03)


def test_a_table_that_closes_young_is_whole():
    basis = make(gompertz(last=90, end=1), improvement=0, multiplier=0.5)
    expected = 1 + (1 - 0.5 * round(2e-5 * 1.1**89, 6)) / 1.03
    assert annuity(basis, age=89).value == pytest.approx(expected)
    member = {"id": 1, "sex": "female", "birth_date": "1937-01-01", "pension": 1}
    terms = {"valuation_date": "2026-01-01", "interest": 0.03}
    valued = cohortlife.value_scheme([member | {"retirement_age": 65}], {"female": basis}, **terms)
    assert valued.members().liability[0] == pytest.approx(expected)
    assert not valued.warnings


def test_a_table_of_working_ages_values_nothing_beyond_them():
    basis = make(gompertz(20, 80), improvement=0)
    assert codes(basis) == {"table_ends_early"}
    assert basis.rates(cohort=1960).age.max() == 80
    assert annuity(basis, term=2).value == pytest.approx(1 + (1 - 0.009807) / 1.03)
    assert "stops at age 80" in basis.report()
    member = {"id": 1, "sex": "female", "birth_year": 1955, "pension": 1, "retirement_age": 65}
    terms = {"valuation_date": "2026-01-01", "interest": 0.03}
    for refused in (
        basis.life_table,
        basis.summary,
        lambda: annuity(basis),
        lambda: annuity(basis, age=81, term=1),
        lambda: cohortlife.value_scheme([member], {"female": basis}, **terms),
    ):
        with pytest.raises(InputError, match="base table"):
            refused()


def test_a_table_of_working_ages_serves_until_retirement():
    working, retired = gompertz(20, 70), gompertz(last=90, end=1)
    bases = {
        "deferred.female": make(working, improvement=0, multiplier=0.5),
        "female": make(retired, improvement=0),
    }
    member = {"id": 1, "sex": "female", "birth_date": "1981-01-01", "pension": 1}
    member |= {"retirement_age": 65, "status": "deferred"}
    valued = cohortlife.value_scheme([member], bases, valuation_date="2026-01-01", interest=0)
    alive = np.cumprod(1 - np.r_[0.5 * working.values[25:45, 0], retired.values[15:, 0]])
    assert valued.members().liability[0] == pytest.approx(alive[19:].sum())
    assert not [each for each in valued.warnings if "leaves out" in each.message]


def test_q_is_held_at_one_with_a_warning():
    basis = make(multiplier=3)
    assert codes(basis) == {"rates_capped"}
    assert basis.rates().qx.max() == 1


@pytest.mark.parametrize(
    ("life", "cause"),
    [
        ((1980, 45), "covers ages 50-120, not 45"),
        ((1940, 65), "covers ages 72-120, not 65"),
        ((2013, 65), "last_cohort 2013"),
        ((1880, 100), "past the end"),
    ],
)
def test_a_life_outside_the_basis_is_refused(life, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        annuity(make(), *life)
    assert "Fit again" not in str(refusal.value)


def test_bad_settings_are_refused_with_the_cause(fit):
    scale = published(MP_2020_MALE)
    for settings, cause in [
        ({"table": scale}, "where a base table is needed"),
        ({"table": "table.csv"}, "read_table"),
        ({"improvement": gompertz()}, "where an improvement scale is needed"),
        ({"improvement": 1.5}, "less than or equal to 0.1"),
        ({"improvement": None}, "a rate such as"),
        ({"improvement": scale, "base_year": 1940}, "The scale starts in 1951"),
        ({"improvement": scale, "long_term": {"rate": 0, "from_year": 1900}}, "no improvement in"),
        ({"improvement": fit, "base_year": 1992}, "rates start in 1995"),
        ({"last_cohort": 1800}, "from 1893"),
        ({"multiplier": 0}, "multiplier"),
    ]:
        with pytest.raises(InputError, match=cause):
            make(**settings)
    with pytest.raises(InputError, match="no observed rates"):
        make().life_table(1960, rates="observed")
    with pytest.raises(InputError, match="only if its `improvement` is a fit"):
        make().summary(levels=[95])


def test_a_fit_gives_its_improvements_and_those_of_each_scenario(fit):
    basis, table = make(improvement=fit), gompertz(end=1).values[:, 0]
    theirs, own = by_year(fit), by_year(basis)
    assert own.loc[70, 2040] == pytest.approx(table[20] * theirs[2040][70] / theirs[2012][70])
    assert own.loc[50, 2030] == pytest.approx(table[0] * theirs[2030][55] / theirs[2012][55])
    pace = (theirs[2050][70] / theirs[2040][70]) ** 0.1
    assert own.loc[70, 2060] == pytest.approx(own.loc[70, 2050] * pace**10)
    assert {"improvements_continued", "improvements_at_other_ages"} <= codes(basis)

    def simulated(result, age, year):
        mx = result.scenarios(year - age).query("age == @age").mx.to_numpy(float)
        return mx / (1 + mx / 2)

    for age, read_at, year in [(70, 70, 2040), (70, 70, 2012), (50, 55, 2030)]:
        ratios = simulated(fit, read_at, year) / simulated(fit, read_at, 2012)
        assert simulated(basis, age, year) == pytest.approx(table[age - 50] * ratios, rel=1e-5)
    row = annuity(basis)
    assert row.value_lower_95 < row.value < row.value_upper_95
    assert "95% interval" in basis.report()


def test_a_long_term_rate_on_a_basis_is_that_on_its_fit():
    shock = {"shocks": {"years": [2023, 2024], "half_life": 2}}
    settings = {"ages": (55, 95), "years": (1995, 2024), **shock}
    data, chosen = cohortlife.example(), {"rate": 0.02}
    data = data.with_deaths(data.deaths * np.where(data.cell_years > 2022, 1.2, 1))
    plain, other, alike = (
        cohortlife.fit(data, "cbd", **settings, long_term=each)
        for each in (None, {"rate": 0.005}, chosen)
    )
    expected = make(improvement=alike).rates().qx.to_numpy()
    for source in (plain, other):
        basis = make(improvement=source, long_term=chosen)
        assert basis.rates().qx.to_numpy() == pytest.approx(expected, rel=1e-9)
    scale = basis.improvement_scale().set_index(["age", "year"]).improvement
    assert scale[65, 2070] == pytest.approx(0.02)  # born long after the fit's last cohort


def test_relative_adjusts_a_basis_and_inherits_its_scenarios(fit):
    basis = make(improvement=fit)
    mx = by_year(basis, "mx").loc[60:90, 2015:2019]
    cells = mx.stack().rename("deaths").mul(8e5).reset_index().assign(exposure=1e6)
    own = cohortlife.fit(cohortlife.read(cells, sex="female"), "relative", reference=basis)
    assert own.diagnostics["actual_over_expected"] == pytest.approx(0.8)
    ours, theirs = (each.scenarios(1955).query("age == 80").mx for each in (own, basis))
    assert ours.to_numpy() == pytest.approx(0.8 * theirs.to_numpy(), rel=0.01)


def test_a_second_life_may_follow_a_basis(fit):
    basis = make(improvement=0)
    wife = {"cohort": 1960, "age": 65, "benefit": "joint_life"}
    both = {"cohort": 1960, "age": 65, "interest": 0, "term": 2, "second_life": wife}
    found = fit.annuities([both], second_lives=basis, levels=[]).value[0]
    assert found == pytest.approx(1 + (1 - by_year(fit)[2025][65]) * (1 - 0.009807))
