"""The options of `tensor_lee_carter`, and the choice of its ranks."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cohortlife.arrays import Floats
from cohortlife.errors import InputError
from cohortlife.models.base import JointProblem, State
from cohortlife.models.joint_log_rates import JointLogRateModel, JointLogRates
from cohortlife.models.period.base import JumpOff
from cohortlife.models.tensor_lee_carter.factors import Complex, Cp, Factors, Ranks, Tucker
from cohortlife.models.tensor_lee_carter.fitted import TensorFit, TensorPart, TensorTerms

Rank = Annotated[int, Field(ge=1, le=10, strict=True)]
HIGHEST_RANK_TRIED = 3
# A few held-out years cannot tell closer errors apart, so the simpler ranks are kept.
ERROR_MARGIN = 1.05
DECOMPOSITIONS: dict[str, type[Factors]] = {"cp": Cp, "tucker": Tucker, "complex": Complex}


class TensorLeeCarter(JointLogRateModel):
    """Lee-Carter with a factor for the population, beside those for age and year."""

    name: Literal["tensor_lee_carter"] = "tensor_lee_carter"
    decomposition: Literal["cp", "tucker", "complex"] = "tucker"
    """`cp` is a sum of products of one factor each for age, year and population. `tucker` weighs
    every such product by a core array. `complex` joins two populations as one complex matrix."""
    rank: Rank | tuple[Rank, Rank, Rank] | None = None
    """The number of terms in `cp`. In `tucker`, the factors for [age, year, population], or one
    number for all. Left out, it is chosen by the error of a forecast of the last years."""
    jump_off: JumpOff = "fitted"
    """Where the forecast starts: the last year's fitted rates, its observed rates, or the observed
    level of this many recent years."""

    summary = "Several populations' log rates as one array, by a CP, Tucker or complex SVD."
    has_random_future = True

    @model_validator(mode="after")
    def _rank_suits_the_decomposition(self) -> Self:
        if self.decomposition == "complex" and self.rank not in (None, 1):
            raise ValueError("the decomposition complex has one term, so leave `rank` out")
        if isinstance(self.rank, tuple):
            if self.decomposition == "cp":
                raise ValueError("the decomposition cp takes one number as its `rank`")
            if not _is_attainable(self.rank):
                raise ValueError("no number in `rank` may exceed the product of the other two")
        return self

    def check_together(self, joint: JointProblem) -> None:
        super().check_together(joint)
        count = len(joint.problems) + len(joint.peers)
        if self.decomposition == "complex" and count != 2:
            raise InputError(
                "model.decomposition",
                f"complex joins exactly two populations, and there are {count}, counting peers. "
                "Choose tucker or cp.",
            )
        if self.rank is None:
            return
        data = JointLogRates.of(joint)
        most = self._highest_ranks(data)
        if np.greater(self._ranks_of(self.rank, count), most).any():
            limit = min(most[:2]) if isinstance(self.rank, int) else list(most)
            raise InputError(
                "model.rank",
                f"The ages, years and populations in use support a rank of at most {limit}. Ask "
                "for less, or widen the ranges.",
            )

    def fit_together(self, joint: JointProblem, start: Sequence[State] | None = None) -> TensorFit:
        data = JointLogRates.of(joint)
        values, shared = data.levelled(), start[0] if start else None
        if shared is not None:
            ranks = tuple(shared["ranks"].tolist())
        elif self.rank is not None:
            ranks = self._ranks_of(self.rank, len(values))
        else:
            ranks = self._best_ranks(data, values)
        kind = DECOMPOSITIONS[self.decomposition]
        terms = TensorTerms.fit(kind, ranks, values, data.year_weights, shared)
        choices = {"rank": list(ranks) if kind is Tucker else ranks[1]}
        indices = terms.walk.forecast(data.cells[0].view.horizon)
        parts = []
        for position, cells in enumerate(data.cells[: len(joint.problems)]):
            rates = terms.rates(position, indices)
            factors = cells.view.jump_off_factors(rates, self.jump_off)
            completed, converged = cells.view.complete(rates, factors), terms.factors.converged
            parts.append(TensorPart(completed, converged, data, terms, position, factors, choices))
        return TensorFit(parts)

    def _ranks_of(self, rank: int | Ranks, populations: int) -> Ranks:
        return (rank, rank, min(rank, populations)) if isinstance(rank, int) else rank

    def _highest_ranks(self, data: JointLogRates) -> Ranks:
        populations, ages, _ = data.values.shape
        return ages, int(np.count_nonzero(data.year_weights)) - 2, populations

    def _candidates(self, most: Ranks) -> list[Ranks]:
        """Simplest first."""
        tried = range(1, HIGHEST_RANK_TRIED + 1)
        if self.decomposition == "tucker":
            every = list(filter(_is_attainable, product(tried, tried, tried)))
        else:
            every = [self._ranks_of(rank, most[2]) for rank in tried]
        possible = [ranks for ranks in every if np.less_equal(ranks, most).all()]
        return sorted(possible, key=lambda ranks: (sum(ranks), ranks[1], ranks[0]))

    def _best_ranks(self, data: JointLogRates, values: Floats) -> Ranks:
        """The simplest that forecast the last years about as well as any."""
        held_out = data.held_out_years()
        if self.decomposition == "complex" or not held_out.any():
            return 1, 1, 1
        earlier, weights = data.without(held_out), data.error_weights(held_out)
        errors = {}
        for ranks in self._candidates(self._highest_ranks(earlier)):
            kind = DECOMPOSITIONS[self.decomposition]
            terms = TensorTerms.fit(kind, ranks, values, earlier.year_weights)
            if not terms.is_degenerate:
                indices = terms.walk.forecast(0)[:, held_out]
                forecast = terms.level[..., None] + terms.loadings @ indices
                errors[ranks] = (weights * (forecast - values[..., held_out]) ** 2).sum()
        enough = ERROR_MARGIN * min(errors.values()) + np.finfo(float).eps
        return next(ranks for ranks, error in errors.items() if error <= enough)


def _is_attainable(ranks: Ranks) -> bool:
    """A core has no use for more factors on one axis than it has products on the other two."""
    return max(ranks) ** 2 <= prod(ranks)
