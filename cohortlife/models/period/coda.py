"""Compositional Lee-Carter: a decomposition of the life table's distribution of deaths."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Ints
from cohortlife.models.base import Report, State
from cohortlife.models.period.svd_base import Decomposition, DecompositionModel, signed_components
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.families import LARGEST_LOG_RATE
from cohortlife.numerics.low_rank import variance_explained


def log_ratios(rates: Floats) -> Floats:
    """Centred log ratios of the deaths at each age and of the survivors, from (age, year) rates.

    The force of mortality is constant within each age, so every part is positive at any rate.
    """
    log_survivors = -np.cumsum(np.pad(rates, ((1, 0), (0, 0))), axis=0)
    parts = log_survivors + np.pad(np.log(-np.expm1(-rates)), ((0, 1), (0, 0)))
    return np.asarray(parts - parts.mean(axis=0))


def rates_from(ratios: Floats) -> Floats:
    """The inverse of `log_ratios`, on (..., part, year)."""
    parts = np.exp(np.clip(ratios, -LARGEST_LOG_RATE, LARGEST_LOG_RATE))
    survivors = np.cumsum(parts[..., :0:-1, :], axis=-2)[..., ::-1, :]
    return np.log1p(parts[..., :-1, :] / survivors)


@dataclass(frozen=True, eq=False)
class CompositionalTerms(Decomposition):
    ratios: Floats

    @property
    def ages(self) -> Ints:
        """The last label stands for all deaths above the last fitted age."""
        return np.append(super().ages, super().ages[-1] + 1)

    @property
    def variance_explained(self) -> float:
        weights = np.broadcast_to(self.index_weights, self.ratios.shape)
        return variance_explained(self.ratios, weights, self.terms)

    def rates(self, indices: Floats) -> Floats:
        return rates_from(self.terms.values(indices))

    def report(self) -> Report:
        warnings = tuple(self.cells.life_table_notices())
        return Report(self.dimension(len(self.cells.view.ages)), warnings=warnings)


class Coda(DecompositionModel):
    """The compositional model of Oeppen (2008) and Bergeron-Boucher and others (2017)."""

    name: Literal["coda"] = "coda"
    summary = "Lee-Carter on the distribution of deaths, so lives saved early are lost later."

    components: int = Field(1, ge=1, le=20)
    """The number of singular vectors that are kept and forecast."""

    def check_cells(self, cells: LogRateCells) -> None:
        self.require_components(cells, self.components)

    def decompose(self, cells: LogRateCells, start: State | None) -> CompositionalTerms:
        ratios = log_ratios(cells.life_table_rates)
        terms = signed_components(ratios, cells.view.year_weights, self.components, start)
        return CompositionalTerms(cells, terms, ratios)
