"""The report of a one-year value at risk."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cohortlife.errors import Notice, spans
from cohortlife.reports.assumptions import annuity_in_words
from cohortlife.reports.page import render


def value_at_risk_report(
    capital: pd.DataFrame,
    warnings: Sequence[Notice],
    job_facts: Mapping[str, Any],
    descriptions: Mapping[str, str] | None = None,
) -> str:
    """The one-year capital of annuities as a page of HTML.

    Args:
        capital: What `Projection.value_at_risk` returned.
        warnings: The warnings to show, such as those of the projection.
        job_facts: As in `fit_report`. The table does not know its settings, so this must hold
            `settings`, with at least `model`, `replicates` and `level`.
        descriptions: Where the rates of each population come from, in sentences.

    Example:
        >>> from service.report import value_at_risk_report
        >>> projection = cohortlife.fit(cohortlife.example(), "cbd")
        >>> annuity = {"cohort": 1955, "age": 70, "interest": 0.03}
        >>> settings = {"replicates": 10, "level": 99.5, "seed": 1}
        >>> capital = projection.value_at_risk([annuity], **settings)
        >>> facts = {"settings": {**projection.settings, **settings}}
        >>> "10 simulated years" in value_at_risk_report(capital, projection.warnings, facts)
        True
    """
    rows, settings = capital.to_dict("records"), job_facts["settings"]
    basis = [(name or "Mortality", text) for name, text in (descriptions or {}).items()]
    alike: dict[str, list[int]] = {}
    for position, row in enumerate(rows):
        alike.setdefault(annuity_in_words(_terms(row)), []).append(position)
    for terms, positions in alike.items():
        noun = "Annuities" if len(positions) > 1 else "Annuity"
        basis.append((f"{noun} {spans(positions, len(positions))}", terms))
    return render("value_at_risk.html", job_facts, settings, warnings, basis, rows=rows)


def _terms(row: Mapping[Any, Any]) -> dict[str, Any]:
    """An annuity as it was given, from its row of the table."""
    given = {k: v for k, v in row.items() if isinstance(v, list) or pd.notna(v)}
    prefix = "second_life_"
    second = {k.removeprefix(prefix): v for k, v in given.items() if k.startswith(prefix)}
    return given | {"second_life": second}
