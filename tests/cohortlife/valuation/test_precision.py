"""Many scenarios' sums over couples are taken in single precision."""

import numpy as np

import cohortlife
from cohortlife.valuation.scheme import totals


def test_single_precision_moves_no_total_by_a_part_in_a_million(monkeypatch):
    bootstrap = {"replicates": 2, "paths": 60, "seed": 1}
    rates = cohortlife.fit(cohortlife.example(), "cbd", ages=(55, 95), bootstrap=bootstrap)
    couple = {"sex": "female", "retirement_age": 65, "spouse_share": 0.5, "spouse_sex": "female"}
    members = [
        couple | {"id": year, "birth_year": year, "spouse_birth_year": year + 3, "pension": 9000}
        for year in range(1935, 1965)
    ]

    def value():
        terms = {"valuation_date": "2025-12-31", "interest": 0.03, "guarantee": 5}
        return cohortlife.value_scheme(members, {"female": rates}, **terms).scenario_totals

    single = value()
    monkeypatch.setattr(totals, "MOST_IN_DOUBLE_PRECISION", np.inf)
    double = value()
    assert (single != double).any()
    np.testing.assert_allclose(single, double, rtol=1e-6)
