from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from cohortlife.data.matrices import from_matrices
from cohortlife.data.surface import Window
from cohortlife.errors import InputError
from cohortlife.models.base import JointProblem, Problem
from cohortlife.models.coherent_functional import CoherentFunctional
from cohortlife.numerics.correlated import CorrelatedDraws
from tests.shared_data import shared, shared_surface

AGES, YEARS = np.arange(60, 80), np.arange(1990, 2020)
CRUDE = {"smoothing": "none", "components": 1, "remainder_components": 1}
QUICK = {"components": 2, "remainder_components": 2}
METHODS = ["product_ratio", "multilevel", "coda"]


def trend(years=YEARS):
    age = AGES[:, None] - 60
    return -4.6 + 0.1 * age - (0.02 - 0.0004 * age) * (years - 2000)


def population(log_rates, years=YEARS, seed=None):
    exposures = np.full(log_rates.shape, 1e5)
    deaths = exposures * np.exp(log_rates)
    if seed is not None:
        deaths = np.random.default_rng(seed).poisson(deaths)
    return from_matrices(deaths, exposures, ages=AGES, years=years)


def noisy(count):
    return [
        population(trend() + at * (0.2 - 0.003 * (YEARS - 2000)), seed=at) for at in range(count)
    ]


def together(surfaces, peers=()):
    cohorts = np.arange(surfaces[0].cohorts[0], surfaces[0].cohorts[-1] + 21)
    problems = [Problem(surface, cohorts) for surface in surfaces]
    return JointProblem([f"p{at}" for at in range(len(surfaces))], problems, peers)


def fitted(surfaces, peers=(), **options):
    model, joint = CoherentFunctional(**options), together(surfaces, peers)
    model.check_together(joint)
    return model.fit_together(joint)


def by_year(rates, years, first_year=YEARS[0]):
    """Log rates as (..., age, year)."""
    rows = np.arange(rates.shape[-2])[:, None]
    return np.log(rates[..., rows, np.asarray(years) - first_year + rows[-1] - rows])


def central(fit):
    return np.array([part.rates for part in fit.parts])


def futures(fit, paths):
    draws = CorrelatedDraws(np.random.default_rng(0), np.eye(len(fit.parts)))
    return np.array(list(fit.simulate(draws, paths)))


@pytest.mark.parametrize(
    "options",
    [CRUDE, {}, {"method": "multilevel"}, {"multivariate": True}, {"remainder_model": "ar1"}],
)
def test_a_constant_ratio_stays_constant_and_the_trend_goes_on(options):
    fit = fitted([population(trend()), population(trend() + 0.4)], **options)
    years = np.arange(1990, 2040)
    truth = np.array([trend(years), trend(years) + 0.4])
    assert by_year(central(fit), years) == pytest.approx(truth, abs=0.003)
    assert "gap_reverts" not in [notice.code for notice in fit.parts[0].report().warnings]


@pytest.mark.parametrize("method", ["product_ratio", "multilevel"])
def test_an_ar1_gap_decays_at_its_rate_and_keeps_its_spread(method):
    years = np.arange(1820, 2020)
    shocks = 0.02 * np.random.default_rng(1).standard_normal(len(years))
    shocks[-1] = 0.06
    gap = 0.3 + lfilter([1], [1, -0.7], shocks)
    pair = [population(trend(years) - 2 + sign * gap / 2, years) for sign in (-1, 1)]
    fit = fitted(pair, method=method, remainder_model="ar1", **CRUDE)
    low, high = by_year(central(fit), [2019, 2020, 2021, 2039], 1820)[:, 0]
    excess = high - low - gap.mean()
    _, rate, _ = ARIMA(50 * gap, order=(1, 0, 0)).fit().params
    assert excess[1:3] / excess[:2] == pytest.approx(rate, abs=0.005)
    assert excess[-1] == pytest.approx(0, abs=0.001)
    low, high = by_year(futures(fit, 200), [2039], 1820)[..., 0, 0]
    assert (high - low).std() == pytest.approx(gap.std(), rel=0.12)


def test_log_ratios_sum_to_zero_in_every_scenario():
    """The mean of the populations is then the common part, which has one component here."""
    fit = fitted(noisy(3), components=1, remainder_components=2)
    found = {parameter.name: parameter.values for parameter in fit.parts[0].parameters()}
    mean = by_year(futures(fit, 4), np.arange(2015, 2040)).mean(axis=0)
    changes, beta = np.diff(mean), found["common_beta1"]
    assert changes == pytest.approx(beta[:, None] * (beta @ changes)[:, None], abs=1e-10)


def test_coda_continues_a_known_composition_whose_deaths_sum_to_one():
    def deaths(years):
        part = np.arange(len(AGES) + 1)[:, None]
        shares = np.exp(0.08 * part + 3 * (part == len(AGES)) + 0.001 * part * (years - 2000))
        return shares / shares.sum(axis=0)

    survivors = np.cumsum(deaths(YEARS)[::-1], axis=0)[::-1]
    surface = population(np.log(-np.diff(np.log(survivors), axis=0)))
    rates = np.exp(by_year(central(fitted([surface, surface], method="coda")), [2035]))[0]
    alive = np.exp(-np.cumsum(np.append(0, rates)))
    assert -np.diff(np.append(alive, 0)) == pytest.approx(deaths(np.array([2035]))[:, 0])


def test_multilevel_takes_enough_components_for_95_percent():
    wave = np.cos(np.pi * np.arange(20) / 4.75)[:, None] * np.cos(YEARS - 2004.5)
    counts = []
    for size in (0.02, 0.15):  # about 1% and 30% of the variance
        pair = [population(trend() + size * wave + gap) for gap in (0, 0.3)]
        fit = fitted(pair, method="multilevel", smoothing="none")
        counts.append(fit.parts[0].report().choices["components"])
    assert counts == [1, 2]


def test_a_closing_gap_reopens_with_a_warning_unless_multivariate():
    gap = 0.4 - 0.012 * (YEARS - 2000) + 0.03 * np.random.default_rng(0).standard_normal(30)
    pair = [population(trend()), population(trend() + gap)]
    fit = fitted(pair, remainder_model="ar1", **CRUDE)
    (notice,) = [each for each in fit.parts[1].report().warnings if each.code == "gap_reverts"]
    assert "raises" in notice.message
    low, high = by_year(central(fitted(pair, multivariate=True, components=2)), [2029])
    assert high - low == pytest.approx(gap[-1] + 10 * (gap[-1] - gap[0]) / 29, abs=0.005)


@pytest.mark.parametrize("options", [*({"method": m} for m in METHODS), {"multivariate": True}])
def test_order_choices_and_refits_change_no_rate(options):
    surfaces = noisy(3)
    surfaces[1] = replace(surfaces[1], year_weights={2005: 0, 2018: 0.3, 2019: 0})
    options = options | ({"components": 2} if "multivariate" in options else QUICK)
    fit = fitted(surfaces, **options)
    assert central(fitted(surfaces[::-1], **options))[::-1] == pytest.approx(central(fit), rel=1e-5)
    chosen = fitted(surfaces, **options | fit.parts[2].report().choices)
    assert central(chosen) == pytest.approx(central(fit))
    start = [part.state() for part in fit.parts]
    refit = CoherentFunctional(**options).fit_together(together(surfaces), start)
    assert central(refit) == pytest.approx(central(fit), rel=1e-3)
    for one, other in zip(fit.parts[1].parameters(), refit.parts[1].parameters(), strict=True):
        assert (one.name, one.values) == (other.name, pytest.approx(other.values, abs=0.02))
    assert np.isfinite(futures(refit, 2)).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_year_without_weight_has_no_influence(method):
    def fit(shock):
        shocked = population(trend() + 0.4 + shock * np.isin(YEARS, [2001, 2019]))
        pair = [noisy(1)[0], replace(shocked, year_weights={2001: 0, 2019: 0})]
        return central(fitted(pair, method=method, **QUICK))

    assert fit(0.5) == pytest.approx(fit(0))


def test_a_peer_with_fewer_years_and_ages_does_not_bend_the_trend():
    peer = population(trend() + 0.8).restrict(Window(ages=(63, 76), years=(1993, 2012)))
    (part,) = fitted([population(trend())], [peer], **CRUDE).parts
    years = np.arange(1990, 2040)
    assert by_year(part.rates, years) == pytest.approx(trend(years), abs=1e-6)
    assert any("peers.0" in notice.message for notice in part.report().warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 19}, "at most 18 components"),
        ({"remainder_components": 19}, "at most 18 components"),
        ({"multivariate": True, "remainder_components": 1}, "no remainders"),
        ({"period_order": [[0, 1, 0], [0, 1, 1]]}, "lists 2 orders"),
        ({"method": "multilevel", "period_order": [[0, 1, 0], [0, 1, 1]]}, "set `components`"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        CoherentFunctional(**options).check_together(together(noisy(2)))


def test_too_little_data_is_refused_by_name():
    first, second = noisy(2)
    with pytest.raises(InputError, match="several populations"):
        fitted([first])
    with pytest.raises(InputError, match=r"'peers\.0'.*coherent_functional needs at least 5 years"):
        fitted([first], [second.restrict(Window(years=(1990, 1992)))])
    early = replace(first, year_weights=dict.fromkeys(range(2010, 2020), 0))
    late = replace(second, year_weights=dict.fromkeys(range(1990, 2008), 0))
    with pytest.raises(InputError, match=r"'p1'.*in common"):
        fitted([early, late])


def test_product_ratio_agrees_with_demography():
    """Its spline grid moves fitted log rates by up to 0.015, and so tilts the common trend.

    That tilt grows with the horizon, so forecasts are compared net of it.
    """
    names, years = ["SWE_female", "SWE_male"], [1980, 2000, 2019, 2029, 2049]
    window = Window(ages=(60, 89), years=(1980, 2019))
    pair = [shared_surface(f"data/period/{name}.csv").restrict(window) for name in names]
    problems = [Problem(surface, np.arange(1891, 1990)) for surface in pair]
    model = CoherentFunctional(period_order="aicc", **CRUDE)
    fit = model.fit_together(JointProblem(names, problems))
    theirs = pd.read_csv(shared("reference/demography_product_ratio.csv"))
    theirs = theirs.pivot(index=["population", "age"], columns="year", values="mx")
    gaps = by_year(central(fit), years, 1980)[:, [0, 15, 29]]
    gaps -= np.log(theirs.to_numpy()).reshape(2, 3, 5)
    assert np.abs(gaps[..., :4]).max() < 0.02
    tilt = (gaps[..., 2] - gaps[..., 0]).mean(axis=0) / 39
    assert np.abs(gaps[..., 4] - gaps[..., 2] - 30 * tilt).max() < 0.01
    assert np.abs(gaps[1] - gaps[0]).max() < 0.02
    found = {parameter.name: parameter.values for parameter in fit.parts[1].parameters()}
    assert fit.parts[1].report().choices["period_order"] == [0, 1, 1]
    assert found["common_kappa1_ma1"] == pytest.approx(-0.776, abs=0.01)
    ratio = [found[f"kappa1_{name}"] for name in ("d", "ar1", "ar2")]
    assert ratio == pytest.approx([0.204, 0.621, 0.362], abs=0.1)
