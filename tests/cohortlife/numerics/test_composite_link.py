import numpy as np
import pytest
from scipy.optimize import minimize

from cohortlife.numerics.composite_link import CompositeLink
from cohortlife.numerics.grouped_counts import GroupedCounts

AGES = np.arange(60)
BELL = np.exp(-(((AGES - 35) / 12) ** 2) / 2)


def grouped(cells, *starts):
    """One problem for each list of the groups' first cells."""
    starts_group = np.array([np.isin(AGES, first) for first in starts])
    counts = np.zeros(starts_group.shape)
    for row, first in enumerate(starts):
        counts[row, first] = np.add.reduceat(cells, first)
    return GroupedCounts(starts_group, counts, np.ones(starts_group.shape))


@pytest.mark.parametrize("size", [1e2, 1e4, 1e7])
def test_a_curve_with_no_roughness_is_recovered_from_any_grouping(size):
    data = grouped(size * BELL, AGES[::5], AGES[:41], [0, 1, 5, 20, 30, 45])
    found = CompositeLink(100.0, order=3).fit(data)
    assert found.converged.all()
    np.testing.assert_allclose(np.exp(found.points), np.tile(size * BELL, (3, 1)), rtol=0.02)


@pytest.mark.parametrize(("order", "skip_first"), [(2, False), (2, True), (3, False)])
def test_it_finds_the_optimum_of_a_general_optimiser(order, skip_first):
    cells = np.random.default_rng(1).poisson(60 * BELL).astype(float)
    cells[50:] = 0
    data = grouped(cells, [*range(20), 20, 30, 31, 50])
    data.weights[0, [3, 20, 30]] = 0, 0.5, 20
    starts = np.flatnonzero(data.starts_group[0])
    composition = np.add.reduceat(np.eye(60), starts)
    differences = np.diff(np.eye(60)[int(skip_first) :], order, axis=0)
    counts, weights = data.counts[0, starts], data.weights[0, starts]
    if skip_first:
        data.counts[0, 0] = counts[0] = 40

    def objective(logs):
        means, rough = composition @ np.exp(logs), differences @ logs
        value = weights @ (means - counts * np.log(means)) + 25 * rough @ rough
        slope = np.exp(logs) * (composition.T @ (weights * (1 - counts / means)))
        return value, slope + 50 * differences.T @ rough

    peer = minimize(objective, np.log(cells + 1), jac=True, method="BFGS", options={"gtol": 1e-7})
    found = CompositeLink(50.0, order, skip_first).fit(data)
    np.testing.assert_allclose(np.exp(found.points[0]), np.exp(peer.x), rtol=2e-3, atol=2e-3)


def test_huge_counts_and_empty_groups_keep_their_totals():
    cells = np.where((AGES < 10) | (AGES >= 55), 0, 5e6 * BELL)
    data = grouped(cells, AGES[::5])
    found = CompositeLink(1.0).fit(data)
    assert found.converged.all()
    np.testing.assert_allclose(data.totals(np.exp(found.points)), data.counts, rtol=1e-4, atol=20)


def test_a_heavy_weight_pins_a_group():
    data = grouped(1000 * BELL, [*range(20), 20, 35, 36])
    data.counts[0, 35], data.weights[0, [20, 35, 36]] = 1200, (1e2, 1e8, 1e3)
    found = CompositeLink(1e4).fit(data)
    assert found.converged.all()
    assert found.iterations < 25
    assert np.exp(found.points[0, 35]) == pytest.approx(1200, rel=1e-7)


@pytest.mark.parametrize(("smoothing", "dimension"), [(1e-3, 12), (1e12, 2)])
def test_the_effective_dimension_runs_from_the_groups_to_the_order(smoothing, dimension):
    data = grouped(1000 * BELL, AGES[::5])
    leverages = CompositeLink(smoothing).leverages(data, np.log(1000 * BELL)[None])
    assert leverages.sum() == pytest.approx(dimension, abs=0.01)
