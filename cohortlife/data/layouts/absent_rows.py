"""Give zero deaths to the cells that a file leaves out because nobody died."""

import numpy as np
import pandas as pd

from cohortlife.data.absence import find_absence
from cohortlife.data.counts import OPEN, Counts
from cohortlife.data.gaps import Blanks, describe_size
from cohortlife.data.layouts.groups import (
    KEY,
    add_sexes,
    after_territory_changes,
    from_counts,
    to_counts,
)
from cohortlife.data.layouts.labels import OPEN_END
from cohortlife.data.layouts.quantities import Part
from cohortlife.data.layouts.settings import FileOptions, Log
from cohortlife.data.refusals import check_counts
from cohortlife.data.surface import Layout
from cohortlife.errors import Notice, spans
from cohortlife.files.numbers import NumberKind


def complete_deaths(
    parts: list[Part], exposures: Counts, layout: Layout, options: FileOptions, log: Log
) -> tuple[Counts, Blanks]:
    """The deaths or rates with their zeros, and why the other cells have none.

    Each sex is completed before the two are added, since a cell may lack only one's row.
    """
    given = [after_territory_changes(part.cells, log).assign(side=0) for part in parts]
    all_deaths = to_counts(pd.concat(given))
    axis = "year" if layout == "period" else "cohort"
    check_counts(log.quantity, all_deaths, axis, sparse=options.absent != "missing")
    check_counts("exposures", exposures, axis)
    entries = [_placed(part, layout) for part in parts]
    found = [
        find_absence(
            to_counts(cells),
            exposures,
            entered=to_counts(entered[~entered.blank]),
            all_deaths=all_deaths,
            absent=options.absent,
            layout=layout,
            deaths_are_rates=log.quantity == "rates",
        )
        for cells, entered in zip(given, entries, strict=True)
    ]
    zeros = [from_counts(absence.zero) for absence in found]
    if len(added := pd.concat(zeros)):
        _report_zeros(added, added.value.sum() / len(parts) / exposures.values.sum(), axis, log)
    completed = [
        pd.concat([cells, more.assign(value=0.0)]) for cells, more in zip(given, zeros, strict=True)
    ]
    marks = pd.concat(entries)
    causes = {
        "absent": pd.concat([from_counts(absence.missing) for absence in found]),
        "suppressed": marks[marks.kind == NumberKind.SUPPRESSED],
    }
    if options.dash is None:
        causes["dash"] = marks[marks.kind == NumberKind.DASH]
    if len(parts) > 1:
        causes["one sex"] = pd.concat(completed).drop_duplicates(KEY, keep=False)
    blanks = Blanks(marks.time.unique(), {name: to_counts(c) for name, c in causes.items()})
    return to_counts(add_sexes(completed, log)), blanks


def with_next_january(populations: Counts) -> Counts:
    """The populations that open a year with exposure: the last January only closes one."""
    kept = np.isin(populations.columns + 1, populations.columns)
    if not kept.any():
        return populations
    return Counts(*(vector[kept] for vector in vars(populations).values()))


def _placed(part: Part, layout: Layout) -> pd.DataFrame:
    """Each entry at the ages and time of its cell."""
    entries = part.entries
    if layout == "cohort":
        entries = entries.assign(time=entries.cohort.where(entries.cohort >= 0, entries.time))
    ends = (part.cells.age + part.cells.width).groupby(part.cells.time).max()
    unnumbered = entries.age == OPEN_END
    entries = entries.assign(
        age=entries.age.mask(unnumbered, entries.time.map(ends).fillna(0)).astype(np.int64),
        # A subtotal such as 60+ is no entry for each of the ages that it holds.
        width=entries.width.mask(unnumbered, OPEN).where(entries.value.isna(), 1),
    )
    return entries[entries.age >= 0]


def _report_zeros(zeros: pd.DataFrame, share: float, axis: str, log: Log) -> None:
    log.convert(f"read {len(zeros):,} absent cells as zero")
    message = (
        f"The {log.quantity} have no entry for {describe_size(len(zeros), share)}, at ages "
        f"{spans(zeros.age)} in the {axis}s {spans(zeros.time)}. They count as zero, as in a file "
        "made by counting records. If their deaths are unknown, set `absent` to missing."
    )
    log.warnings.append(Notice("absent_as_zero", message))
