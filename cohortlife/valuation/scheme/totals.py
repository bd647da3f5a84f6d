"""The scheme's payments within each scenario, from the summed weights of its members."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.valuation.scheme.mortality import CENTRAL
from cohortlife.valuation.scheme.schedule import DISCOUNTED, PAID, TIMED
from cohortlife.valuation.scheme.settings import SEXES, SchemeSex
from cohortlife.valuation.scheme.weights import AGES_IN_A_YEAR, Ledger, Weighing

SCENARIOS_AT_ONCE = 1_000
Rows = Mapping[SchemeSex, Ints]
"""For each sex, the scenarios to use, counted from 1."""


@dataclass(frozen=True, eq=False)
class Totals:
    """Flows are (member's sex, measure, year, scenario)."""

    weighing: Weighing
    checkpoint: Callable[[], None]

    def central(self) -> Floats:
        return self._flows(self.weighing.central[..., CENTRAL, None])

    def scenarios(self, rows: Rows) -> tuple[Floats, Floats]:
        """The liability as (scenario, sex), and the payments as (scenario, year)."""
        parts = [
            (flows[:, DISCOUNTED].sum(axis=1).T, flows[:, PAID].sum(axis=0).T)
            for flows in map(self._flows, self._survival(rows))
        ]
        liabilities, payments = zip(*parts, strict=True)
        return np.concatenate(liabilities), np.concatenate(payments)

    def own_liabilities(self, rows: Rows) -> Floats:
        """(sex, scenario): the members' own pensions, which depend on one sex's rates alone.

        For a sex that has only spouses, their pensions as if in payment.
        """
        weights = self.weighing.weights

        def of(alive: Floats) -> Floats:
            own = _on_one_life(weights.own, alive) + self._guaranteed(alive)
            spouses = _on_one_life(weights.spouse, alive)[::-1]
            flows = np.where(own.any(axis=(1, 2, 3), keepdims=True), own, spouses)
            liabilities: Floats = flows[:, DISCOUNTED].sum(axis=1)
            return liabilities

        return np.concatenate(list(map(of, self._survival(rows))), axis=-1)

    def _survival(self, rows: Rows) -> Iterator[Floats]:
        for first in range(0, len(next(iter(rows.values()))), SCENARIOS_AT_ONCE):
            self.checkpoint()
            some = {sex: each[first : first + SCENARIOS_AT_ONCE] for sex, each in rows.items()}
            yield self._given_alive(self.weighing.curves.scenarios(some))

    def _given_alive(self, alive: Floats) -> Floats:
        """The weights divide by central survival from the last birthday to the valuation date.

        A scenario puts its own in place of that, taken at the mean exact age of each class.
        """
        late, central = self._mean_fractions[:, None], self.weighing.central[1, :, CENTRAL, None]
        alive *= (1 - late + late * central) / (1 - late + late * alive[1])
        return alive

    @cached_property
    def _mean_fractions(self) -> Floats:
        lives, pensions = self.weighing.curves.lives, self.weighing.pensions
        classes = np.append(lives.own, lives.spouse)
        sizes = np.append(pensions, pensions * self.weighing.members.spouse_shares)
        fractions = np.append(lives.own_ages, lives.spouse_ages) % 1
        totals = np.bincount(classes, sizes)
        means: Floats = np.bincount(classes, sizes * fractions) / np.where(totals, totals, 1)
        return means

    def _flows(self, alive: Floats) -> Floats:
        weights = self.weighing.weights
        own = _on_one_life(weights.own, alive) + self._guaranteed(alive)
        if not self.weighing.members.spouse_shares.any():
            return own
        flows = own + _on_one_life(weights.spouse, alive)
        is_male = self.weighing.curves.lives.class_is_male
        flows += self._on_both_lives(weights.both, is_male, partial(_window, alive), alive)
        if self.weighing.curves.settings.guarantee:
            is_male, reached = is_male[weights.guaranteed.first], self._at_retirement(alive)
            flows += self._on_both_lives(weights.both_guaranteed, is_male, lambda _: reached, alive)
        return flows

    def _at_retirement(self, alive: Floats) -> Floats:
        """(age, entry in the ledger of guarantees, scenario)."""
        ledger = self.weighing.weights.guaranteed
        return alive[ledger.second + np.arange(AGES_IN_A_YEAR)[:, None], ledger.first]

    def _guaranteed(self, alive: Floats) -> Floats:
        ledger, flows = self.weighing.weights.guaranteed, _no_flows(alive)
        if self.weighing.curves.settings.guarantee:
            reached = self._at_retirement(alive)
            for sex, each in enumerate(flows):
                used = self.weighing.curves.lives.class_is_male[ledger.first] == sex
                each += np.tensordot(ledger.weights[used], reached[:, used], ((3, 0), (0, 1)))
        return flows

    def _on_both_lives(
        self, ledger: Ledger, is_male: Mask, members: Callable[[int], Floats], alive: Floats
    ) -> Floats:
        """Each year is a bilinear form in the survival of the members and of the spouses."""
        flows, paying = _no_flows(alive), np.transpose(ledger.weights.any(axis=(1, 3)))
        sexes = is_male[ledger.first]
        spouse_sexes = self.weighing.curves.lives.class_is_male[ledger.second]
        for year in np.flatnonzero(paying.any(axis=1)).tolist():
            windows = members(year), _window(alive, year)
            own, spouse = (each[0].max(axis=-1) > 0 for each in windows)
            active = paying[year] & own[ledger.first] & spouse[ledger.second]
            # Most couples are of two sexes, so blocks by sex leave out most of the zeros.
            for sex, other in product(range(len(SEXES)), repeat=2):
                if (used := active & (sexes == sex) & (spouse_sexes == other)).any():
                    weights, pairs = ledger.weights[used, :, year], (ledger.first, ledger.second)
                    flows[sex, :, year] += _bilinear(weights, [x[used] for x in pairs], windows)
        return flows


def _window(alive: Floats, year: int) -> Floats:
    return alive[year : year + AGES_IN_A_YEAR]


def _no_flows(alive: Floats) -> Floats:
    return np.zeros((len(SEXES), TIMED, len(alive) - AGES_IN_A_YEAR + 1, alive.shape[-1]))


def _on_one_life(ledger: Ledger, alive: Floats) -> Floats:
    flows = _no_flows(alive)
    sexes, measures, years, count = flows.shape
    weights = np.zeros((years, sexes, measures, AGES_IN_A_YEAR, alive.shape[1]))
    weights[:, ledger.first, :, :, ledger.second] = ledger.weights.transpose(0, 2, 1, 3)
    for year, each in enumerate(weights):
        window = _window(alive, year).reshape(-1, count)
        flows[:, :, year] = (each.reshape(sexes * measures, -1) @ window).reshape(sexes, -1, count)
    return flows


def _bilinear(weights: Floats, pairs: Sequence[Ints], windows: Sequence[Floats]) -> Floats:
    """(measure, scenario), from weights as (pair of classes, measure, pair of ages)."""
    (firsts, rows), (seconds, columns) = (np.unique(x, return_inverse=True) for x in pairs)
    ages, count = AGES_IN_A_YEAR, windows[0].shape[-1]
    form = np.zeros((TIMED, ages, len(firsts), ages, len(seconds)))
    form[:, :, rows, :, columns] = weights.reshape(-1, TIMED, ages, ages)
    left = windows[0].take(firsts, axis=1).reshape(-1, count)
    right = windows[1].take(seconds, axis=1).reshape(-1, count)
    halfway = (form.reshape(-1, len(right)) @ right).reshape(TIMED, -1, count)
    sums: Floats = np.einsum("mrs,rs->ms", halfway, left)
    return sums
