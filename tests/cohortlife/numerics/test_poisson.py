import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cohortlife.numerics.poisson import deaths_from_residuals, deviance_residuals


def test_residuals_agree_with_statsmodels():
    from statsmodels.genmod.families import Poisson

    deaths, expected = np.array([0, 3, 10.5, 900]), np.array([2, 3, 7, 1000.0])
    assert deviance_residuals(deaths, expected) == pytest.approx(
        Poisson().resid_dev(deaths, expected)
    )


@given(st.floats(0.01, 1e5), st.floats(0.01, 1e5))
def test_deaths_come_back_from_their_residual(deaths, expected):
    deaths, expected = np.array([deaths]), np.array([expected])
    found = deaths_from_residuals(deviance_residuals(deaths, expected), expected)
    assert found == pytest.approx(deaths, rel=1e-4)


def test_a_residual_below_that_of_no_deaths_gives_none():
    assert deaths_from_residuals(np.array([-3.0]), np.array([1.0])) == 0
