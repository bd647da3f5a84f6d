"""The report of a fit or a bootstrap."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cohortlife.fits.estimate import AXES
from cohortlife.models.registry import MODELS
from cohortlife.projection import Projection, rates_of
from cohortlife.reports import fit_charts
from cohortlife.reports.drawing import chart
from cohortlife.reports.page import render

PENSION_AGE = 65
PEOPLE = {"female": "women", "male": "men", "total": "people"}
MOST_CURVES = 12
OLDEST_CHARTED_AGE = 90  # above it, observed rates are mostly noise


def fit_report(projection: Projection, job_facts: Mapping[str, Any]) -> str:
    """A fit as a page of HTML, as `Projection.report` gives it.

    Args:
        projection: What `fit` returned.
        job_facts: Facts to list on the page; it may be empty. Of these, `name` heads the page, and
            `settings` replaces the result's own.

    Example:
        >>> from service.report import fit_report
        >>> projection = cohortlife.fit(cohortlife.example(), "cbd")
        >>> "Synthetic women" in fit_report(projection, {"name": "Synthetic women"})
        True
    """
    settings, cells = projection.settings, projection.residuals()
    (youngest, oldest), last_year = settings["ages"], int(cells["year"].max())
    tables = projection.life_table(levels=())
    age = _held(tables, [PENSION_AGE if youngest <= PENSION_AGE <= oldest else youngest])[0]
    summary = projection.summary(age)
    return render(
        "fit.html",
        job_facts,
        settings,
        projection.warnings,
        people=PEOPLE[rates_of(projection).sex],
        age=age,
        years=(int(cells["year"].min()), last_year),
        model_summary=MODELS[settings["model"]["name"]].summary,
        diagnostics=projection.diagnostics,
        deaths=cells["deaths"].sum(),
        residuals=cells["residual"].dropna(),
        expectancy_fan=chart(fit_charts.expectancy_fan, summary, age, last_year, height=3.8),
        **_answer(summary, tables, age, last_year),
        **_rate_charts(projection, tables, cells, age),
        **_parameters(projection.parameters()),
    )


def _answer(
    summary: pd.DataFrame, tables: pd.DataFrame, age: int, last_year: int
) -> dict[str, Any]:
    """The cohort that is next to reach `age`, and those born some decades either side of it."""
    lived = tables[tables["age"] >= age]
    in_data = lived["dx"].where(lived["source"] == "data", 0).groupby(lived["cohort"]).sum()
    share = in_data / lived.groupby("cohort")["dx"].sum()
    rows = summary.assign(share_in_data=summary["cohort"].map(share)).set_index(
        "cohort", drop=False
    )
    lead = _nearest(rows["cohort"], last_year + 1 - age)
    shown = rows[rows.index.isin(range(lead - 20, lead + 21, 10))]
    return {"lead": rows.loc[[lead]].to_dict("records")[0], "rows": shown.to_dict("records")}


def _rate_charts(
    projection: Projection, tables: pd.DataFrame, cells: pd.DataFrame, age: int
) -> dict[str, str]:
    oldest = min(cells["age"].max(), max(OLDEST_CHARTED_AGE, age + 10))
    ages = _held(tables, [age, (age + oldest) // 2, oldest])
    rates = {each: projection.rates(age=each) for each in ages}
    last_year = int(cells["year"].max())
    seen = pd.Series(projection.cohorts)
    cohorts = sorted({_nearest(seen, last_year - now) for now in (age + 40, age + 20, age)})
    return {
        "lexis_map": chart(fit_charts.lexis_map, tables, height=3.6),
        "rate_fans": chart(fit_charts.rate_fans, rates, cells, last_year, height=3.4),
        "fit": chart(fit_charts.fit_against_observations, tables, cells, cohorts),
        "residual_map": chart(fit_charts.residual_map, cells),
    }


def _parameters(table: pd.DataFrame) -> dict[str, Any]:
    """Parameters that run along an axis are drawn, and single numbers are listed."""
    curves = {
        (str(name), axis): rows
        for name, rows in table.groupby("parameter", sort=False)
        for axis in AXES
        if rows[axis].notna().all()
    }
    drawn = dict(list(curves.items())[:MOST_CURVES])
    height = 1.6 * np.ceil(len(drawn) / fit_charts.PANELS_ACROSS)
    single = table[list(AXES)].isna().all(axis=1) & ~table["parameter"].str.endswith(".weight")
    return {
        "curves": chart(fit_charts.parameter_curves, drawn, height=height) if drawn else None,
        "curves_left_out": [name for name, _ in list(curves)[MOST_CURVES:]],
        "constants": table[single].to_dict("records"),
    }


def _held(tables: pd.DataFrame, ages: Sequence[int]) -> list[int]:
    return sorted({_nearest(tables["age"], age) for age in ages})


def _nearest(labels: "pd.Series[int]", wanted: int) -> int:
    return int(labels.iloc[int((labels - wanted).abs().argmin())])
