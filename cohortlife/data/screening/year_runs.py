"""Search one band of ages for runs of odd years and for lasting steps."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.screening.bands import BandSeries
from cohortlife.numerics.interventions import InterventionSearch

LONGEST_RUN, LONGEST_RUN_AT_AN_END = 6, 4
FEWEST_YEARS, MOST_FINDINGS = 2, 40
# In standard errors. The adults' last years are few tests, not hundreds, and move a forecast most.
CLEAR, CLEAR_IN_THE_LAST_YEARS, CLEAR_IN_THE_LAST_YEAR, SUPPORTING = 4.5, 3.6, 2.3, 2.0
# Several years at either end may be a turn of the trend, so they must depart this much further.
DOUBT_OF_A_TURN, DOUBT_IN_ADULTS = 1.6, 1.2
# The share of the smallest departure that counts where there is already a reason to suspect one.
SUPPORTING_SHARE = 0.5
# Sound years look low beside a crisis, and high beside years that lack deaths. Of two such
# explanations the shorter is likelier, so each year of a run costs this much of its chi-square.
COST_OF_A_YEAR = 3.0
# The share of its limits that a run must still pass once all the others are allowed for.
STILL_CLEAR = 0.8


@dataclass(frozen=True, eq=False)
class _Patterns:
    """Every run and step that a series could hold, by its first and last position."""

    firsts: Ints
    lasts: Ints
    is_step: Mask
    is_final_run: Mask
    may_be_a_turn: Mask

    def neighbours(self, pattern: int, among: Mask, gains: Floats) -> list[int]:
        """On each side of a pattern, the adjacent one that gains most."""
        sides = self.lasts == self.firsts[pattern] - 1, self.firsts == self.lasts[pattern] + 1
        adjacent = (np.flatnonzero(among & side) for side in sides)
        return [int(each[gains[each].argmax()]) for each in adjacent if each.size]


@lru_cache(maxsize=64)
def _patterns(count: int) -> _Patterns:
    firsts, lasts = np.triu_indices(count)
    to_the_end, longest_at_an_end = lasts == count - 1, min(LONGEST_RUN_AT_AN_END, count // 3)
    at_an_end = (firsts == 0) | to_the_end
    is_run = lasts - firsts < np.where(at_an_end, longest_at_an_end, LONGEST_RUN)
    is_step = to_the_end & ~is_run & (firsts > longest_at_an_end)
    may_be_a_turn = at_an_end & is_run & (firsts < count - 1)
    columns = firsts, lasts, is_step, to_the_end & is_run, may_be_a_turn
    return _Patterns(*(column[is_run | is_step] for column in columns))


@dataclass(frozen=True, eq=False)
class _Finding:
    positions: Ints
    size: float
    is_step: bool
    least_size: float
    least_score: float


@dataclass(eq=False)
class ScreenedBand:
    series: BandSeries
    smallest: float
    """The smallest departure that counts, in logs."""
    is_adults: bool = False
    odd_years: set[int] = field(default_factory=set)
    steps: dict[int, float] = field(default_factory=dict)
    """The size of each lasting step, by its position in the series."""
    departures: dict[int, tuple[float, float]] = field(default_factory=dict)
    """The log ratio to the trend and its standard error, in the years that any band found odd."""

    def z(self, year: int) -> float:
        size, error = self.departures.get(year, (0.0, 1.0))
        return size / error

    def search(self, skipped: Collection[int]) -> None:
        """Take out the clearest run or step, again and again, until none is clear."""
        years, search = self.series.years, self.series.search()
        kept = ~np.isin(years, list(skipped))
        search.leave_out(unseen := np.flatnonzero(~kept))
        runs: list[_Finding] = []
        ends_short = False
        for _ in range(MOST_FINDINGS):
            positions = np.flatnonzero(kept)
            if not (found := self._clearest(search, positions, ends_short)):
                break
            first, last = found.positions[[0, -1]].tolist()
            if found.is_step:
                self.steps[first] = found.size
                search.allow_step(first)
                continue
            if last == positions[-1]:
                reaches_the_end = last == len(years) - 1 and kept[first - 1]
                ends_short = self.is_adults and reaches_the_end and found.size < 0
            runs.append(found)
            search.leave_out(found.positions)
            kept[found.positions] = False
        for run in self._clear_together(runs, unseen):
            self.odd_years.update(years[run.positions].tolist())

    def departures_of(self, suspects: Collection[int]) -> dict[int, tuple[float, float]]:
        """How far these years lie from the trend of all the others."""
        years = self.series.years
        if not (positions := np.flatnonzero(np.isin(years, list(suspects)))).size:
            return {}
        sizes, errors = self._with_steps().departures(positions)
        pairs = zip(sizes.tolist(), errors.tolist(), strict=True)
        return dict(zip(years[positions].tolist(), pairs, strict=True))

    def _with_steps(self) -> InterventionSearch:
        search = self.series.search()
        for start in self.steps:
            search.allow_step(start)
        return search

    def _clear_together(self, runs: list[_Finding], unseen: Ints) -> list[_Finding]:
        """Drop the runs that looked odd only beside one that was found after them."""
        while len(runs) > 1:
            shifted = [*(run.positions for run in runs), *unseen[:, None]]
            sizes, scores, _ = self._with_steps().joint_estimates(shifted)
            clarities = [
                min(abs(size) / run.least_size, abs(score) / run.least_score)
                for run, size, score in zip(runs, sizes, scores, strict=False)
            ]
            if min(clarities) > STILL_CLEAR:
                break
            runs.pop(int(np.argmin(clarities)))
        return runs

    def _clearest(
        self, search: InterventionSearch, positions: Ints, ends_short: bool
    ) -> _Finding | None:
        """The clear pattern that explains most, unless its neighbours explain it away."""
        if positions.size < FEWEST_YEARS:
            return None
        patterns = _patterns(len(positions))
        sizes, scores = search.estimates(positions[patterns.firsts], positions[patterns.lasts] + 1)
        least_scores, least_sizes = self._limits(patterns, positions, scores, ends_short)
        years = np.where(patterns.is_step, LONGEST_RUN, patterns.lasts - patterns.firsts)
        costs = np.maximum(least_scores, CLEAR_IN_THE_LAST_YEARS) ** 2 + COST_OF_A_YEAR * years
        gains, stands_out = scores**2 - costs, np.abs(scores) > least_scores
        clear = np.flatnonzero(stands_out & (np.abs(sizes) > least_sizes))

        def run_of(pattern: int) -> Ints:
            return positions[patterns.firsts[pattern] : patterns.lasts[pattern] + 1]

        for best in clear[np.argsort(-gains[clear])].tolist():
            is_opposite = stands_out & (scores * scores[best] < 0) & ~patterns.is_step
            if rivals := patterns.neighbours(best, is_opposite, gains):
                together = search.joint_estimates([run_of(each) for each in rivals])[2]
                if max(together - costs[rivals].sum(), *gains[rivals]) > gains[best]:
                    continue
            limits = least_sizes[best], least_scores[best]
            return _Finding(run_of(best), float(sizes[best]), patterns.is_step[best], *limits)
        return None

    def _limits(
        self, patterns: _Patterns, positions: Ints, scores: Floats, ends_short: bool
    ) -> tuple[Floats, Floats]:
        """The z-score and the size that each pattern must pass."""
        least_scores = np.full(len(scores), CLEAR)
        shares = np.where(patterns.may_be_a_turn, DOUBT_OF_A_TURN, 1.0)
        is_one_year = patterns.firsts == patterns.lasts
        is_latest = patterns.is_final_run & (positions[-1] == len(self.series.years) - 1)
        if self.is_adults:
            least_scores[is_latest] = CLEAR_IN_THE_LAST_YEARS
            least_scores[is_latest & is_one_year] = CLEAR_IN_THE_LAST_YEAR
            shares[is_latest & ~is_one_year] = DOUBT_IN_ADULTS
        # Trends have turned down so sharply, as when AIDS became treatable, but never up.
        shares[patterns.is_final_run & (scores > CLEAR)] = SUPPORTING_SHARE
        if ends_short:
            # Registrations that are late for one year are often late for the year before it too.
            is_late = patterns.is_final_run & is_one_year & (scores < 0)
            least_scores[is_late], shares[is_late] = SUPPORTING, SUPPORTING_SHARE
        return least_scores, shares * self.smallest
