import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import cohortlife
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.errors import Notice
from cohortlife.projection import rates_of
from cohortlife.reports import fit, improvements
from cohortlife.reports.drawing import image
from service.report import fit_report
from tests.api import QUICK
from tests.cohortlife.reports.pages import drawing, section, words
from tests.populations import (
    SINGLE_MODELS,
    first_age_for,
    period_population,
    reference_for,
    small_population,
    true_e65,
)

BOOTSTRAP = {"replicates": 3, "paths": 10, "seed": 1}
MARKUP = '</style><script>alert("$x^$")</script> & {{ 7 * 7 }}'


@pytest.fixture(scope="module")
def projection():
    return cohortlife.fit(small_population(), bootstrap=BOOTSTRAP)


@pytest.fixture(scope="module")
def page(projection):
    return fit_report(projection, {})


def test_the_answer_comes_first_and_is_near_the_simulated_truth(page):
    assert re.findall(r'<section id="(\w+)"', page)[:3] == ["answer", "warnings", "basis"]
    answer = words(section(page, "answer"))
    born, years = re.search(r"women born in (\d+) can expect .*? ([\d.]+) years", answer).groups()
    assert int(born) + 65 == small_population().years[-1] + 1
    assert float(years) == pytest.approx(true_e65(int(born)), abs=1)
    lower, upper = re.search(r"95% interval is ([\d.]+) to ([\d.]+)", answer).groups()
    assert float(lower) < float(years) < float(upper)


def test_it_shows_sources_intervals_members_and_settings(projection, page):
    assert {"Data", "Forecast", "Closure"} <= set(words(drawing(page, "lexis")).split())
    assert all("95% interval" in drawing(page, name) for name in ("expectancy", "rates"))
    for member in projection.diagnostics["members"]:
        assert f"{member['name']} {member['weight']:.1%}" in words(section(page, "model"))
    assert json.loads(words(page.split("<pre>")[1])) == projection.settings


@pytest.mark.parametrize("name", SINGLE_MODELS)
def test_every_model_has_a_report(name, monkeypatch):
    def parameters_only(draw, *data, **size):
        """The other charts read the same tables from every model, and drawing is slow."""
        return "drawn" if draw.__name__ != "parameter_curves" else chart(draw, *data, **size)

    chart = fit.chart
    monkeypatch.setattr(improvements, "chart", parameters_only)
    monkeypatch.setattr(fit, "chart", parameters_only)
    data = period_population(first_age=first_age_for(name))
    result = cohortlife.fit(data, name, reference=reference_for(name))
    page = fit_report(result, {})
    assert f"The model: {name}" in page
    assert ("has no scenarios" in page) == (result.settings["bootstrap"] is None)
    assert not re.search(r"\b(nan|None(?! was)|False)\b", words(page))


@pytest.mark.parametrize(("ages", "age"), [((75, 95), 75), ((0, 50), 0)])
def test_without_65_it_speaks_of_the_first_age(ages, age):
    all_ages, cohorts = np.arange(101), np.arange(1900, 2000)
    data = simulate_surface(synthetic_rates(all_ages, cohorts), all_ages, cohorts, last_year=2015)
    result = cohortlife.fit(data, QUICK, ages=ages, years=(1985, 2015))
    assert f"At {age}, women born in" in words(fit_report(result, {}))


def test_users_text_stays_text(projection):
    notices = (Notice("odd_label", MARKUP),)
    warned = replace(projection, _rates=replace(rates_of(projection), warnings=notices))
    settings = projection.settings | {"label": "<b>"}
    page = fit_report(warned, {"name": MARKUP, "file": MARKUP, "settings": settings})
    assert not re.search("<script|<b>", page)
    assert words(page).count(MARKUP) == 5  # the title, the heading, the warning twice, the fact
    assert "$x^$" in image(lambda figure: figure.suptitle("$x^$")).decode()


def test_threads_make_the_same_page(projection, page):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(fit_report, [projection] * 2, [{}] * 2)) == [page] * 2


def test_importing_it_loads_no_plotting_web_framework_or_store():
    heavy = "{'matplotlib', 'fastapi', 'sqlalchemy', 'workers'}"
    code = f"import sys, service.report; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
