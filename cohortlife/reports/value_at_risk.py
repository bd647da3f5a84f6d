"""The report of a one-year value at risk."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cohortlife.errors import Notice
from cohortlife.reports.page import render


def value_at_risk_report(
    capital: pd.DataFrame, warnings: Sequence[Notice], job_facts: Mapping[str, Any]
) -> str:
    """A table of capital does not know its settings, so `job_facts` must hold `settings`."""
    rows = capital.to_dict("records")
    return render("value_at_risk.html", job_facts, job_facts["settings"], warnings, rows=rows)
