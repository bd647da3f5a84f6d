"""The report of a backtest."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd

from cohortlife.backtests.scores import Backtest, pooled_scores
from cohortlife.reports.drawing import GREY, SERIES, chart, legend, whole_ticks
from cohortlife.reports.page import render
from cohortlife.tables.intervals import DEFAULT_LEVELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panels = Mapping[str, tuple[str, float]]
"""For each score, its title and the value that a perfect forecast would have."""

ERRORS: Panels = {
    "log_rate_rmse": ("Error in log death rates (root mean square)", 0),
    "log_rate_bias": ("Bias in log death rates", 0),
    "annuity_mae_pct": ("Mean error in annuity values, %", 0),
    "annuity_bias_pct": ("Bias in annuity values, %", 0),
}
COVERAGE: Panels = {
    f"rate_coverage_{level:g}": (f"Share of rates inside the {level:g}% interval", level / 100)
    for level in DEFAULT_LEVELS
}
# Models are ranked by the first of these that could be scored.
RANKINGS = ("annuity_mae_pct", "log_rate_rmse", "mean_deviance")


def backtest_report(backtest: Backtest, job_facts: Mapping[str, Any]) -> str:
    """A backtest as a page of HTML, as `Backtest.report` gives it.

    Args:
        backtest: What `cohortlife.backtest` returned.
        job_facts: As in `fit_report`.

    Example:
        >>> from service.report import backtest_report
        >>> result = cohortlife.backtest(cohortlife.example(), "cbd", origins=[2019], horizon=5)
        >>> "Five years ahead" in backtest_report(result, {"name": "Five years ahead"})
        True
    """
    by_origin = backtest.scores("origin")
    scores = pooled_scores(by_origin)
    ranking = next((name for name in RANKINGS if scores[name].notna().any()), RANKINGS[-1])
    scored = scores[scores[ranking].notna()]
    horizon = (scored if len(scored) else scores)["horizon"].max()
    # A model that failed somewhere was scored on other years, so it is not ranked with the rest.
    ranked = scores[scores["horizon"] == horizon].sort_values(["failed_origins", ranking])
    comparable = ranked[(ranked["failed_origins"] == 0) & ranked[ranking].notna()]
    last = by_origin[by_origin["horizon"] == horizon]
    # Each origin's last row holds every cohort that its hidden years completed.
    longest = by_origin[
        by_origin["horizon"] == by_origin.groupby("origin")["horizon"].transform("max")
    ]
    completed = pooled_scores(longest, ("origin", "model")).sort_values(["origin", "ex_rmse"])
    return render(
        "backtest.html",
        job_facts,
        backtest.settings,
        backtest.warnings,
        [(name or "Population", text) for name, text in backtest.descriptions.items()],
        horizon=horizon,
        populations=list(by_origin["population"].unique()) if "population" in by_origin else [],
        ranking=ranking,
        ranked=ranked.to_dict("records"),
        comparable=comparable.to_dict("records"),
        by_origin=last.sort_values(["origin", ranking]).to_dict("records"),
        completed=completed[completed["cohorts"] > 0].to_dict("records"),
        errors=_chart(scores, ERRORS),
        coverage=_chart(scores, COVERAGE),
    )


def _chart(scores: pd.DataFrame, panels: Panels) -> str | None:
    scored = {name: panel for name, panel in panels.items() if scores[name].notna().any()}
    height = 2.1 * -(-len(scored) // 2) + 0.2 * -(-scores["model"].nunique() // 4)
    return chart(_by_horizon, scores, scored, height=height) if scored else None


def _by_horizon(figure: Figure, scores: pd.DataFrame, panels: Panels) -> None:
    grid = figure.add_gridspec(-(-len(panels) // 2), 2)
    for position, (name, (title, ideal)) in enumerate(panels.items()):
        axes = figure.add_subplot(grid[position])
        axes.axhline(ideal, color=GREY, linewidth=0.8, linestyle="--")
        models = scores.groupby("model", sort=False)
        for (model, rows), colour, marker in zip(models, cycle(SERIES), cycle("os^Dv")):
            look: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 3}
            axes.plot(rows["horizon"], rows[name], label=model, **look)
        axes.set(title=title, xlabel="Years ahead", xmargin=0.03)
        whole_ticks(axes)
    legend(figure)
