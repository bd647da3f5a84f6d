"""What no dataset may hold, whether it came as files or as matrices."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from cohortlife.arrays import Ints
from cohortlife.data.age_groups import AgeGroups
from cohortlife.data.counts import Counts
from cohortlife.errors import InputError, spans
from cohortlife.options import FIRST_YEAR, LAST_YEAR, OLDEST_AGE

LARGEST_COUNT = 1e12
LABEL_RANGES = {
    "ages": (0, OLDEST_AGE),
    "years": (FIRST_YEAR + OLDEST_AGE, LAST_YEAR),
    "cohorts": (FIRST_YEAR, LAST_YEAR - OLDEST_AGE),
}
_PERIOD = re.compile(r"[0-9]{4} ?[-\u2013/] ?[0-9]{2,4}")


def has_numeric_type(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def check_labels(name: str, labels: Iterable[Any]) -> None:
    lowest, highest = LABEL_RANGES[name]
    for label in labels:
        if name != "ages" and isinstance(label, str) and _PERIOD.fullmatch(label):
            raise InputError(
                name,
                f"{name} holds {label!r}. Periods of several years cannot be split into cohorts; "
                f"give data by single {name}, as whole numbers.",
            )
        if not (has_numeric_type(label) and lowest <= label <= highest and label == int(label)):
            message = f"{name} holds {label!r:.30}; give whole numbers from {lowest} to {highest}."
            raise InputError(name, message)


def check_counts(name: str, counts: Counts, axis: str, sparse: bool = False) -> None:
    """Refuse labels and values out of range, and age groups with no width.

    `sparse` deaths may skip the ages at which nobody died.
    """
    if not counts.values.size:
        raise InputError(name, f"No cell of the {name} has a value.")
    columns, ages = np.unique(counts.columns), np.unique(counts.ages)
    check_labels("ages", ages.tolist())
    check_labels("ages", [int((counts.ages + counts.widths.clip(1)).max()) - 1])
    check_labels(f"{axis}s", columns.tolist())
    if counts.widths.max() <= 1 and (step := usual_step(ages, sparse)):
        raise InputError(
            "ages",
            f"The ages go up in steps of {step:g}. If they are groups, say so with age_widths, or "
            "in a file with labels such as 70-74.",
        )
    if (bad := np.flatnonzero(~((counts.values >= 0) & (counts.values <= LARGEST_COUNT)))).size:
        raise InputError(
            name,
            f"{name} at age {counts.ages[bad[0]]}, {axis} {counts.columns[bad[0]]} is "
            f"{counts.values[bad[0]]:g}; give a finite number from 0 to {LARGEST_COUNT:g}.",
        )


def usual_step(labels: Ints, sparse: bool = False) -> float | None:
    """The step between sorted labels, if most of them are more than 1 apart."""
    steps = np.diff(labels)
    if sparse and (steps % 5 == 0).sum() <= len(steps) / 2:
        return None
    return float(np.median(steps)) if (steps > 1).sum() > max(1, len(steps) / 2) else None


def check_overlap(deaths: Counts, exposures: Counts, axis: str) -> None:
    if not np.intersect1d(deaths.columns, exposures.columns).size:
        raise InputError(
            "exposures",
            f"No cell has both deaths and an exposure: deaths cover the {axis}s "
            f"{spans(np.unique(deaths.columns))}, and exposures "
            f"{spans(np.unique(exposures.columns))}. Give the two for the same {axis}s.",
        )


def check_januaries(populations: Counts, axis: str) -> None:
    if not np.isin(populations.columns + 1, populations.columns).any():
        raise InputError(
            "exposure_type",
            f"Populations on 1 January are averaged over two consecutive {axis}s, and none of "
            f"{spans(np.unique(populations.columns))} has its next. Add those, or set "
            "`exposure_type` to central to use the populations as they are.",
        )


def refuse_copies(deaths: AgeGroups, exposures: AgeGroups) -> None:
    both = (deaths.totals > 0) & (exposures.totals > 0) & (deaths.ages[:, None] < 100)
    if both.sum() > 1 and np.array_equal(deaths.totals[both], exposures.totals[both]):
        raise InputError("exposures", "Deaths and exposures are identical; one was given twice.")


def refuse_swaps(deaths: AgeGroups, exposures: AgeGroups) -> None:
    # Deaths can exceed exposure at the top ages, but not over all ages below 100 together.
    both = deaths.known & (exposures.totals > 0) & (deaths.ages[:, None] < 100)
    died, lived = ((groups.totals / groups.sizes)[both].sum() for groups in (deaths, exposures))
    if died > lived:
        raise InputError(
            "deaths",
            f"Deaths ({died:,.0f}) exceed exposures ({lived:,.0f}) below age 100. The two look "
            "swapped, or exposures are in thousands; give them in person-years.",
        )
