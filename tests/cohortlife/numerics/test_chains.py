import numpy as np
import pytest
from scipy.signal import lfilter

from cohortlife.numerics.chains import mixing


def normals():
    return np.random.default_rng(0).standard_normal((4, 2000, 10))


@pytest.mark.parametrize("root", [0.0, 0.7])
def test_the_effective_size_of_an_ar1_is_its_closed_form(root):
    r_hats, sizes = mixing(lfilter([1], [1, -root], normals(), axis=1))
    assert r_hats.max() < 1.01
    assert sizes.mean() == pytest.approx(8000 * (1 - root) / (1 + root), rel=0.1)


def test_chains_that_differ_in_level_or_spread_or_that_drift_are_caught():
    draws = normals()[:, :, :3]
    draws[0, :, 0] += 1.5
    draws[0, :, 1] *= 4
    draws[:, :, 2] += np.linspace(0, 2.5, 2000)
    assert (mixing(draws)[0] > 1.05).all()
