import numpy as np
import pytest

from cohortlife.numerics.splines import bspline_basis, difference_penalty


def test_basis_has_the_cubic_b_spline_values_at_its_knots():
    basis = bspline_basis(np.array([40, 45, 110]), 40, 110, 14)
    assert basis.shape == (3, 17)
    for row, first in enumerate((0, 1, 14)):
        assert basis[row, first : first + 3] == pytest.approx([1 / 6, 4 / 6, 1 / 6])
    assert basis.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_penalty_is_the_sum_of_squared_differences(order):
    values = np.random.default_rng(0).normal(size=9)
    assert values @ difference_penalty(9, order) @ values == pytest.approx(
        np.sum(np.diff(values, order) ** 2)
    )


def test_a_skipped_first_coefficient_costs_nothing():
    line_after_a_spike = np.array([50.0, 1, 2, 3, 4])
    assert difference_penalty(5, skip_first=True) @ line_after_a_spike == pytest.approx(0)
