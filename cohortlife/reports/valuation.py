"""The report of a valuation. It shows totals only, so no member's data can reach it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats
from cohortlife.reports.assumptions import STATUSES, lives_in_words, scheme_in_words
from cohortlife.reports.drawing import BANDS, BLUE, INK, ORANGE, chart, fan, legend
from cohortlife.reports.page import render
from cohortlife.valuation.scheme.result import UNGROUPED, Valuation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_GROUPS = 30
YEARS_IN_A_ROW = 10
LAST_ROW_FROM = 51
SHARE_OF_PAYMENTS_DRAWN = 0.9999  # the rest trails on for decades, too small to see


def valuation_report(valuation: Valuation, job_facts: Mapping[str, Any]) -> str:
    """A scheme's valuation as a page of HTML, as `Valuation.report` gives it.

    Args:
        valuation: What `value_scheme` returned.
        job_facts: As in `fit_report`.

    Example:
        >>> from service.report import valuation_report
        >>> women = cohortlife.fit(cohortlife.example(), "cbd")
        >>> member = dict(id="A1", sex="female", birth_year=1955, pension=9000, retirement_age=65)
        >>> basis = {"valuation_date": "2025-12-31", "interest": 0.03}
        >>> valuation = cohortlife.value_scheme([member], {"female": women}, **basis)
        >>> "Our scheme" in valuation_report(valuation, {"name": "Our scheme"})
        True
    """
    groups, flows = valuation.liability().to_dict("records"), valuation.cash_flows()
    totals = valuation.scenario_totals
    expectancies, sensitivities = valuation.life_expectancies(), valuation.sensitivities()
    return render(
        "valuation.html",
        job_facts,
        valuation.settings,
        valuation.warnings,
        scheme_in_words(valuation.settings, valuation.descriptions),
        groups=groups,
        splits=_splits(valuation),
        expectancies=_by_table(expectancies),
        expectancy_years=sorted(set(expectancies["year"])),
        sensitivities=sensitivities.to_dict("records"),
        expectancy_notes=_notes(expectancies),
        sensitivity_notes=_notes(sensitivities),
        decades=_decades(flows).to_dict("records"),
        cash_flows=chart(_cash_flows, flows, height=2.4),
        scenarios=totals,
        spread=chart(_spread, totals, groups[0]) if len(totals) else None,
    )


def _splits(valuation: Valuation) -> dict[str, list[dict[Any, Any]]]:
    """The totals by status, and by group if there are any. Of many groups, the largest."""
    statuses = valuation.liability(by="status").replace({"group": STATUSES})
    groups = valuation.liability(by="group")
    splits = {"status": statuses[1:]}
    if (groups["group"][1:] != UNGROUPED).any():
        splits["group"] = groups[1:].nlargest(MOST_GROUPS, "liability").sort_index()
    return {by: table.to_dict("records") for by, table in splits.items()}


def _by_table(expectancies: pd.DataFrame) -> dict[str, list[float]]:
    tables = expectancies.groupby("table", sort=False)["ex"]
    return {lives_in_words(str(key)): years.tolist() for key, years in tables}


def _notes(table: pd.DataFrame) -> list[str]:
    return [note.replace("`", "") for note in dict.fromkeys(table["note"]) if note]


def _decades(flows: pd.DataFrame) -> pd.DataFrame:
    decade = (flows["year"].clip(upper=LAST_ROW_FROM) - 1) // YEARS_IN_A_ROW
    return flows.groupby(decade).agg(
        first=("year", "min"),
        last=("year", "max"),
        payments=("payments", "sum"),
        present_value=("present_value", "sum"),
    )


def _cash_flows(figure: Figure, flows: pd.DataFrame) -> None:
    paid_before = flows["payments"].cumsum() - flows["payments"]
    flows = flows[paid_before <= SHARE_OF_PAYMENTS_DRAWN * flows["payments"].sum()]
    axes = figure.subplots()
    fan(axes, flows["year"], flows, "payments", "Expected payments")
    axes.plot(flows["year"], flows["present_value"], "--", color=ORANGE, label="Present value")
    axes.set(xlabel="Year after the valuation date", ylabel="Payments in the year", ylim=(0, None))
    axes.yaxis.set_major_formatter(_amount)
    legend(figure)


def _spread(figure: Figure, totals: Floats, total: Mapping[str, Any]) -> None:
    axes = figure.subplots()
    bins = int(np.clip(np.sqrt(len(totals)), 5, 50))
    axes.hist(totals, bins, color=BLUE, alpha=0.75, rwidth=0.92, zorder=2)
    ends = total["liability_lower_95"], total["liability_upper_95"]
    axes.axvspan(*ends, color=BANDS[95], label="95% interval", zorder=0)
    axes.axvline(total["liability"], color=INK, label="Best estimate")
    axes.axvline(total["stressed_liability"], color=ORANGE, linestyle="--", label="After stress")
    axes.set(xlabel="Liability", ylabel="Scenarios", xmargin=0.04)
    axes.locator_params(axis="x", nbins=6)
    axes.locator_params(axis="y", integer=True)
    axes.xaxis.set_major_formatter(_amount)
    legend(figure)


def _amount(value: float, _position: float) -> str:
    for size, unit in ((1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:,g}{unit}"
    return f"{value:,g}"
