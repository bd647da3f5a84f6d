"""Short ways to read a fit, for the tests of the likelihood family."""

from functools import cache

import numpy as np

from tests.shared_data import shared_surface

real = cache(shared_surface)


def rates(result, column="mx"):
    return result.rates().set_index(["age", "year"])[column]


def estimates(result, name, axis):
    return result.parameters().query("parameter == @name").set_index(axis).value


def codes(result):
    return {notice.code for notice in result.warnings}


def assert_sound(result, age=65):
    summary = result.bootstrap(replicates=3, paths=1, seed=1).summary(age)
    assert result.diagnostics["converged"]
    assert np.isfinite(summary[["ex", "ex_lower_95", "ex_upper_95"]]).all(axis=None)
