"""Turn members into weights on whole-age survival, and value each on the central rates.

Survival is linear between birthdays, and a year from the valuation date touches three whole ages.
So a pension is three weights a year on the member's curve. A spouse's pension is three on the
spouse's curve, less nine on the product of both. Weights add up over the lives of a class, so the
cost of a scenario does not grow with the number of members.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from cohortlife.arrays import Floats, Ints
from cohortlife.data.members.reading import Members
from cohortlife.valuation.scheme.mortality import CENTRAL, Curves
from cohortlife.valuation.scheme.schedule import DISCOUNTED, TIMED, Grid, Schedule

AGES_IN_A_YEAR = 3
PAYMENTS_AT_ONCE = 200_000
MOST_MEMBERS_AT_ONCE = 500


class Ledger:
    """Weights, paid and discounted, summed over the members who have the same pair of keys."""

    def __init__(self, first: Ints, second: Ints, years: int, width: int) -> None:
        span = int(second.max()) + 1
        keys, self.entries = np.unique(first * span + second, return_inverse=True)
        self.first, self.second = np.divmod(keys, span)
        self.weights = np.zeros((len(keys), TIMED, years, width))

    def add(self, members: Ints, factors: Floats, weights: Floats) -> None:
        entries, rows = np.unique(self.entries[members], return_inverse=True)
        summing = sparse.csc_array((factors, rows, np.arange(len(members) + 1)))
        sums = (summing @ weights.reshape(len(members), -1)).reshape(-1, *weights.shape[1:])
        self.weights[entries, :, : weights.shape[2]] += sums[:, :TIMED]


@dataclass(frozen=True, eq=False)
class Weights:
    own: Ledger
    """By the member's sex and class."""
    spouse: Ledger
    """By the member's sex and the spouse's class."""
    both: Ledger
    """By the member's class and the spouse's."""
    guaranteed: Ledger
    """By the member's class and the birthday before retirement; on survival to retirement."""
    both_guaranteed: Ledger
    """By the member's entry in `guaranteed` and the spouse's class."""


@dataclass(frozen=True, eq=False)
class Survival:
    """The chance of being alive at each payment, as a weighted sum over whole ages."""

    shares: Floats
    """(member, slot, age): what each of a year's whole ages adds to survival at a slot."""
    windows: Floats
    """(member, central curve, year, age): survival to those ages."""

    def times(self, other: "Survival") -> "Survival":
        """Of two independent lives."""
        own, others = np.divmod(np.arange(AGES_IN_A_YEAR**2), AGES_IN_A_YEAR)
        return Survival(
            self.shares.take(own, -1) * other.shares.take(others, -1),
            self.windows.take(own, -1) * other.windows.take(others, -1),
        )


class Weighing:
    """One pass over the members. Their values are (member, measure, central curve)."""

    def __init__(self, members: Members, curves: Curves, central: Floats) -> None:
        self.members, self.curves, self.central = members, curves, central
        self.schedule, lives, years = Schedule(curves.settings), curves.lives, curves.years
        self.deferrals = np.maximum(members.retirement_ages - lives.own_ages, 0)
        growth = (1 + curves.settings.deferment_escalation) ** self.deferrals
        self.pensions = members.pensions * growth
        self._retirement = np.minimum(lives.own_ages % 1 + self.deferrals, years - 1)
        sexes = members.is_male.astype(int)
        certain_years = years if curves.settings.guarantee else 0
        guaranteed = Ledger(lives.own, self._retirement.astype(int), certain_years, AGES_IN_A_YEAR)
        self.weights = Weights(
            Ledger(sexes, lives.own, years, AGES_IN_A_YEAR),
            Ledger(sexes, lives.spouse, years, AGES_IN_A_YEAR),
            Ledger(lives.own, lives.spouse, years, AGES_IN_A_YEAR**2),
            guaranteed,
            Ledger(guaranteed.entries, lives.spouse, certain_years, AGES_IN_A_YEAR**2),
        )
        self.own_values = np.zeros((len(members), TIMED + 1, central.shape[-1]))
        self.spouse_values = np.zeros_like(self.own_values)
        # (class, curve, year, age)
        self._windows = sliding_window_view(central, AGES_IN_A_YEAR, 0).transpose(1, 2, 0, 3).copy()

    def run(self, checkpoint: Callable[[], None]) -> None:
        lives = self.curves.lives
        for some in self._batches():
            checkpoint()
            youngest = min(lives.own_ages[some].min(), lives.spouse_ages[some].min())
            grid = self.schedule.grid(self.deferrals[some], self.curves.years_from(youngest))
            self._add(some, grid)

    def _batches(self) -> Iterator[Ints]:
        """All with spouses or all without; and close in age, so that they share schedules."""
        size = PAYMENTS_AT_ONCE // (self.curves.years * max(self.schedule.slots, 1))
        size = min(max(size, 1), MOST_MEMBERS_AT_ONCE)
        order = np.lexsort((self.curves.lives.own_ages, self.deferrals))
        married = self.members.spouse_shares[order] > 0
        for part in (order[married], order[~married]):
            yield from (part[first : first + size] for first in range(0, len(part), size))

    def _add(self, some: Ints, grid: Grid) -> None:
        lives, shares = self.curves.lives, self.members.spouse_shares[some]
        classes, ages = lives.own[some], lives.own_ages[some]
        per_survivor, pensions = 1 / self._alive(classes, ages), self.pensions[some, None]
        spouse = None
        if shares.any():
            spouses, spouse_ages = lives.spouse[some], lives.spouse_ages[some]
            factors = pensions * shares[:, None] / self._alive(spouses, spouse_ages)
            spouse = self._survival(spouses, spouse_ages, grid), factors
            self.spouse_values[some] = _post(self.weights.spouse, some, grid.amounts, *spouse)
        for amounts, alive, own, both in self._conditions(some, grid):
            self.own_values[some] += _post(own, some, amounts, alive, pensions * per_survivor)
            if spouse is not None:
                joint, factors = alive.times(spouse[0]), -spouse[1] * per_survivor
                self.spouse_values[some] += _post(both, some, amounts, joint, factors)

    def _conditions(
        self, some: Ints, grid: Grid
    ) -> Iterator[tuple[Floats, Survival, Ledger, Ledger]]:
        """The members' payments, split by the survival that each needs, with their ledgers."""
        lives, weights, amounts = self.curves.lives, self.weights, grid.amounts
        classes, ages = lives.own[some], lives.own_ages[some]
        retired = np.maximum(ages - self.members.retirement_ages[some], 0)
        if retired.min() < self.curves.settings.guarantee:
            certain, retirement = self.schedule.guaranteed(grid, retired), self._retirement[some]
            reached = Survival(
                _interpolation(retirement, np.zeros_like(grid.offsets)),
                self._windows[classes, :, retirement.astype(int), None].repeat(grid.years, axis=2),
            )
            yield certain, reached, weights.guaranteed, weights.both_guaranteed
            amounts = amounts - certain
        yield amounts, self._survival(classes, ages, grid), weights.own, weights.both

    def _alive(self, classes: Ints, ages: Floats) -> Floats:
        """(member, curve): survival from the last birthday to the valuation date."""
        return 1 - (ages % 1)[:, None] * (1 - self.central[1, classes])

    def _survival(self, classes: Ints, ages: Floats, grid: Grid) -> Survival:
        return Survival(_interpolation(ages, grid.offsets), self._windows[classes, :, : grid.years])

    @property
    def liabilities(self) -> Floats:
        """(member, central curve)."""
        return (self.own_values + self.spouse_values)[:, DISCOUNTED]


def _interpolation(ages: Floats, offsets: Floats) -> Floats:
    positions = (ages % 1)[:, None] + offsets
    shares: Floats = np.maximum(1 - np.abs(positions[..., None] - np.arange(AGES_IN_A_YEAR)), 0)
    return shares


def _post(ledger: Ledger, some: Ints, amounts: Floats, alive: Survival, factors: Floats) -> Floats:
    """Enter some members' weights in a ledger, and return their values."""
    count, measures, years, slots = amounts.shape
    weights = amounts.reshape(count, measures * years, slots) @ alive.shares
    ledger.add(some, factors[:, CENTRAL], weights.reshape(count, measures, years, -1))
    windows = alive.windows.reshape(*factors.shape, -1).transpose(0, 2, 1)
    return weights.reshape(count, measures, -1) @ windows * factors[:, None]
