"""Refits that share one Hessian must give the intervals of full refits."""

from dataclasses import replace

import numpy as np
import pytest

from cohortlife import fit
from cohortlife.data.surface import Window
from cohortlife.models.base import JointProblem, Model, Problem
from cohortlife.models.ccp_spline import CcpSpline
from cohortlife.models.ensemble.model import Ensemble
from cohortlife.models.pspline import Pspline
from cohortlife.models.smooth_apci.model import SmoothApci
from cohortlife.numerics.nearby import nearby_minimum
from tests.shared_data import shared_surface

REPLICATES = 16
# The standard error of a 2.5% quantile of 200 normal draws, in their standard deviations.
MONTE_CARLO_ERROR = 0.19
MEMBERS = [SmoothApci(), CcpSpline(), Pspline()]


def swedes(share, ages, years, sex="female"):
    """A random share of the nation."""
    nation = shared_surface(f"data/period/SWE_{sex}.csv").restrict(Window(ages=ages, years=years))
    deaths = np.random.default_rng(0).binomial(nation.deaths.round().astype(int), share)
    return replace(nation, deaths=1.0 * deaths, exposures=share * nation.exposures)


def resampled(surface, seed):
    return 1.0 * np.random.default_rng(seed).poisson(surface.deaths)


def assert_same_bounds(quick, full):
    """Both are (replicate, ...) from the same deaths, so that only the shortcut parts them."""
    bounds = [np.quantile(each, [0.025, 0.975], axis=0) for each in (quick, full)]
    assert np.abs((bounds[0] - bounds[1]) / full.std(axis=0)).max() < MONTE_CARLO_ERROR
    np.testing.assert_allclose(quick.std(axis=0), full.std(axis=0), rtol=0.05)


def years_lived(rates, problem, first_age):
    """To the last age, by every cohort that reaches `first_age` within the data or after them."""
    surface = problem.surface
    cells = rates[:, surface.ages >= first_age][
        ..., problem.cohorts + first_age >= surface.years[0]
    ]
    return np.exp(-cells.cumsum(axis=1)).sum(axis=1)


def compare_with_full_refits(model, problem):
    surface, joint = problem.surface, JointProblem([""], [problem])
    start = [model.fit_together(joint).parts[0].state()]
    refit, quick, full = model.joint_refitter(joint, start), [], []
    for seed in range(REPLICATES):
        deaths = resampled(surface, seed)
        quick.append(refit([deaths]).parts[0].rates)
        other = replace(joint, problems=[problem.with_deaths(deaths)])
        full.append(model.fit_together(other, start).parts[0].rates)
    assert not np.array_equal(quick, full, equal_nan=True)
    for age in (surface.ages[0], 65, 85):
        assert_same_bounds(*(years_lived(np.array(each), problem, age) for each in (quick, full)))


@pytest.mark.parametrize(
    ("model", "share", "ages", "years"),
    [
        (Ensemble(), 1, (0, 100), (1965, 2019)),
        (Ensemble(), 0.01, (30, 100), (1965, 2019)),
        (Ensemble(), 0.003, (60, 100), (1990, 2019)),
        *((model, share, (60, 95), (1990, 2019)) for model in MEMBERS for share in (1, 0.01)),
    ],
    ids=lambda value: getattr(value, "name", str(value)),
)
def test_bounds_on_life_expectancy_are_those_of_full_refits(model, share, ages, years):
    surface = swedes(share, ages, years)
    compare_with_full_refits(model, Problem(surface, surface.cohorts))


def test_a_large_nations_unborn_cohorts_get_the_bounds_of_full_refits():
    # The bounds on slopes alone set these cohorts' rates, and they are the slowest to settle.
    surface = shared_surface("data/period/FRATNP_male.csv")
    surface = surface.restrict(Window(ages=(40, 100), years=(1980, 2019)))
    compare_with_full_refits(CcpSpline(), Problem(surface, np.arange(surface.cohorts[0], 2041)))


def test_two_sexes_get_the_intervals_of_full_refits(monkeypatch):
    both = {sex: swedes(0.1, (60, 95), (1995, 2019), sex) for sex in ("female", "male")}
    result = fit(both, {"name": "ensemble", "forecast_error": False})

    def bounds():
        drawn = result.bootstrap(replicates=REPLICATES, paths=2, seed=1)
        return np.array([drawn[sex].summary(65)[["ex_lower_95", "ex_upper_95"]].T for sex in both])

    quick = bounds()
    monkeypatch.setattr(Ensemble, "joint_refitter", Model.joint_refitter)
    full = bounds()
    deviations = np.diff(full, axis=1) / (2 * 1.96)
    assert np.abs((quick - full) / deviations).max() < MONTE_CARLO_ERROR


@pytest.mark.parametrize("model", MEMBERS, ids=lambda model: model.name)
def test_deaths_far_from_the_first_get_a_full_refit_and_leave_no_trace(model):
    surface = swedes(0.1, (60, 95), (1990, 2019))
    problem = Problem(surface, surface.cohorts)
    start = model.fit(problem).state()
    refit, near, far = model.refitter(problem, start), resampled(surface, 1), 4 * surface.deaths
    before = refit(near).rates
    full = model.fit(problem.with_deaths(far), start)
    np.testing.assert_array_equal(refit(far).rates, full.rates)
    np.testing.assert_array_equal(refit(near).rates, before)


def test_the_search_finds_poisson_means_and_gives_up_on_an_overflow():
    means, deaths = np.array([400.0, 900.0, 2500.0]), np.array([460.0, 800.0, 2600.0])

    def search(deaths):
        return nearby_minimum(lambda move: means * np.exp(move) - deaths, lambda g: g / means, 3)

    errors = (search(deaths) - np.log(deaths / means)) * np.sqrt(deaths)
    assert np.abs(errors).max() < 0.05
    assert search(1e6 * deaths) is None
