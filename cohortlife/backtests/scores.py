"""Average the figures of every trial over the items that all the models forecast."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Mask
from cohortlife.backtests.design import Design, Trial
from cohortlife.backtests.figures import Figures, measure
from cohortlife.backtests.forecasts import Failure, TrialOutcome
from cohortlife.errors import FitError, InputError, Notice, spans
from cohortlife.fits.description import describe_data
from cohortlife.fits.joint import merged_warnings
from cohortlife.tables.intervals import DEFAULT_LEVELS
from cohortlife.tables.populations import UNNAMED, choose_population, with_population

Grouping = Literal["horizon", "origin"]


def _errors(name: str, unit: str = "") -> list[str]:
    return [f"{name}_{kind}{unit}" for kind in ("bias", "mae", "rmse")]


def _at_levels(name: str) -> list[str]:
    return [f"{name}_{level:g}" for level in DEFAULT_LEVELS]


# Each count, and the scores that are means over its items. An item has a value for all of its
# scores if it has one for the first.
SCORES = {
    "cells": ["mean_deviance", *_at_levels("rate_coverage")],
    "log_rate_cells": [*_errors("log_rate"), *_at_levels("log_rate_interval_score")],
    "lives": [
        *_errors("annuity", "_pct"),
        *_errors("temporary_ex"),
        *_at_levels("annuity_coverage"),
        *_at_levels("annuity_interval_score"),
    ],
    "cohorts": [*_errors("ex"), *_errors("gini"), "kl_divergence"],
}


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How well some models forecast the years that were hidden from them, from `backtest`.

    The examples of its methods use this one.

    Example:
        >>> result = cohortlife.backtest(cohortlife.example(), "cbd", origins=[2005], horizon=3)
        >>> result.settings["origins"]
        [2005]
    """

    _by_origin: pd.DataFrame
    settings: Mapping[str, Any]
    """Every setting, the seed included: enough to repeat the result."""
    warnings: tuple[Notice, ...]
    descriptions: Mapping[str, str] = field(default_factory=dict)
    """The data of each population, in a sentence."""

    def __repr__(self) -> str:
        models, codes = list(self._by_origin["model"].unique()), [n.code for n in self.warnings]
        return f"<Backtest of {models} at origins {self.settings['origins']}, warnings {codes}>"

    def scores(self, by: Grouping = "horizon", *, population: str | None = None) -> pd.DataFrame:
        """The accuracy of each model, and the coverage of its intervals.

        Args:
            by: "horizon" gives a row for each model and horizon, pooled over the origins.
                "origin" keeps the origins apart.
            population: One of several. Left out, the table holds all, and starts with that column.

        Example:
            >>> result.scores().horizon.tolist()
            [1, 2, 3]
        """
        if by not in ("horizon", "origin"):
            raise InputError("by", "by is either horizon or origin.")
        table = self._by_origin
        tables: dict[Any, pd.DataFrame] = {UNNAMED: table}
        if "population" in table:
            rest = table.drop(columns="population").groupby(table["population"], sort=False)
            tables = {name: own.reset_index(drop=True) for name, own in rest}
        if population is not None:
            tables = {UNNAMED: choose_population(tables, population)}
        finish = pd.DataFrame.copy if by == "origin" else pooled_scores
        return with_population({name: finish(own) for name, own in tables.items()})

    def report(self, name: str | None = None, facts: Mapping[str, Any] | None = None) -> str:
        """One self-contained page of HTML, with the answer, its warnings and charts.

        Args:
            name: Heads the page.
            facts: Anything else to list beside the settings, such as a `data_checksum`.

        Example:
            >>> "Synthetic women" in result.report("Synthetic women")
            True
        """
        from cohortlife.reports.backtest import backtest_report

        return backtest_report(self, {"name": name, **(facts or {})})


def score(design: Design, outcome_of: Callable[[Trial], TrialOutcome]) -> Backtest:
    """Score every trial. Outcomes are asked for one by one, so that only one is in memory."""
    tables: dict[str, dict[Trial, pd.DataFrame]] = {name: {} for name in design.populations}
    notices = defaultdict[tuple[int, str], dict[int, str]](dict)
    for origin in design.origins:
        measured, causes = defaultdict[str, dict[int, Mapping[str, Figures]]](dict), {}
        for model in range(len(design.labels)):
            outcome = outcome_of(Trial(model, origin))
            if isinstance(outcome, Failure):
                causes[model] = notices[model, "model_failed"][origin] = outcome.cause
                continue
            for name, forecast in outcome.items():
                measured[name][model] = measure(design.only(name), origin, forecast)
            for notice in merged_warnings({name: each.warnings for name, each in outcome.items()}):
                notices[model, notice.code][origin] = notice.message
        horizons = np.arange(1, design.horizon(origin) + 1)
        for name, (model, label) in product(tables, enumerate(design.labels)):
            labels = {"model": label, "origin": origin, "horizon": horizons}
            columns = _columns(measured[name].get(model), list(measured[name].values()))
            tables[name][Trial(model, origin)] = pd.DataFrame(
                labels | columns | {"error": causes.get(model, "")}
            )
    table = with_population(
        {
            name: pd.concat([own[trial] for trial in design.trials], ignore_index=True)
            for name, own in tables.items()
        }
    )
    if (table["error"] != "").all():
        model, origin, cause = table[["model", "origin", "error"]].iloc[-1]
        raise FitError(f"Every model failed at every origin. {model} at {origin}: {cause}")
    of_the_data = merged_warnings({n: each.warnings for n, each in design.populations.items()})
    warnings = (*of_the_data, *_by_model(design, notices), *_unscored(design, table))
    words = {name: describe_data(each) for name, each in design.populations.items()}
    return Backtest(table, design.settings.model_dump(mode="json"), warnings, words)


def with_every_score(by_origin: pd.DataFrame) -> pd.DataFrame:
    """Stored scores, with an empty column for each that their release did not measure."""
    lacking = [name for names in SCORES.values() for name in names if name not in by_origin]
    return by_origin.assign(**dict.fromkeys(lacking, np.nan))


def pooled_scores(
    by_origin: pd.DataFrame, keys: Sequence[str] = ("model", "horizon")
) -> pd.DataFrame:
    """A row for each value of the keys, over all the origins and populations that have it."""
    rows = []
    for labels, part in by_origin.groupby(list(keys), sort=False):
        failed = part["origin"][part["error"] != ""].nunique()
        row: dict[str, Any] = dict(zip(keys, labels, strict=True))
        row |= {"origins": part["origin"].nunique() - failed, "failed_origins": failed}
        for count, names in SCORES.items():
            counts = part[count].to_numpy()
            row[count] = counts.sum()
            row |= {name: float(_mean(name, part[name].to_numpy(), counts)) for name in names}
        rows.append(row | {"deviance": row["mean_deviance"] * row["cells"]})
    return pd.DataFrame(rows)


def _columns(
    own: Mapping[str, Figures] | None, rivals: Sequence[Mapping[str, Figures]]
) -> dict[str, Any]:
    """One model's counts and scores by horizon, on the items that every rival has too."""
    columns: dict[str, Any] = {}
    for count, names in SCORES.items():
        columns |= {count: 0} | dict.fromkeys(names, np.nan)
        if own is not None:
            common = np.all([np.isfinite(each[count][names[0]]) for each in rivals], axis=0)
            columns[count] = common.sum(axis=0)
            columns |= {name: _mean(name, values, common) for name, values in own[count].items()}
    return columns | {"deviance": columns["mean_deviance"] * columns["cells"]}


def _mean(name: str, values: Floats, weights: Floats | Mask) -> Floats:
    """The weighted mean over the first axis, taken on squares for a root mean square."""
    power, total = 2 if "rmse" in name else 1, weights.sum(axis=0)
    sums = np.where(weights > 0, weights * values**power, 0).sum(axis=0)
    return (sums / np.where(total > 0, total, np.nan)) ** (1 / power)


def _by_model(
    design: Design, notices: Mapping[tuple[int, str], Mapping[int, str]]
) -> Iterator[Notice]:
    """One warning for each model and code, which quotes the latest origin that gave it."""
    for (model, code), messages in sorted(notices.items()):
        label, origins, latest = design.labels[model], spans(messages), max(messages)
        quoted = f"At {latest}: {messages[latest]}" if len(messages) > 1 else messages[latest]
        if code == "model_failed":
            lead = f"{label} has no scores from {origins}, so compare it with others by origin."
        else:
            lead = f"{label}, fitted up to {origins}."
        yield Notice(code, f"{lead} {quoted}")


def _unscored(design: Design, table: pd.DataFrame) -> Iterator[Notice]:
    remedies = {
        "cells": "Give `ages` and `cohorts` that suit all the models.",
        "lives": "Give annuity_ages that the data and all the models cover after the origins.",
    }
    if design.settings.expectancy_age is not None:
        remedies["cohorts"] = "They must be observed from expectancy_age to the last age in use."
    for count, remedy in remedies.items():
        if not table[count].any():
            yield Notice(f"no_{count}_scored", f"No {count} could be scored. {remedy}")
