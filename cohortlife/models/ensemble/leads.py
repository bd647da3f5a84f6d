"""Split a forecast's lead over the shared pace of improvement by how many ages share it."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.numerics.local_lines import gaussian_weights, line_smoother

BROAD_AGES, NARROW_AGES = 25, 4
AGE_PATTERN_YEARS = 30
COHORT_EFFECT_AGES = (40, 55)  # below them, what is rough over age is real and lasts


@dataclass(frozen=True, eq=False)
class Leads:
    """The members' forecast less the shared pace, in parts, as (age, years ahead)."""

    broad: Floats
    narrow: Floats
    cohort_effects: Floats
    """In log rates, and from the last year of data."""


class LeadFinder:
    """Reads the `usable` cells of an (age, cohort) grid, which lie `ahead` years past the data."""

    def __init__(self, ages: Ints, ahead: Ints, usable: Mask, horizon: int) -> None:
        self.usable = usable
        columns = np.arange(1 - AGE_PATTERN_YEARS, horizon + 1) - ahead[:, :1]
        inside = (columns >= 0) & (columns < ahead.shape[1])
        cells = inside * (columns + ahead.shape[1] * np.arange(len(ages))[:, None])
        read = inside & usable.take(cells)
        cells[~read] = usable.size  # where `leads` puts a zero
        self._past = cells[:, :AGE_PATTERN_YEARS].copy()
        self._future = cells[:, AGE_PATTERN_YEARS - 1 :].copy()
        seen = read[:, :AGE_PATTERN_YEARS].sum(axis=1, keepdims=True)
        known = read[:, AGE_PATTERN_YEARS - 1 :] & (seen > 0)
        self._seen, self._known = np.maximum(seen, 1), 1.0 * known
        self._smooth = line_smoother(ages, ages, self._known, NARROW_AGES)
        self._effect_shares = known * np.interp(ages, COHORT_EFFECT_AGES, (0, 1))[:, None]
        self._paired = 1.0 * (known[:, 1:] & known[:, :-1])
        self._kernel = gaussian_weights(ages, ages, BROAD_AGES)
        self._totals = np.maximum(self._kernel @ self._paired, 1e-300)
        # Once the last cohort with data has passed the last age, the lead stays as it was.
        self._latest = np.maximum.accumulate(self._paired.any(axis=0) * np.arange(horizon))

    def leads(self, logs: Floats, shared: Floats) -> Leads:
        cells = np.concatenate([logs.ravel(), [0.0]])
        pattern = cells.take(self._past).sum(axis=1, keepdims=True) / self._seen
        changes = self._known * (cells.take(self._future) - pattern)
        effects = self._effect_shares * (changes - self._smooth(changes))
        lead = self._paired * (np.diff(effects - changes) - shared)
        broad = self._kernel @ lead / self._totals
        return Leads(broad.take(self._latest, axis=1), self._paired * (lead - broad), effects)
