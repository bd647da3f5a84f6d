"""The report of a joint fit: its populations side by side, and their ratios over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cohortlife.fits.coherence import RATIO_CODES
from cohortlife.fits.description import people_of
from cohortlife.joint_projection import JointProjection
from cohortlife.models.registry import MODELS
from cohortlife.projection import Projection, estimate_behind, rates_of
from cohortlife.reports import fit_charts
from cohortlife.reports.drawing import SERIES, chart
from cohortlife.reports.experience import total_experience
from cohortlife.reports.focus import charted_ages, lead_age, nearest
from cohortlife.reports.improvements import improvement_map
from cohortlife.reports.page import render
from cohortlife.reports.plain_warnings import plain_warnings
from cohortlife.tables.intervals import DEFAULT_LEVELS, bounds
from cohortlife.tables.pieces import pieces
from cohortlife.tables.projected import ProjectedRates

MOST_CHARTED = len(SERIES)


def joint_report(joint: JointProjection, job_facts: Mapping[str, Any]) -> str:
    """Names stay out of the charts, whose font may lack their letters; the page holds the key."""
    first, *others = joint
    base = rates_of(joint[first])
    data = [estimate_behind(each).plan.observed for each in joint.values()]
    ages, years = data[0].ages.tolist(), data[0].years.tolist()
    youngest = max(min(rates_of(each).central.first_ages.values()) for each in joint.values())
    held = range(youngest, int(base.central.ages[-1]) + 1)
    age = lead_age((ages[0], ages[-1]), held)
    cohort = nearest(_cohorts_holding(age, *map(rates_of, joint.values())), years[-1] + 1 - age)
    ratio_ages, diagnostics = charted_ages(age, ages[-1], held), joint.diagnostics
    summaries = [joint[name].summary(age) for name in list(joint)[:MOST_CHARTED]]
    ratios = {
        name: {each: ratio_over_time(rates_of(joint[name]), base, each) for each in ratio_ages}
        for name in others[: MOST_CHARTED - 1]
    }
    return render(
        "joint.html",
        job_facts,
        joint.settings,
        joint.warnings,
        [(name, rates_of(each).description) for name, each in joint.items()],
        regions=list(dict.fromkeys(each.region for each in data if each.region)),
        improvements={
            name: improvement_map(rates_of(joint[name]), years[-1])
            for name in list(joint)[:MOST_CHARTED]
        },
        age=age,
        cohort=cohort,
        ages=(ages[0], ages[-1]),
        years=(years[0], years[-1]),
        rows=[_row(name, each, age, cohort) for name, each in joint.items()],
        colours=SERIES,
        expectancies=chart(fit_charts.expectancy_lines, summaries, age, years[-1], height=3.4),
        ratio_fans={n: chart(fit_charts.ratio_fans, r, years[-1]) for n, r in ratios.items()},
        ratio_warnings=plain_warnings(each for each in joint.warnings if each.code in RATIO_CODES),
        **_ratio_table(joint, age, years[-1]),
        correlations=dict(zip(joint, diagnostics["error_correlations"][0], strict=True)),
        model_summary=MODELS[joint.settings["model"]["name"]].summary,
    )


def ratio_over_time(own: ProjectedRates, base: ProjectedRates, age: int) -> pd.DataFrame:
    """`year` and the `ratio` of the death rates at an age. Its intervals are over scenarios."""
    cohorts = _cohorts_holding(age, own, base)
    rows = []
    for cohort in cohorts:
        ratios = _rates_at(own, age, cohort) / _rates_at(base, age, cohort)
        intervals = bounds("ratio", ratios[1:], DEFAULT_LEVELS) if len(ratios) > 1 else {}
        rows.append({"year": cohort + age, "ratio": ratios[0], **intervals})
    return pd.DataFrame(rows) if rows else pd.DataFrame({"year": [], "ratio": []})


def _rates_at(projected: ProjectedRates, age: int, cohort: int) -> Any:
    """The central rate, then each scenario's."""
    central, scenarios = projected.central, projected.scenarios
    at = age - central.first_ages[cohort]
    rates = [central.of_cohort(cohort)[at, None]]
    if scenarios is not None:
        runs = pieces(projected.scenario_count)
        rates += [scenarios.of_cohort(cohort, rows)[:, at].copy() for rows in runs]
    return np.concatenate(rates)


def _cohorts_holding(age: int, *populations: ProjectedRates) -> list[int]:
    own = [{c for c, at in each.central.first_ages.items() if at <= age} for each in populations]
    return sorted(set.intersection(*own))


def _row(name: str, projection: Projection, age: int, cohort: int) -> dict[str, Any]:
    data, summary = (
        estimate_behind(projection).plan.observed,
        projection.summary(age, cohort=cohort),
    )
    return {str(column): values.iloc[0] for column, values in summary.items()} | {
        "name": name,
        "people": people_of(data),
        "deaths": data.deaths.sum(),
        "experience": total_experience(projection),
        "diagnostics": projection.diagnostics,
    }


def _ratio_table(joint: JointProjection, age: int, last_year: int) -> dict[str, Any]:
    """Central ratios at the ends of the data and of the forecast, and in the middle of each."""
    rates = {name: rates_of(each).without_scenarios() for name, each in joint.items()}
    base, *_ = rates.values()
    held = [cohort + age for cohort in _cohorts_holding(age, *rates.values())]
    wanted = (held[0], (held[0] + last_year) // 2, last_year, (last_year + held[-1]) // 2, held[-1])
    years = sorted({nearest(held, year) for year in wanted})
    ratios = {
        name: ratio_over_time(rates[name], base, age).set_index("year")["ratio"][years].tolist()
        for name in list(rates)[1:]
    }
    return {"ratio_years": years, "ratios": ratios}
