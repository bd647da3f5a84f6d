"""The tensor and neural models, against known truth and tensorly's results."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife.data.surface import Window
from cohortlife.models.base import JointProblem, Problem
from cohortlife.models.neural_lee_carter import NeuralLeeCarter
from cohortlife.models.neural_lee_carter.networks import population_codes
from cohortlife.models.tensor_lee_carter import TensorLeeCarter
from tests.shared_data import shared, shared_surface

AGES, YEARS, FUTURE = np.arange(60, 90), np.arange(1980, 2020), np.arange(1980, 2100)
SPAN = np.linspace(0, 1, len(AGES))[:, None]
LEVELS = -10.5 + 0.095 * AGES[:, None] + np.array([0, 0.4, 0.2])[:, None, None]
PACES = np.array([1.0, 1.3, 0.8])[:, None, None]
LINEAR = LEVELS - PACES * (0.025 - 0.015 * SPAN) * (FUTURE - 2000)
# It ends where it began, and so adds nothing to the drift of a random walk.
WAVE = np.sin(2 * np.pi * (FUTURE - 1980) / 39) * (FUTURE <= 2019)
TWO_TERMS = LINEAR + np.array([1, -1, 0.2])[:, None, None] * 0.1 * np.cos(3 * SPAN) * WAVE
SMALL_NETWORKS = {"networks": 2, "rounds": 8}


def surfaces(logs, seed=None, size=1e5):
    deaths = size * np.exp(logs[..., : len(YEARS)])
    if seed is not None:
        deaths = np.random.default_rng(seed).poisson(deaths).astype(float)
    exposures = np.full(deaths.shape[1:], size)
    return [cohortlife.from_matrices(d, exposures, ages=AGES, years=YEARS) for d in deaths]


def joint(data, peers=()):
    cohorts = np.arange(data[0].cohorts[0], FUTURE[-1] - AGES[0] + 1)
    return JointProblem(list("abcd")[: len(data)], [Problem(s, cohorts) for s in data], peers)


def log_rates(fitted):
    """As (population, age, year) over FUTURE."""
    columns = FUTURE - AGES[:, None] - (YEARS[0] - AGES[-1])
    return np.log([np.take_along_axis(part.rates, columns, axis=1) for part in fitted.parts])


def states(fitted):
    return [part.state() for part in fitted.parts]


def parameters(part):
    return {each.name: each.values for each in part.parameters()}


@pytest.mark.parametrize(("decomposition", "rank"), [("cp", 2), ("tucker", [2, 2, 2])])
def test_a_low_rank_array_is_recovered_with_its_rank_and_its_future(decomposition, rank):
    fitted = TensorLeeCarter(decomposition=decomposition, rank=rank).fit_together(
        joint(surfaces(TWO_TERMS))
    )
    np.testing.assert_allclose(log_rates(fitted), TWO_TERMS, atol=1e-5)
    assert not fitted.parts[0].report().warnings


@pytest.mark.parametrize(
    ("decomposition", "one", "two"), [("cp", 1, 2), ("tucker", [1] * 3, [2] * 3)]
)
def test_held_out_years_choose_the_true_rank(decomposition, one, two):
    second = np.array([1, -1, 0.2])[:, None, None] * np.cos(3 * SPAN)
    # The second term is over before the held-out years, so that a walk can forecast them.
    bending = LINEAR + second * 0.2 * ((FUTURE > 1985) & (FUTURE < 2005))
    model = TensorLeeCarter(decomposition=decomposition)
    for logs, rank in ((LINEAR, one), (bending, two)):
        fitted = model.fit_together(joint(surfaces(logs, seed=1, size=1e6)))
        assert fitted.parts[0].report().choices == {"rank": rank}


@pytest.mark.parametrize("decomposition", ["cp", "tucker"])
@pytest.mark.parametrize("logs", [LINEAR, LEVELS + 0 * FUTURE], ids=["rank 1", "no change"])
def test_more_rank_than_the_array_has_does_no_harm(decomposition, logs):
    model = TensorLeeCarter(decomposition=decomposition, rank=3)
    np.testing.assert_allclose(
        log_rates(model.fit_together(joint(surfaces(logs)))), logs, atol=1e-5
    )


def test_the_complex_form_recovers_its_parameters():
    beta = (1.5 - SPAN + 0.3j * (SPAN - 0.5)) / len(AGES)
    kappa = -(0.5 + 0.7j) * (FUTURE - YEARS.mean()) + 1j * (WAVE - WAVE[:40].mean())
    logs = LEVELS[:2] + np.array([(beta * kappa).real, (beta * kappa).imag])
    fitted = TensorLeeCarter(decomposition="complex").fit_together(joint(surfaces(logs)))
    found = parameters(fitted.parts[1])
    np.testing.assert_allclose(found["beta_real"] + 1j * found["beta_imaginary"], beta[:, 0])
    np.testing.assert_allclose(found["kappa_real"] + 1j * found["kappa_imaginary"], kappa[:40])
    np.testing.assert_allclose(log_rates(fitted), logs)


@pytest.mark.parametrize(
    ("decomposition", "rank", "label"),
    [("cp", 1, "1"), ("cp", 2, "2"), ("tucker", 2, "2x2x2"), ("tucker", [3, 2, 2], "3x2x2")],
)
def test_it_matches_tensorly_and_warns_where_cp_degenerates(decomposition, rank, label):
    fits, rates = (
        pd.read_csv(shared(f"reference/tensorly_{name}.csv"), dtype={"rank": str}).query(
            f"decomposition == '{decomposition}' and rank == '{label}'"
        )
        for name in ("fits", "rates")
    )
    data = {n: shared_surface(f"data/period/{n}.csv") for n in ("SWE_male", "DNK_male", "CHE_male")}
    model = {"name": "tensor_lee_carter", "decomposition": decomposition, "rank": rank}
    result = cohortlife.fit(data, model, ages=(60, 89), years=(1980, 2019))
    report = result["SWE_male"].diagnostics
    unexplained = (fits.residual_squares / fits.total_squares).item()
    assert 1 - report["variance_explained"] == pytest.approx(unexplained, rel=1e-3)
    assert report["converged"]
    assert ("degenerate_decomposition" in [w.code for w in result.warnings]) == (label == "2")
    if label != "2":
        both = rates.merge(result.table("rates"), on=["population", "year", "age"], how="left")
        assert np.abs(np.log(both.mx_x / both.mx_y)).max(skipna=False) < 1e-4


@pytest.mark.parametrize("decomposition", ["cp", "tucker"])
def test_a_refit_lines_its_factors_up_with_the_first_fits(decomposition):
    model = TensorLeeCarter(decomposition=decomposition, rank=2)
    problem = joint(surfaces(TWO_TERMS))
    fitted = model.fit_together(problem)
    first = fitted.parts[0].state()
    swapped = {name: -first[name][:, ::-1] for name in ("by_age", "by_population")}
    refit = model.fit_together(problem, [first | swapped, {}, {}])
    for name, factor in swapped.items():
        np.testing.assert_allclose(refit.parts[0].state()[name], factor, atol=1e-4)
    np.testing.assert_allclose(log_rates(refit), TWO_TERMS, atol=1e-5)

    noisy = model.fit_together(joint(surfaces(TWO_TERMS, seed=2, size=1e8)), states(fitted))
    for name in ("kappa1", "kappa2"):
        found, expected = (parameters(each.parts[0])[name] for each in (noisy, fitted))
        assert np.linalg.norm(found - expected) < 0.05 * np.linalg.norm(expected)


def test_years_that_only_some_populations_have_are_taken_from_the_others():
    data = surfaces(LINEAR)
    struck = data[1].deaths * np.where(data[1].cell_years >= 2017, 3, 1)
    ignored = dict.fromkeys(range(2017, 2020), 0) | {1990: 0.3}
    populations = [data[0], replace(data[1], deaths=struck, year_weights=ignored)]
    peer = data[2].restrict(Window(years=(2012, 2019)))
    problem = joint(populations, [peer])
    np.testing.assert_allclose(
        log_rates(TensorLeeCarter().fit_together(problem)), LINEAR[:2], atol=1e-6
    )
    neural = log_rates(NeuralLeeCarter().fit_together(problem))
    assert np.abs(neural - LINEAR[:2])[..., :40].max() < 0.03


@pytest.mark.parametrize(
    "model",
    [
        TensorLeeCarter(),
        TensorLeeCarter(decomposition="cp", rank=3),
        TensorLeeCarter(decomposition="complex"),
        NeuralLeeCarter(**SMALL_NETWORKS),
    ],
    ids=["tucker", "cp", "complex", "neural"],
)
def test_the_order_of_the_populations_changes_no_rate(model):
    data = surfaces(TWO_TERMS[:2], seed=3)
    forward, backward = (log_rates(model.fit_together(joint(d))) for d in (data, data[::-1]))
    np.testing.assert_allclose(forward, backward[::-1], atol=1e-6)


@pytest.mark.parametrize(
    "model", [{"name": "tensor_lee_carter"}, {"name": "neural_lee_carter", **SMALL_NETWORKS}]
)
def test_zeros_and_holes_are_filled_and_reported(model):
    first, second = surfaces(LINEAR[:2], seed=4, size=500)
    kept = (first.cell_years != 2000) | (first.ages[:, None] > 65)
    holed = replace(first, deaths=first.deaths * kept, exposures=first.exposures * kept)
    result = cohortlife.fit({"a": holed, "b": second}, model)
    assert {"zero_deaths_replaced", "holes_filled"} <= {w.code for w in result["a"].warnings}
    found = np.log(result["a"].rates(year=2000).query("age <= 65").mx)
    assert found.mean() == pytest.approx(LINEAR[0, :6, 20].mean(), abs=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decomposition": "complex"}, "exactly two populations, and there are 3"),
        ({"decomposition": "complex", "rank": 2}, "has one term"),
        ({"decomposition": "cp", "rank": [2, 2, 2]}, "takes one number"),
        ({"rank": [3, 1, 2]}, "product of the other two"),
        ({"rank": [4, 4, 4]}, r"at most \[30, 38, 3\]"),
    ],
)
def test_a_rank_or_decomposition_that_cannot_be_fitted_is_refused(options, message):
    data = dict(zip("abc", surfaces(LINEAR), strict=True))
    with pytest.raises(cohortlife.InputError, match=message):
        cohortlife.fit(data, {"name": "tensor_lee_carter", **options})


@cache
def networks_on_linear_rates():
    return NeuralLeeCarter().fit_together(joint(surfaces(LINEAR)))


def test_networks_continue_log_linear_rates_for_ten_years_and_for_eighty():
    errors = np.abs(log_rates(networks_on_linear_rates()) - LINEAR)
    assert errors[..., FUTURE <= 2029].max() < 0.03
    assert errors.max() < 0.2


def test_a_seed_repeats_exactly_and_another_does_not():
    problem = joint(surfaces(LINEAR, seed=5))
    first, again, other = (
        log_rates(NeuralLeeCarter(seed=seed, **SMALL_NETWORKS).fit_together(problem))
        for seed in (7, 7, 8)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_refit_of_the_networks_moves_with_the_deaths_and_only_with_them():
    fitted, model = networks_on_linear_rates(), NeuralLeeCarter()
    same = model.fit_together(joint(surfaces(LINEAR)), states(fitted))
    assert np.array_equal(log_rates(same), log_rates(fitted))
    slower = model.fit_together(joint(surfaces(LINEAR + 0.002 * (FUTURE - 2000))), states(fitted))
    change = parameters(slower.parts[0])["trend"] - parameters(fitted.parts[0])["trend"]
    np.testing.assert_allclose(change, 0.002, rtol=0.25)


def test_sexes_of_a_region_share_its_code_and_every_population_has_its_own_codes():
    labels = [("female", "A"), ("male", "A"), ("male", "B"), ("male", "B"), ("male", None)]
    data = surfaces(LINEAR)[0]
    codes = population_codes([replace(data, sex=sex, region=region) for sex, region in labels])
    assert (codes @ codes.T)[:2].tolist() == [[2, 1, 0, 0, 0], [1, 2, 1, 1, 1]]
    assert len(np.unique(codes, axis=0)) == len(labels)
