"""What a trustee reads: the population, the basis in words, and figures with closed forms."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife.reports import experience, fit, improvements, valuation
from cohortlife.reports.assumptions import annuity_in_words, interest_in_words, scheme_in_words
from service.report import value_at_risk_report
from tests.cohortlife.reports.pages import section, words
from tests.populations import relative_to_synthetic

MARKUP = "<b>{{ 7 * 7 }}</b>"
Q = 0.2
"""At every age, so that life expectancy is 1 / Q - 1/2, and an annuity (1 + i) / (i + Q)."""


@pytest.fixture(autouse=True)
def drawn(monkeypatch):
    """The data of each chart by its name, in place of the slow drawing."""
    charts = {}

    def keep(draw, *data, **size):
        charts[draw.__name__] = data
        return "drawn"

    for module in (experience, fit, improvements, valuation):
        monkeypatch.setattr(module, "chart", keep)
    return charts


def level_basis(improvement=0.0, **settings):
    rows = pd.DataFrame({"age": range(20, 121), "qx": [Q] * 100 + [1]})
    table = cohortlife.StandardTable(
        "base", rows.age.to_numpy(), rows[["qx"]].to_numpy(), name=MARKUP
    )
    return cohortlife.basis(table, base_year=2010, sex="male", improvement=improvement, **settings)


@pytest.fixture(scope="module")
def nation():
    return cohortlife.fit(replace(relative_to_synthetic(entrants=1e6), region=MARKUP), "cbd")


def body(page):
    return words(page.split("<body>")[1].split('id="appendix"')[0])


def test_a_valuation_states_its_basis_and_gives_the_closed_forms():
    member = {"sex": "male", "birth_date": "1960-01-01", "retirement_age": 65}
    members = [
        member | {"id": 1, "pension": 1000, "status": "pensioner", "group": MARKUP},
        member | {"id": 2, "pension": 100_000, "status": "deferred", "group": "Works"},
    ]
    terms = {"valuation_date": "2024-01-01", "interest": 0.05}
    valued = cohortlife.value_scheme(members, {"male": level_basis()}, **terms)
    page = valued.report(facts={"prepared_by": "A. Actuary"})

    def liabilities(interest):
        annuity = (1 + interest) / (interest + Q)
        return 1000 * annuity, 100_000 * annuity * (1 - Q) / (1 + interest)

    pensioner, deferred = liabilities(0.05)
    assert f"Pensioners 1 1,000 {pensioner:,.0f}" in words(section(page, "by-status"))
    assert f"Works 1 100,000 {deferred:,.0f}" in words(section(page, "by-group"))
    assert words(section(page, "expectancies")).endswith("in 2044 Men 4.5 4.5")
    higher = sum(liabilities(0.055))
    row = f"Interest 0.5% a year higher {higher:,.0f} {higher - pensioner - deferred:+,.0f}"
    assert row in words(section(page, "sensitivities"))
    assert f'base table "{MARKUP}"' in words(section(page, "basis"))
    assert "discounted at 5% a year" in words(section(page, "basis"))
    assert "Prepared by A. Actuary" in words(section(page, "signing"))
    assert "<b>" not in page
    assert not re.search(r'\w_\w|": |\bnan\b|None(?! was)', body(page))


def test_every_term_of_a_scheme_is_put_in_words():
    settings = {
        "jobs": {"male": "job_1", "ill_health.male": "job_2"},
        "base_tables": {"male": {"year": 2018, "ages": [60, 61]}},
        "interest": 0.0325,
        "mortality_multiplier": 0.95,
        "age_rating": -1,
        "escalation": 0.025,
        "deferment_escalation": -0.01,
        "frequency": 12,
        "timing": "arrears",
        "guarantee": 5,
        "proportion_married": 0.8,
        "spouse_share": 0.5,
        "spouse_age_gap": -2,
    }
    said = dict(scheme_in_words(settings, {}))
    assert "scheme's own, for ages 60 to 61 in 2018" in said["Men"]
    assert said["Ill-health pensioners, men"] == "The life tables are those of job_2."
    assert re.search("95% of .* an age 1 year younger", said["Multiplier"])
    assert "3.25% a year" in said["Interest"]
    assert re.search("rise by 2.5% a year.* fall by 1% a year", said["Increases"])
    assert "monthly in arrears, for life, guaranteed for 5 years" in said["Payment"]
    assert re.search("80% of members .* 50% of the pension.* 2 years younger", said["Spouses"])
    curve = interest_in_words([0.01, 0.02, 0.02, 0.02, 0.03, 0.04])
    assert curve.endswith("1% for 1 year, 3% for 5 years and 4% for 6 years or more")
    assert "deferred for 2 years" in annuity_in_words({"interest": 0.02, "deferral": 2})


def test_a_valuation_gives_its_percentile(nation):
    simulated = nation.bootstrap(replicates=2, paths=5, seed=1)
    member = {"id": 1, "sex": "female", "birth_year": 1945, "pension": 1, "retirement_age": 65}
    terms = {"valuation_date": "2015-12-31", "interest": 0.03}
    heavy = cohortlife.fit(relative_to_synthetic(3.0), "cbd")
    valued = cohortlife.value_scheme(
        [member], {"female": heavy}, compare_with={"female": simulated}, **terms
    )
    said = body(valued.report())
    assert "This basis is enough in 0.0% of the simulated futures" in said
    assert f"Compared with The data are the deaths of women in {MARKUP}" in said


def test_a_basis_draws_its_own_rate_of_improvement(drawn):
    page = level_basis(0.0125).report()
    assert "fall by 1.25% a year" in words(section(page, "basis"))
    scale, end_of_data = drawn["improvement_heat"]
    assert scale.improvement.to_numpy() == pytest.approx(0.0125)
    assert (scale.year.min(), end_of_data) == (2011, None)


def test_a_fit_names_its_population_and_its_assumptions(drawn):
    data = replace(relative_to_synthetic(), region=MARKUP)
    chosen = {"long_term": {"rate": 0.0175}, "shocks": {"years": [2012], "half_life": 2}}
    page = cohortlife.fit(data, "cbd", ages=(60, 90), years=(1990, 2015), **chosen).report()
    said = words(section(page, "basis"))
    assert f"women in {MARKUP} aged 60 to 90, from 1990 to 2015" in said
    assert re.search("of 2012 are kept out .* every 2 years.* after 2015.* 1.75% a year", said)
    assert "<b>" not in page
    assert not re.search(r'\w_\w|": ', body(page))
    late = drawn["improvement_heat"][0].query("year > 2037 and age <= 85")
    assert len(late)
    assert late.improvement.to_numpy() == pytest.approx(0.0175, abs=1e-4)


def test_a_relative_fit_gives_actual_over_expected(nation):
    data = relative_to_synthetic(0.8, seed=2)
    page = cohortlife.fit(data, "relative", reference=nation, ages=(65, 90)).report()
    ratio = re.search(r"Deaths were (\d+)%", words(section(page, "experience")))[1]
    assert int(ratio) == pytest.approx(80, abs=2)
    said = words(section(page, "basis"))
    assert f"women in {MARKUP}" in said
    ends = re.findall(r"(\d+)%", re.search("come to .* of the reference's", said)[0])
    assert [*map(int, ends)] == pytest.approx([80] * len(ends), abs=4)


def test_a_value_at_risk_names_the_population_and_terms_of_each_annuity():
    figures = dict.fromkeys(("best_estimate", "quantile", "capital", "monte_carlo_error"), 1.0)
    life = {"cohort": 1950, "age": 70, "interest": 0.02, "term": np.nan} | figures
    capital = pd.DataFrame([life | {"population": name} for name in ("north", MARKUP)])
    page = value_at_risk_report(capital, [], {"settings": {"replicates": 10, "level": 99.5}})
    assert re.search(f"0 north 1950 .* 1 {re.escape(MARKUP)} 1950", body(page))
    assert "Annuities 0-1 Interest at 2% a year; paid yearly in advance; for life." in body(page)
