"""Why one valuation differs from an earlier one, in steps that sum to the change."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortlife.data.members.reading import Members
from cohortlife.errors import InputError
from cohortlife.valuation.life_rates import RatesByPopulation
from cohortlife.valuation.scheme.inputs import SchemeInputs

STEPS = DATE, MEMBERS, MORTALITY, FINANCIAL = ("date", "members", "mortality", "financial terms")
_STEP_OF_SETTING = {
    "valuation_date": DATE,
    **dict.fromkeys(("proportion_married", "spouse_share", "spouse_age_gap"), MEMBERS),
    **dict.fromkeys(("mortality_multiplier", "age_rating", "base_tables"), MORTALITY),
    "pairing": None,  # it has no bearing on the central rates
}
"""Every other setting is a financial term."""
_NOT_DETAILS = {"ids", "rows", "group_names", "warnings"}
_MOST_SHOWN = 40


def steps_between(
    earlier: SchemeInputs, later: SchemeInputs, start: float, end: float
) -> pd.DataFrame:
    """Take over the later inputs a step at a time. `start` and `end` are the two liabilities.

    A mixture of the two that cannot be valued leaves its step blank, and the next one takes it up.
    """
    taken, inputs = {}, earlier
    for step in STEPS:
        inputs, differences = _take(step, inputs, later)
        if differences:
            taken[step] = inputs, "; ".join(differences)
    last = next(reversed(taken), None)
    rows, before, waiting = [], start, list[str]()
    for step in STEPS:
        after, note, detail = before, "", ""
        if step in taken:
            inputs, detail = taken[step]
            try:
                after = end if step == last else inputs.liability()
            except InputError as error:
                after = np.nan
                note = f"This step cannot be valued alone, so a later one includes it. {error}"
                waiting.append(step)
            else:
                note = f"This includes the change of {' and '.join(waiting)}." if waiting else ""
                waiting = []
        values = {"change": after - before, "liability": np.nan if waiting else after}
        rows.append({"step": step, **values, "detail": detail, "note": note})
        before = before if waiting else after
    table = pd.DataFrame(rows)
    table.attrs = {"earlier_liability": start, "liability": end, "change": end - start}
    return table


def _take(step: str, inputs: SchemeInputs, later: SchemeInputs) -> tuple[SchemeInputs, list[str]]:
    """The inputs with one step's part of the later ones, and what that alters, in words."""
    old, new = (each.settings.model_dump(mode="json") for each in (inputs, later))
    names = [n for n in new if _STEP_OF_SETTING.get(n, FINANCIAL) == step and old[n] != new[n]]
    differences = [_setting_in_words(name, old[name], new[name]) for name in names]
    inputs = inputs.with_settings(**{name: getattr(later.settings, name) for name in names})
    if step == MEMBERS:
        differences = _member_differences(inputs.members, later.members) + differences
        inputs = replace(inputs, members=later.members)
    elif step == MORTALITY:
        differences = _table_differences(inputs.fits, later.fits) + differences
        inputs = replace(inputs, fits=later.fits)
    return inputs, differences


def _setting_in_words(name: str, old: object, new: object) -> str:
    if max(len(str(old)), len(str(new))) > _MOST_SHOWN:
        return f"{name} changed"
    return f"{name} from {old} to {new}".replace("None", "none")


def _member_differences(old: Members, new: Members) -> list[str]:
    """Counts only, of members matched by id."""
    places = pd.Index(old.ids).get_indexer(pd.Index(new.ids))
    stayed = places >= 0
    altered = np.zeros(stayed.sum(), bool)
    for name in {each.name for each in fields(Members)} - _NOT_DETAILS:
        before, after = _details(old, name)[places[stayed]], _details(new, name)[stayed]
        altered |= (before != after) & ~(pd.isna(before) & pd.isna(after))
    counts = {
        "joined the list": len(new) - stayed.sum(),
        "left the list": len(old) - stayed.sum(),
        "with other details": altered.sum(),
    }
    return [f"{count:,} {what}" for what, count in counts.items() if count]


def _details(members: Members, name: str) -> NDArray[Any]:
    """Groups are compared by name, since each list numbers its own."""
    details: NDArray[Any] = members.group_labels if name == "groups" else getattr(members, name)
    return details


def _table_differences(
    old: Mapping[str, RatesByPopulation], new: Mapping[str, RatesByPopulation]
) -> list[str]:
    keys = [key for key in {**old, **new} if not _same_rates(old.get(key, {}), new.get(key, {}))]
    return [f"other rates for {', '.join(keys)}"] if keys else []


def _same_rates(old: RatesByPopulation, new: RatesByPopulation) -> bool:
    return list(old) == list(new) and all(
        np.array_equal(getattr(a.central, part), getattr(b.central, part), equal_nan=True)
        for a, b in zip(old.values(), new.values(), strict=True)
        for part in ("ages", "cohorts", "rates")
    )
