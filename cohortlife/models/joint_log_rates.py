"""Several populations' log rates as one array, for the models that fit it by least squares."""

from abc import ABC
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import Notice, about_population
from cohortlife.models.base import JointProblem
from cohortlife.models.joint import JointModel, with_peers
from cohortlife.models.period.base import FEWEST_YEARS
from cohortlife.models.period.svd import LeeCarterSvd
from cohortlife.models.period.svd_base import require_log_rates
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.low_rank import weighted_rank_one

MOST_HELD_OUT_YEARS, HELD_OUT_SHARE = 10, 1 / 4


@dataclass(frozen=True, eq=False)
class JointLogRates:
    """The populations, followed by the peers."""

    cells: Sequence[LogRateCells]
    values: Floats
    """(population, age, year), with stand-ins for zeros and holes. Zero in a year of no weight."""
    weights: Floats
    """(population, year)."""

    @classmethod
    def of(cls, joint: JointProblem) -> Self:
        cells = [LogRateCells.of(problem) for problem in with_peers(joint).problems]
        weights = np.array([each.view.year_weights for each in cells])
        values = np.array([each.completed_log_rates for each in cells])
        return cls(cells, values * (weights[:, None] > 0), weights)

    @property
    def year_weights(self) -> Floats:
        """Each year's greatest weight in any population."""
        return self.weights.max(axis=0)

    def levelled(self) -> Floats:
        """The values, made fit to be weighted by `year_weights` alone.

        Where a population gives a year less weight than another does, the rest is made up from a
        Lee-Carter fit with one index for all.
        """
        shares = np.ones_like(self.weights)
        np.divide(self.weights, self.year_weights, out=shares, where=self.year_weights > 0)
        if (shares == 1).all():
            return self.values
        _, ages, years = self.values.shape
        rows, weights = self.values.reshape(-1, years), self.weights.repeat(ages, axis=0)
        # Not from the fit itself: its rows that cover few years borrow from other populations'.
        index = weighted_rank_one(rows, weights).indices[0]
        design = np.column_stack([np.ones(years), index])
        fitted = [
            values * root @ np.linalg.pinv(design.T * root) @ design.T
            for values, root in zip(self.values, np.sqrt(self.weights), strict=True)
        ]
        return shares[:, None] * self.values + (1 - shares[:, None]) * np.array(fitted)

    def held_out_years(self) -> Mask:
        """The last years with weight, on which a setting is chosen. None in a short history."""
        seen = np.flatnonzero(self.year_weights)
        count = min(int(HELD_OUT_SHARE * len(seen)), MOST_HELD_OUT_YEARS, len(seen) - FEWEST_YEARS)
        return np.isin(np.arange(len(self.year_weights)), seen[len(seen) - count :])

    def without(self, years: Mask) -> Self:
        return replace(self, weights=self.weights * ~years)

    def error_weights(self, years: Mask) -> Floats:
        """For the squared errors in these years: populations count alike, and ages by deaths."""
        deaths = np.array([each.view.weights * each.expected_deaths for each in self.cells])
        return deaths[..., years] / deaths.sum(axis=(1, 2), keepdims=True)

    def stand_in_warnings(self, position: int) -> Iterator[Notice]:
        yield from self.cells[position].zeros_replaced()
        yield from self.cells[position].holes_filled()


class JointLogRateModel(JointModel, ABC):
    """A model of `JointLogRates`, with the default ranges and the demands of `lee_carter_svd`."""

    forecasts_cohorts = True

    def default_window(self, surface: Surface) -> Window:
        return LeeCarterSvd().default_window(surface)

    def check_together(self, joint: JointProblem) -> None:
        everyone = with_peers(joint)
        if len(everyone.problems) == 1:
            self.check(everyone.problems[0])
        for name, problem in zip(everyone.names, everyone.problems, strict=True):
            with about_population(name):
                cells = LogRateCells.of(problem)
                years = int(cells.view.deaths.any(axis=0).sum())
                self.require("years with weight and deaths", years, FEWEST_YEARS)
                require_log_rates(self, cells)
