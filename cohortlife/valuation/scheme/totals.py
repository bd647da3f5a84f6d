"""The scheme's payments within each scenario, from the summed weights of its members."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.valuation.scheme.member_values import MemberValuer
from cohortlife.valuation.scheme.mortality import CENTRAL, ScenariosByKey
from cohortlife.valuation.scheme.schedule import DISCOUNTED, FLOW_MEASURES, PAID
from cohortlife.valuation.scheme.settings import SEXES
from cohortlife.valuation.scheme.weights import AGES_IN_A_YEAR, GroupedWeights

SCENARIOS_AT_ONCE = 1_000
MOST_IN_DOUBLE_PRECISION = 100
"""With more scenarios the sums over couples take most of the time, which single precision halves.
Scenarios' rates are stored in it anyway."""
SPARSE_BELOW = 0.06
"""Where the couples fill less of their matrix than this, a sparse product is the quicker."""


@dataclass(frozen=True, eq=False)
class SchemeTotals:
    """Applies the weights of a `MemberValuer` that has run to the curves of any scenario.

    Throughout, `alive` is survival as (year, class, scenario), and `flows` are expected payments as
    (member's sex, measure, year, scenario).
    """

    valuer: MemberValuer
    checkpoint: Callable[[], None]

    def central(self) -> Floats:
        """The flows on the central rates, as a single scenario."""
        return self._flows(self.valuer.central[..., CENTRAL, None])

    def scenarios(self, rows: ScenariosByKey) -> tuple[Floats, Floats]:
        """The liability as (scenario, sex), and the payments as (scenario, year)."""
        parts = [
            (flows[:, DISCOUNTED].sum(axis=1).T, flows[:, PAID].sum(axis=0).T)
            for flows in map(self._flows, self._survival(rows))
        ]
        liabilities, payments = zip(*parts, strict=True)
        return np.concatenate(liabilities), np.concatenate(payments)

    def for_ranking(self, rows: ScenariosByKey) -> dict[str, Floats]:
        """Three measures that rank each key's scenarios, as (measure, scenario).

        The first is the liability for members' own pensions, which depends on no spouse's rates.
        The second, for rates that only spouses follow, values their pensions as if in payment. The
        third, for rates that hold only in deferment, is the pensions that reach retirement.
        """
        weights, lives = self.valuer.weights, self.valuer.curves.lives
        pensions, batches = np.bincount(lives.own_classes, self._living_pensions), []
        on_classes = [_by_class(each, len(lives.classes)) for each in (weights.own, weights.spouse)]
        for alive in self._survival(rows):
            own, spouses = (np.einsum("yc,ycs->cs", each, alive) for each in on_classes)
            if self.valuer.curves.settings.guarantee:
                certain = weights.guaranteed.sums[:, DISCOUNTED].sum(axis=1)
                values = np.einsum("gj,jgs->gs", certain, self._at_retirement(alive))
                np.add.at(own, weights.guaranteed.first_keys, values)
            measures = {key: np.zeros((3, alive.shape[-1])) for key in rows}
            for at, life in enumerate(lives.classes):
                measures[life.key][:2] += own[at], spouses[at]
                if life.deferred_key is not None:
                    reached = alive[int(np.ceil(life.retirement_age)) - life.age, at]
                    measures[life.deferred_key][2] += pensions[at] * reached
            batches.append(measures)
        return {key: np.concatenate([each[key] for each in batches], axis=-1) for key in rows}

    @property
    def _living_pensions(self) -> Floats:
        return self.valuer.members.pensions * self.valuer.members.is_alive

    def _survival(self, rows: ScenariosByKey) -> Iterator[Floats]:
        for first in range(0, len(next(iter(rows.values()))), SCENARIOS_AT_ONCE):
            self.checkpoint()
            batch = {sex: each[first : first + SCENARIOS_AT_ONCE] for sex, each in rows.items()}
            yield self._rebase_to_valuation_date(self.valuer.curves.scenarios(batch))

    def _rebase_to_valuation_date(self, alive: Floats) -> Floats:
        """Scale scenarios' curves, in place, to condition on being alive on the valuation date.

        The weights divide by the central S(f), survival from the last birthday to that date, where
        a scenario should divide by its own. So its curve is multiplied by central S(f) over its own
        S(f). This is approximate, because f is the mean of the class and not a member's own.
        """
        fraction = self._mean_years_since_birthday[:, None]
        central = self.valuer.central[1, :, CENTRAL, None]
        alive *= (1 - fraction + fraction * central) / (1 - fraction + fraction * alive[1])
        return alive

    @cached_property
    def _mean_years_since_birthday(self) -> Floats:
        """The mean f of each class, weighted by pension."""
        lives, members = self.valuer.curves.lives, self.valuer.members
        classes = np.append(lives.own_classes, lives.spouse_classes)
        sizes = np.append(self._living_pensions, members.pensions * members.spouse_shares)
        fractions = np.append(lives.own_ages, lives.spouse_ages) % 1
        totals = np.bincount(classes, sizes)
        means: Floats = np.bincount(classes, sizes * fractions) / np.where(totals, totals, 1)
        return means

    def _flows(self, alive: Floats) -> Floats:
        weights = self.valuer.weights
        own = _on_one_life(weights.own, alive) + self._guaranteed(alive)
        if not self.valuer.members.spouse_shares.any():
            return own
        flows = own + _on_one_life(weights.spouse, alive)
        is_male = self.valuer.curves.lives.class_is_male
        if alive.shape[-1] > MOST_IN_DOUBLE_PRECISION:
            alive = alive.astype("float32")
        flows += self._on_both_lives(
            weights.both, is_male, partial(_whole_ages_of_year, alive), alive
        )
        if self.valuer.curves.settings.guarantee:
            is_male, reached = is_male[weights.guaranteed.first_keys], self._at_retirement(alive)
            flows += self._on_both_lives(weights.both_guaranteed, is_male, lambda _: reached, alive)
        return flows

    def _at_retirement(self, alive: Floats) -> Floats:
        """Survival to the whole ages around retirement, as (age, guaranteed group, scenario)."""
        grouped = self.valuer.weights.guaranteed
        return alive[grouped.second_keys + np.arange(AGES_IN_A_YEAR)[:, None], grouped.first_keys]

    def _guaranteed(self, alive: Floats) -> Floats:
        grouped, flows = self.valuer.weights.guaranteed, _zero_flows(alive)
        if self.valuer.curves.settings.guarantee:
            reached = self._at_retirement(alive)
            for sex, each in enumerate(flows):
                used = self.valuer.curves.lives.class_is_male[grouped.first_keys] == sex
                each += np.tensordot(grouped.sums[used], reached[:, used], ((3, 0), (0, 1)))
        return flows

    def _on_both_lives(
        self,
        grouped: GroupedWeights,
        is_male: Mask,
        member_survival: Callable[[int], Floats],
        alive: Floats,
    ) -> Floats:
        """The flows that depend on both lives, which are negative: they reduce spouses' pensions.

        `is_male` and `member_survival(year)` are indexed by the first key of `grouped`.
        """
        flows, paying = _zero_flows(alive), np.transpose(grouped.sums.any(axis=(1, 3)))
        sexes = is_male[grouped.first_keys]
        spouse_sexes = self.valuer.curves.lives.class_is_male[grouped.second_keys]
        for year in np.flatnonzero(paying.any(axis=1)).tolist():
            at_whole_ages = member_survival(year), _whole_ages_of_year(alive, year)
            own, spouse = (each[0].max(axis=-1) > 0 for each in at_whole_ages)
            active = paying[year] & own[grouped.first_keys] & spouse[grouped.second_keys]
            # Most couples are of two sexes, so blocks by sex leave out most of the zeros.
            for sex, other in product(range(len(SEXES)), repeat=2):
                if (used := active & (sexes == sex) & (spouse_sexes == other)).any():
                    weights = grouped.sums[used, :, year]
                    pairs = grouped.first_keys[used], grouped.second_keys[used]
                    flows[sex, :, year] += _bilinear(weights, pairs, at_whole_ages)
        return flows


def _whole_ages_of_year(alive: Floats, year: int) -> Floats:
    return alive[year : year + AGES_IN_A_YEAR]


def _zero_flows(alive: Floats) -> Floats:
    return np.zeros((len(SEXES), FLOW_MEASURES, len(alive) - AGES_IN_A_YEAR + 1, alive.shape[-1]))


def _by_class(grouped: GroupedWeights, classes: int) -> Floats:
    """What multiplies each class's survival in the liability, as (year, class)."""
    years = grouped.sums.shape[2]
    weights = np.zeros((classes, years + AGES_IN_A_YEAR - 1))
    for age in range(AGES_IN_A_YEAR):
        np.add.at(
            weights[:, age : age + years], grouped.second_keys, grouped.sums[:, DISCOUNTED, :, age]
        )
    return weights.T


def _on_one_life(grouped: GroupedWeights, alive: Floats) -> Floats:
    """The flows from weights that are grouped by the member's sex and one life's class."""
    flows = _zero_flows(alive)
    sexes, measures, years, count = flows.shape
    weights = np.zeros((years, sexes, measures, AGES_IN_A_YEAR, alive.shape[1]))
    weights[:, grouped.first_keys, :, :, grouped.second_keys] = grouped.sums.transpose(0, 2, 1, 3)
    for year in np.flatnonzero(weights.any(axis=(1, 2, 3, 4))).tolist():
        each = weights[year]
        survival = _whole_ages_of_year(alive, year).reshape(-1, count)
        flows[:, :, year] = (each.reshape(sexes * measures, -1) @ survival).reshape(
            sexes, -1, count
        )
    return flows


def _bilinear(weights: Floats, pairs: Sequence[Ints], at_whole_ages: Sequence[Floats]) -> Floats:
    """One year's sum of weight x member's survival x spouse's survival, as (measure, scenario).

    `weights` are (group, measure, pair of ages). `pairs` holds the groups' keys and `at_whole_ages`
    the survival, each for the members and then the spouses. The weights are laid out as a matrix,
    so that one product serves all scenarios.
    """
    from scipy import sparse

    (firsts, rows), (seconds, columns) = (np.unique(x, return_inverse=True) for x in pairs)
    ages, count = AGES_IN_A_YEAR, at_whole_ages[0].shape[-1]
    form = np.zeros((FLOW_MEASURES, ages, len(firsts), ages, len(seconds)), at_whole_ages[0].dtype)
    form[:, :, rows, :, columns] = weights.reshape(-1, FLOW_MEASURES, ages, ages)
    left = at_whole_ages[0].take(firsts, axis=1).reshape(-1, count)
    right = at_whole_ages[1].take(seconds, axis=1).reshape(-1, count)
    matrix = form.reshape(-1, len(right))
    is_sparse = len(weights) < SPARSE_BELOW * len(firsts) * len(seconds)
    summed_over_spouses = ((sparse.csr_array(matrix) if is_sparse else matrix) @ right).reshape(
        FLOW_MEASURES, -1, count
    )
    sums: Floats = np.einsum("mrs,rs->ms", summed_over_spouses, left)
    return sums
