"""The report of a fit or a bootstrap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cohortlife.fits.description import people_of
from cohortlife.fits.estimate import AXES
from cohortlife.joint_projection import JointProjection
from cohortlife.models.registry import MODELS
from cohortlife.projection import Projection, estimate_behind, populations_of, rates_of
from cohortlife.reports import fit_charts
from cohortlife.reports.drawing import chart
from cohortlife.reports.experience import experience_chart, total_experience
from cohortlife.reports.focus import charted_ages, lead_age, nearest
from cohortlife.reports.improvements import improvement_map
from cohortlife.reports.joint import joint_report
from cohortlife.reports.page import render

MOST_CURVES = 12


def fit_report(projection: Projection | JointProjection, job_facts: Mapping[str, Any]) -> str:
    """A fit as a page of HTML, as `Projection.report` gives it.

    Args:
        projection: What `fit` returned, of one population or several.
        job_facts: Facts to list on the page; it may be empty. Of these, `name` heads the page, and
            `settings` replaces the result's own.

    Example:
        >>> from service.report import fit_report
        >>> projection = cohortlife.fit(cohortlife.example(), "cbd")
        >>> "Synthetic women" in fit_report(projection, {"name": "Synthetic women"})
        True
    """
    if isinstance(projection, JointProjection):
        return joint_report(projection, job_facts)
    settings, cells = projection.settings, projection.residuals()
    last_year, (population, others) = int(cells["year"].max()), populations_of(projection)
    tables = projection.life_table(levels=())
    age = lead_age(settings["ages"], tables["age"].unique())
    summary, rates = projection.summary(age), rates_of(projection)
    experience = total_experience(projection)
    return render(
        "fit.html",
        job_facts,
        settings,
        projection.warnings,
        [("Mortality", rates.description)],
        people=people_of(estimate_behind(projection).plan.observed),
        experience=experience,
        experience_chart=experience and experience_chart(projection, experience),
        improvements=improvement_map(rates, last_year),
        population=population,
        others=others,
        age=age,
        years=(int(cells["year"].min()), last_year),
        model_summary=MODELS[settings["model"]["name"]].summary,
        diagnostics=projection.diagnostics,
        deaths=cells["deaths"].sum(),
        residuals=cells["residual"].dropna(),
        expectancy_fan=chart(fit_charts.expectancy_fan, summary, age, last_year, height=2.6),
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
    lead = nearest(rows["cohort"], last_year + 1 - age)
    shown = rows[rows.index.isin(range(lead - 20, lead + 21, 10))]
    return {"lead": rows.loc[[lead]].to_dict("records")[0], "rows": shown.to_dict("records")}


def _rate_charts(
    projection: Projection, tables: pd.DataFrame, cells: pd.DataFrame, age: int
) -> dict[str, str]:
    ages = charted_ages(age, cells["age"].max(), tables["age"].unique().tolist())
    rates = {each: projection.rates(age=each) for each in ages}
    last_year = int(cells["year"].max())
    seen = projection.cohorts
    cohorts = sorted({nearest(seen, last_year - now) for now in (age + 40, age + 20, age)})
    return {
        "lexis_map": chart(fit_charts.lexis_map, tables, height=3.6),
        "rate_fans": chart(fit_charts.rate_fans, rates, cells, last_year, height=2.3),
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
