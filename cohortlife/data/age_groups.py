"""One quantity laid out on single ages, with the groups in which it was observed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.counts import OPEN, Counts
from cohortlife.errors import InputError

# So few live past this age that an open group starting here is as good as a single age.
LAST_UNGROUPED_AGE = 110
# A cohort's age group counts as complete with this share of an older cohort's exposure in it. One
# that was seen for a single year has at most about half.
FULL_SHARE = 0.6


def last_ages(counts: Counts) -> Ints:
    """The last single age that each group is spread to."""
    open_end = np.maximum(counts.ages, LAST_UNGROUPED_AGE)
    return np.where(counts.widths == OPEN, open_end, counts.ages + counts.widths - 1)


def covered_cells(counts: Counts, ages: Ints, columns: Ints) -> Mask:
    """The cells of (age, column) that lie in any of the groups, which may overlap or overhang."""
    inside = (counts.columns >= columns[0]) & (counts.columns <= columns[-1])
    changes = np.zeros((len(ages) + 1, len(columns)), np.int64)
    for edge, change in ((counts.ages, 1), (last_ages(counts) + 1, -1)):
        rows = (edge[inside] - ages[0]).clip(0, len(ages))
        np.add.at(changes, (rows, counts.columns[inside] - columns[0]), change)
    return np.cumsum(changes, axis=0)[:-1] > 0


def usual_widths(ages: Ints, sizes: Ints, observed: Mask) -> dict[int, int]:
    """By age, the median size of the observed cells' groups, where it is above 1."""
    grouped = np.flatnonzero(((sizes > 1) & observed).any(axis=1))
    widths = {int(ages[row]): int(np.median(sizes[row, observed[row]])) for row in grouped}
    return {age: width for age, width in widths.items() if width > 1}


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """Arrays of (age, column). A cell without a value is a group by itself."""

    ages: Ints
    columns: Ints
    totals: Floats
    """The value of the cell's whole group, or NaN."""
    starts_group: Mask
    """Whether the cell is the first of its group."""
    open_ended: Mask
    """Whether the cell lies in an open group that spans several ages."""

    @classmethod
    def of(cls, counts: Counts, ages: Ints, columns: Ints) -> Self:
        sizes = last_ages(counts) - counts.ages + 1
        group = np.repeat(np.arange(len(sizes)), sizes)
        depth = np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group]
        rows, across = counts.ages[group] + depth - ages[0], counts.columns[group] - columns[0]
        claims = np.bincount(rows * len(columns) + across)
        if claims.max(initial=0) > 1:
            row, column = divmod(int(claims.argmax()), len(columns))
            raise InputError(
                "ages",
                f"Age {ages[row]} lies in two age groups in {columns[column]}; give groups that "
                "do not overlap.",
            )
        totals = np.full((len(ages), len(columns)), np.nan)
        starts_group, open_ended = np.ones(totals.shape, bool), np.zeros(totals.shape, bool)
        totals[rows, across] = counts.values[group] + 0.0  # adding zero turns -0.0 into 0.0
        starts_group[rows, across] = depth == 0
        open_ended[rows, across] = ((counts.widths == OPEN) & (sizes > 1))[group]
        return cls(ages, columns, totals, starts_group, open_ended)

    @cached_property
    def known(self) -> Mask:
        return np.asarray(~np.isnan(self.totals))

    @cached_property
    def labels(self) -> Ints:
        """A number for each group, in all of its cells."""
        return np.cumsum(self.starts_group.T.astype(np.int64)).reshape(self.starts_group.T.shape).T

    @cached_property
    def sizes(self) -> Ints:
        """How many ages the cell's group spans."""
        return np.bincount(self.labels.ravel())[self.labels]

    @cached_property
    def grouped(self) -> Mask:
        return self.sizes > 1

    def sums(self, values: Floats) -> Floats:
        """The sum over each group, in all of its cells."""
        return np.asarray(np.bincount(self.labels.ravel(), values.ravel())[self.labels], float)

    def share_out(self, shape: Floats) -> Floats:
        """Split each total in proportion to `shape`, or evenly where that is zero throughout."""
        sums = self.sums(shape)
        return self.totals * np.divide(shape, sums, out=1 / self.sizes, where=sums > 0)

    def without(self, cells: Mask) -> Self:
        """Take cells off the old end of their groups, whose totals then cover fewer ages."""
        return replace(
            self,
            totals=np.where(cells, np.nan, self.totals),
            starts_group=self.starts_group | cells,
            open_ended=self.open_ended & ~cells,
        )


def on_one_grid(
    first: Counts, second: Counts, spanning: Counts | None = None
) -> tuple[AgeGroups, AgeGroups]:
    """The two on the same ages and columns. `spanning` may give a wider set than `second`."""
    both = (first, spanning or second)
    ages = np.arange(min(c.ages.min() for c in both), max(last_ages(c).max() for c in both) + 1)
    columns = np.arange(min(c.columns.min() for c in both), max(c.columns.max() for c in both) + 1)
    return AgeGroups.of(first, ages, columns), AgeGroups.of(second, ages, columns)


def unreached_cells(exposures: AgeGroups) -> Mask:
    """In cohort data, the cells that lie after the last year observed.

    That year is the last in which a group begins, unless the groups that begin in it are as full
    as those of older cohorts, which shows that the source left incomplete groups out.
    """
    years = exposures.ages[:, None] + exposures.columns
    begins = exposures.starts_group & exposures.known
    last_year = years[begins].max()
    rows, columns = np.nonzero(begins & exposures.grouped & (years == last_year))
    if rows.size:
        lags = np.minimum(exposures.sizes[rows, columns] - 1, 4)
        newest = exposures.totals[rows, columns]
        older = exposures.totals[rows, (columns - lags).clip(0)]
        if newest[older > 0].sum() >= FULL_SHARE * older[older > 0].sum():
            closed_until = years[exposures.known & ~exposures.open_ended].max(initial=0)
            # If only an open group begins so late, every cohort has died out.
            last_year = closed_until if closed_until >= last_year else years.max()
    return np.asarray(years > last_year)
