"""The base of models that need several populations."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cohortlife.data.surface import Surface
from cohortlife.errors import InputError
from cohortlife.models.base import Fitted, JointFitted, JointProblem, Model, Problem, State
from cohortlife.tables.completed import pick


class JointModel(Model, ABC):
    """A subclass implements `check_together` and `fit_together`.

    It fits peers as populations that get no tables: `with_peers` lists them all on one grid.
    """

    populations = "several"

    def check(self, problem: Problem) -> None:
        raise InputError(
            "populations",
            f"{self.name} fits several populations together. Give two or more as `populations`, or "
            "add `peers`.",
        )

    def fit(self, problem: Problem, start: State | None = None) -> Fitted:
        raise AssertionError("`check` refuses a single population.")

    @abstractmethod
    def check_together(self, joint: JointProblem) -> None: ...

    @abstractmethod
    def fit_together(
        self, joint: JointProblem, start: Sequence[State] | None = None
    ) -> JointFitted: ...


def with_peers(joint: JointProblem) -> JointProblem:
    """The peers as further populations, named peers.0, peers.1 and so on.

    A peer's cells are unobserved wherever it does not cover the others' ages and years.
    """
    first = joint.problems[0]
    peers = [Problem(_on_grid(peer, first.surface), first.cohorts) for peer in joint.peers]
    names = [f"peers.{position}" for position in range(len(peers))]
    return JointProblem([*joint.names, *names], [*joint.problems, *peers])


def _on_grid(peer: Surface, grid: Surface) -> Surface:
    inside = (grid.cell_years >= grid.years[0]) & (grid.cell_years <= grid.years[-1])
    deaths, exposures = (
        inside * np.nan_to_num(pick(values, peer, grid.ages[:, None], grid.cohorts))
        for values in (peer.deaths, peer.exposures)
    )
    moved = replace(
        peer, ages=grid.ages, cohorts=grid.cohorts, deaths=deaths, exposures=exposures, groups=None
    )
    vars(moved)["years"] = grid.years  # so that its layout by year matches, whatever it covers
    return moved
