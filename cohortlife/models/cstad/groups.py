"""Which cohorts show their mode, which borrow it from a forecast, and which are left out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface

FEWEST_AGES = 6
FEWEST_MODAL_COHORTS = 10
YEARS_BEFORE_MODE = 5
YEARS_PAST_MODE = 1.5


@dataclass(frozen=True, eq=False)
class Coverage:
    """The cells, as (cohort, age), that have weight."""

    ages: Ints
    used: Mask

    @classmethod
    def of(cls, surface: Surface) -> Self:
        return cls(surface.ages, surface.weights.T > 0)

    @cached_property
    def first_ages(self) -> Ints:
        return self.ages[self.used.argmax(axis=1)]

    @cached_property
    def last_ages(self) -> Ints:
        return self.ages[-1] - self.used[:, ::-1].argmax(axis=1)

    def seen_before(self, modes: Floats | float) -> Mask:
        """The cohorts with enough ages, of which some lie well below the mode."""
        enough = self.used.sum(axis=1) >= FEWEST_AGES
        return enough & (self.first_ages <= modes - YEARS_BEFORE_MODE)

    def seen_around(self, modes: Floats | float, past: float = YEARS_PAST_MODE) -> Mask:
        return self.seen_before(modes) & (self.last_ages >= modes + past - 1e-9)

    def best_seen(self, among: Mask) -> Mask:
        """Of these cohorts, the ten seen from the youngest ages, and any that tie with them."""
        return among & (
            self.first_ages <= np.sort(self.first_ages[among])[FEWEST_MODAL_COHORTS - 1]
        )


@dataclass(frozen=True, eq=False)
class CohortGroups:
    modal: Mask
    """The paper's first and second groups, whose five parameters are all estimated."""
    premodal: Mask
    """Its third group, whose mode and upper slope come from other cohorts."""

    @property
    def completed(self) -> Mask:
        return self.modal | self.premodal

    @property
    def last_modal(self) -> int:
        return int(np.flatnonzero(self.modal)[-1])


def group_cohorts(coverage: Coverage, modal: Mask, smooth_modes: Floats) -> CohortGroups:
    """Class as premodal the cohorts after the first modal one that are not modal themselves."""
    later = np.logical_or.accumulate(modal)
    modes = np.interp(np.arange(len(modal)), np.flatnonzero(modal), smooth_modes[modal])
    return CohortGroups(modal, later & ~modal & coverage.seen_before(modes))


def modal_count(modal: Mask) -> int:
    """The modal cohorts, less those that gaps make useless to the autoregression."""
    triples = int((modal[2:] & modal[1:-1] & modal[:-2]).sum())
    return triples + 2 if triples else min(int(modal.sum()), 2)
