"""Actual over expected deaths, for the report of a fit that has a reference."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from cohortlife.projection import Projection
from cohortlife.reports.drawing import BLUE, GREY, ORANGE, chart, legend, whole_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATIO = "actual_over_expected"
TALLEST = 3
"""Times the overall ratio. Ages with hardly any deaths have intervals that would dwarf the rest."""


def total_experience(projection: Projection) -> dict[Any, Any] | None:
    if projection.settings["model"]["name"] != "relative":
        return None
    return projection.experience("total").to_dict("records")[0]


def experience_chart(projection: Projection, total: Mapping[str, float]) -> str:
    tables = {"age": projection.experience("age"), "year": projection.experience("year")}
    return chart(_ratios, tables, total[RATIO], height=2.5)


def _ratios(figure: Figure, tables: Mapping[str, pd.DataFrame], overall: float) -> None:
    panels = figure.subplots(1, 2, width_ratios=(2, 1))
    for axes, (by, table) in zip(panels, tables.items(), strict=True):
        ends = 100 * table[f"{RATIO}_lower_95"], 100 * table[f"{RATIO}_upper_95"]
        axes.vlines(table[by], *ends, color=BLUE, alpha=0.35, label="95% interval")
        axes.plot(table[by], 100 * table[RATIO], "o", color=BLUE, markersize=3, label="Actual")
        axes.axhline(100, color=GREY, linewidth=0.8, linestyle="--", label="As expected")
        axes.axhline(100 * overall, color=ORANGE, linewidth=0.8, label="Overall")
        top = min(axes.get_ylim()[1], 100 * TALLEST * max(overall, 1))
        axes.set(xlabel=by.capitalize(), ylim=(0, top), xmargin=0.04)
        whole_ticks(axes)
        axes.locator_params(axis="x", nbins=8 if by == "age" else 4)
    panels[0].set_ylabel("Actual over expected, %")
    legend(figure)
