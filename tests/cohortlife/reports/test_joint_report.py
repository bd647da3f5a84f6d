import json
import re

import numpy as np
import pytest

import cohortlife
from cohortlife.projection import rates_of
from cohortlife.reports import improvements, joint
from tests.cohortlife.reports.pages import drawing, section, words
from tests.populations import relative_to_synthetic, true_e65

MARKUP = '<script>alert("$x^$")</script> {{ 7 * 7 }} 年金'
LARGE = {"entrants": 1e6}


@pytest.fixture(scope="module")
def both():
    men = relative_to_synthetic(1.5, "male", seed=1, **LARGE)
    bootstrap = {"replicates": 4, "paths": 10, "seed": 1}
    data = {"women": relative_to_synthetic(**LARGE), MARKUP: men}
    return cohortlife.fit(data, "cbd", bootstrap=bootstrap)


@pytest.fixture(scope="module")
def page(both):
    return both.report()


@pytest.fixture
def undrawn(monkeypatch):
    for module in (joint, improvements):
        monkeypatch.setattr(module, "chart", lambda *_, **__: "drawn")


def test_expectancies_and_ratios_are_near_the_simulated_truth(page):
    found = re.findall(r"([\d.]+) years in", words(section(page, "answer")))
    assert [*map(float, found)] == pytest.approx([true_e65(1951), true_e65(1951, 1.5)], abs=1)
    ratios = re.findall(r"<td>(\d\.\d\d)</td>", section(page, "ratios"))
    assert [*map(float, ratios)] == pytest.approx([1.5] * 5, abs=0.06)
    assert "raised no warning" in section(page, "ratios")
    assert "95% interval" in drawing(page, "ratio-1")


def test_the_interval_of_a_ratio_pairs_the_scenarios_by_position(both):
    women, men = (each.scenarios(1955).query("age == 80").mx.to_numpy() for each in both.values())
    table = joint.ratio_over_time(rates_of(both[MARKUP]), rates_of(both["women"]), 80)
    found = table.set_index("year").loc[2035, ["ratio_lower_95", "ratio_upper_95"]]
    assert found.tolist() == pytest.approx(np.quantile(men / women, [0.025, 0.975]), rel=1e-5)


def test_names_stay_text(both, page):
    own = both.report(population=MARKUP)
    assert all("<script" not in each and MARKUP in words(each) for each in (page, own))
    assert "men born in 1951" in words(own)
    assert "fitted together with “ women ”" in words(own)
    assert json.loads(words(own.split("<pre>")[1])) == both.settings
    with pytest.raises(cohortlife.InputError, match="name one of 'women'"):
        both.report(population="men")


def test_a_ratio_that_grows_is_warned_of_beside_it(undrawn):
    drifting = relative_to_synthetic(1.3, seed=1, drift=0.01, **LARGE)
    page = cohortlife.fit({"a": relative_to_synthetic(**LARGE), "b": drifting}, "cbd").report()
    assert "of 'b' to those of 'a' is still growing" in words(section(page, "messages"))
    assert "widening without end" in words(section(page, "ratios"))


@pytest.mark.parametrize("count", [1, 9])
def test_tables_hold_every_population_and_charts_the_first(count, undrawn):
    data = {f"region {at}": relative_to_synthetic(1 + at / 10, seed=at) for at in range(count)}
    page = cohortlife.fit(data, "cbd").report()
    assert all(name in section(page, "answer") for name in data)
    assert page.count('id="ratio-') == min(count, joint.MOST_CHARTED) - 1
    assert ("charts show the first 7" in page) == (count > 7)
