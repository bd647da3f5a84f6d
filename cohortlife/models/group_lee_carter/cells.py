"""The cells of a group that enter its likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.models.base import Problem
from cohortlife.models.group_lee_carter.structures import GroupStructure, Sharing
from cohortlife.models.period.base import YearView
from cohortlife.models.period.structure import SMALLEST_SHARE_OF_AGES


@dataclass(frozen=True, eq=False)
class GroupCells:
    """Arrays are (population, age, year). The populations that get tables come before the peers."""

    views: Sequence[YearView]
    sexes: Sequence[str]

    @classmethod
    def choose(cls, problems: Sequence[Problem], tabled: int, structure: GroupStructure) -> Self:
        """Set aside a peer's ages, and anyone's years, that are too thin for their parameters."""
        views = [YearView.of(problem) for problem in problems]
        for at, view in enumerate(views[tabled:], tabled):
            kept = np.count_nonzero(view.deaths, axis=1)[:, None] >= structure.own_age_vectors
            deaths, exposures, weights = kept * np.array(
                [view.deaths, view.exposures, view.weights]
            )
            views[at] = replace(view, deaths=deaths, exposures=exposures, weights=weights)
        whole = cls(views, [problem.surface.sex for problem in problems])
        seen, died = whole.weights > 0, whole.deaths > 0
        if not structure.own_indices:
            seen, died = (cells.sum(axis=0, keepdims=True) > 0 for cells in (seen, died))
        ages = seen.sum(axis=1)
        usable = (ages >= SMALLEST_SHARE_OF_AGES * ages.max(axis=1, keepdims=True)) & (
            died.sum(axis=1) >= max(structure.own_indices, 1)
        )
        years = np.broadcast_to(usable, whole.year_weights.shape)
        return replace(whole, views=list(map(YearView.only_years, views, years)))

    @cached_property
    def weights(self) -> Floats:
        return np.array([view.weights for view in self.views])

    @cached_property
    def deaths(self) -> Floats:
        """Multiplied by the weights, as the exposures are."""
        return self.weights * [view.deaths for view in self.views]

    @cached_property
    def exposures(self) -> Floats:
        return self.weights * [view.exposures for view in self.views]

    @cached_property
    def year_weights(self) -> Floats:
        return self.weights.max(axis=1)

    def groups(self, sharing: Sharing) -> Ints:
        """A number for each population, which is the same for those that share a vector."""
        if sharing == "sex":
            return np.unique(self.sexes, return_inverse=True)[1]
        return np.arange(len(self.views)) * (sharing == "own")

    def index_weights(self, sharing: Sharing) -> Floats:
        """The (population, year) weights of an index: its populations' own, averaged by deaths."""
        if sharing == "own":
            return self.year_weights
        groups = self.groups(sharing)
        together = groups[:, None] == groups
        sizes = (self.year_weights > 0) * (self.deaths.sum(axis=1) + 1)
        totals = together @ sizes
        shortfall = together @ (sizes * (1 - self.year_weights))
        return 1 - np.divide(shortfall, totals, out=np.ones(totals.shape), where=totals > 0)
