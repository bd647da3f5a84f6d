import numpy as np
import pytest
from scipy.special import expit

from cohortlife import InputError, fit
from cohortlife.data.surface import Surface
from cohortlife.tables.closure import Closure, close, resolve_closure
from tests.populations import small_population
from tests.shared_data import shared_surface

AGES = np.arange(60, 121)
LOGISTIC = expit(-4.5 + 0.11 * (AGES - 60))[:, None]
GOMPERTZ = np.exp(-5 + 0.1 * (AGES - 60))[:, None]


def closed(rates, method, first_ages=(60,), from_age=91):
    closure = Closure(method=method, from_age=from_age)
    return close(rates[..., :35, :], 60, np.array(first_ages), closure)


@pytest.mark.parametrize(("method", "rates"), [("kannisto", LOGISTIC), ("gompertz", GOMPERTZ)])
def test_each_law_continues_itself(method, rates):
    assert closed(rates, method) == pytest.approx(rates)


def test_coale_guo_meets_its_constraint():
    rates = closed(GOMPERTZ, "coale_guo")[:, 0]
    assert rates[107 - 60] == pytest.approx(rates[77 - 60] + 0.66)
    assert (np.diff(rates) >= 0).all()


@pytest.mark.parametrize("method", ["kannisto", "gompertz", "coale_guo"])
def test_every_scenario_keeps_its_trusted_ages_and_joins_without_a_step(method):
    scenarios = LOGISTIC * np.random.default_rng(0).lognormal(0, 0.05, (20, 61, 1))
    rates = closed(scenarios, method)
    assert np.array_equal(rates[:, :31], scenarios[:, :31])
    assert rates[:, 31] / rates[:, 30] == pytest.approx(1.09, abs=0.03)


def test_cohorts_seen_at_few_ages_borrow_from_a_whole_one():
    rates = np.tile(LOGISTIC, 3)
    rates[:33, 0] = rates[:28, 1] = np.nan
    assert closed(rates, "kannisto", (93, 88, 60))[31:] == pytest.approx(np.tile(LOGISTIC[31:], 3))


def test_closure_starts_earlier_in_a_small_population():
    large, small = (
        resolve_closure(Closure(), small_population(entrants=lives), has_own_tail=False).from_age
        for lives in (1_000_000, 500)
    )
    assert large == 106
    assert 86 <= small <= 100


def test_a_model_that_pools_ages_is_trusted_while_100_deaths_remain():
    ages, cohorts = np.arange(60, 101), np.arange(1900, 1910)
    surface = Surface(ages, cohorts, np.full((41, 10), 2.0), np.full((41, 10), 20.0))
    alone, pooled = (
        resolve_closure(Closure(), surface, has_own_tail=False, pools_ages=pools)
        for pools in (False, True)
    )
    assert alone.from_age == 86
    assert (pooled.method, pooled.from_age) == ("coale_guo", 97)  # ages 96-100 hold 20 deaths each


def test_an_early_closure_is_flagged_and_its_default_comes_closer_on_real_data():
    """Swedish women born in 1910 have all died, so their life expectancy is known."""
    data = shared_surface("data/cohort/SWE_female.csv")
    window = {"model": "pspline", "cohorts": (1880, 1930)}
    truth = fit(data, ages=(50, 105), **window).life_table(1910, rates="observed").ex[65 - 50]
    default = fit(data, ages=(50, 79), **window)
    logistic = fit(data, ages=(50, 79), closure={"method": "kannisto"}, **window)
    errors = [abs(each.summary(65, cohort=1910).ex[0] - truth) for each in (default, logistic)]
    assert errors[0] < errors[1]
    assert default.settings["closure"]["method"] == "coale_guo"
    assert "early_closure" in [notice.code for notice in default.warnings]


@pytest.mark.parametrize(
    "asked", [{"from_age": 110}, {"from_age": 52}, {"max_age": 45}, {"method": "model"}]
)
def test_impossible_closures_are_refused(asked):
    with pytest.raises(InputError) as refusal:
        resolve_closure(Closure(**asked), small_population(), has_own_tail=False)
    assert refusal.value.faults[0].location == f"closure.{next(iter(asked))}"
