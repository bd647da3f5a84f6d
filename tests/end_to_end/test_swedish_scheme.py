"""From the Swedish files of the Human Mortality Database to what a pension fund hands on."""

import io

import numpy as np
import pandas as pd
import pytest
from pymort import MortXML

from cohortlife.client import Client
from tests.shared_data import shared

BOOTSTRAP = {"replicates": 10, "paths": 10, "seed": 1}


def synthetic_members(count=300):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"M{number:04}" for number in range(count)],
            "sex": rng.choice(["female", "male"], count),
            "birth_year": rng.integers(1935, 1985, count),
            "pension": rng.integers(20, 300, count) * 1000,
            "retirement_age": 65,
        }
    )


def test_files_to_a_liability_a_stress_a_table_and_a_report(service):
    files = {
        name: shared(f"data/hmd/SWE.{name.title()}_1x1.txt") for name in ("deaths", "exposures")
    }
    members = synthetic_members()
    with Client(str(service.http.base_url)) as client:
        jobs = {
            sex: client.fit(client.upload(**files, sex=sex)["id"], bootstrap=BOOTSTRAP)
            for sex in ("female", "male")
        }
        valuation = client.value_scheme(members, jobs, valuation_date="2021-07-01", interest=0.02)
        total = valuation.table("liability").set_index("group").loc["total"]
        by_member = valuation.table("members")
        xtbml = jobs["female"].download("life-table", cohort=1960, format="xtbml")
        qx = jobs["female"].life_table(1960).qx
        report = valuation.download("report").decode()
        workbook = valuation.download("members", format="xlsx")

        women = members.query("sex == 'female'")
        ages = 2021 - women.birth_year
        lives = {"cohort": women.birth_year, "age": ages, "deferral": (65 - ages).clip(lower=0)}
        annuities = jobs["female"].annuities(pd.DataFrame(lives).assign(interest=0.02))

    assert by_member.liability[women.index].tolist() == pytest.approx(
        (annuities.value.to_numpy() * women.pension).tolist()
    )
    assert total.liability == pytest.approx(by_member.liability.sum())
    assert total.liability_lower_95 < total.liability < total.liability_upper_95
    assert 0.04 < total.longevity_stress / total.liability < 0.1
    assert MortXML(xtbml.decode()).Tables[0].Values.vals.tolist() == pytest.approx(qx.tolist())
    assert pd.read_excel(io.BytesIO(workbook), engine="calamine").id.equals(members.id)
    assert "<svg" in report or "data:image" in report
    assert "M0001" not in report
