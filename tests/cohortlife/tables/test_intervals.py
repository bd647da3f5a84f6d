import numpy as np
import pytest

from cohortlife.tables.intervals import bounds


@pytest.mark.parametrize("shape", [(1, 3), (7,), (1000, 4)])
def test_bounds_are_numpys_quantiles(shape):
    values = np.random.default_rng(0).normal(size=shape)
    found = np.array(list(bounds("x", values, [80, 99.5]).values()))
    assert found == pytest.approx(np.quantile(values, [0.1, 0.9, 0.0025, 0.9975], axis=0))
