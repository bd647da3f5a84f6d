import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cohortlife.tables.annuities import annuity_value

GOMPERTZ = np.r_[1 - np.exp(-0.01 * np.exp(0.1 * np.arange(45))), 1]


def cash_flow_sum(qx, interest, timing, frequency, term, deferral):
    total, start = 0.0, deferral
    while start < deferral + term - 1e-9:
        end = min(start + 1 / frequency, deferral + term)
        time = start if timing == "advance" else end
        if time < len(qx):
            alive = np.prod(1 - qx[: int(time)]) * (1 - time % 1 * qx[int(time)])
            total += (end - start) * alive / (1 + interest) ** time
        start = end
    return total


@pytest.mark.parametrize("interest", [-0.01, 0, 0.05])
def test_constant_mortality_gives_a_geometric_series_in_each_scenario(interest):
    q = np.array([0.02, 0.1, 0.3])
    ratio, qx = (1 - q) / (1 + interest), np.repeat(q[:, None], 10, axis=1)
    due = (1 - ratio**10) / (1 - ratio)
    assert annuity_value(qx, interest, term=10) == pytest.approx(due)
    assert annuity_value(qx, interest, term=10, timing="arrears") == pytest.approx(ratio * due)


@pytest.mark.parametrize("m", [2, 12, 365])
def test_payments_within_the_year_match_the_uniform_deaths_formula(m):
    i, d = 0.04, 0.04 / 1.04
    im, dm = m * (1.04 ** (1 / m) - 1), m * (1 - 1.04 ** (-1 / m))
    due = (i * d * annuity_value(GOMPERTZ, i) - (i - im)) / (im * dm)
    assert annuity_value(GOMPERTZ, i, frequency=m) == pytest.approx(due)
    assert annuity_value(GOMPERTZ, i, frequency=m, timing="arrears") == pytest.approx(due - 1 / m)


def test_the_standard_ultimate_life_table():
    # Dickson, Hardy and Waters, appendix D: Makeham's law at 5% gives 13.5498 at age 65.
    hazard = 0.00022 + 2.7e-6 * 1.124 ** np.arange(65, 130) * 0.124 / np.log(1.124)
    assert annuity_value(1 - np.exp(-hazard), 0.05) == pytest.approx(13.5498, abs=5e-5)


def test_a_broken_period_is_paid_in_proportion():
    value = annuity_value(np.zeros(5), 0.1, timing="arrears", term=2.5)
    assert value == pytest.approx(1.1**-1 + 1.1**-2 + 0.5 * 1.1**-2.5)


@given(
    interest=st.floats(-0.1, 0.4),
    timing=st.sampled_from(["advance", "arrears"]),
    frequency=st.sampled_from([1, 2, 4, 12]),
    term=st.integers(1, 600).map(lambda tenths: tenths / 10),
    deferral=st.floats(0, 60),
)
def test_any_annuity_is_the_sum_of_its_cash_flows(interest, timing, frequency, term, deferral):
    terms = {"timing": timing, "frequency": frequency, "term": term, "deferral": deferral}
    expected = cash_flow_sum(GOMPERTZ, interest, **terms)
    assert annuity_value(GOMPERTZ, interest, **terms) == pytest.approx(expected, abs=1e-9)
