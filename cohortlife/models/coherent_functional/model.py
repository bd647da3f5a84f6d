"""The options of `coherent_functional`, its refusals and its two levels of decomposition."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.errors import InputError, about_population
from cohortlife.models.base import JointProblem, State, within
from cohortlife.models.coherent_functional.curves import Smoothing, completed_log_rates, prepare
from cohortlife.models.coherent_functional.fitted import CoherentFit, Group, Method, complete
from cohortlife.models.coherent_functional.remainders import RemainderModel, fit_remainders
from cohortlife.models.joint import JointModel, with_peers
from cohortlife.models.period.base import FEWEST_YEARS, PeriodModel
from cohortlife.models.period.coda import log_ratios
from cohortlife.models.period.hyndman_ullah import DEFAULT_COMPONENTS, HyndmanUllah
from cohortlife.models.period.indices import check_order_count, fewest_values, fit_indices
from cohortlife.models.period.svd_base import most_components, signed_components
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.low_rank import LowRank

MOST_COMPONENTS = 20
MULTILEVEL_SHARE = 0.95
ROUNDING = 1e-16
"""A sum of squared log rates below this is no variation at all."""


class CoherentFunctional(JointModel, PeriodModel):
    """The product-ratio, multilevel and coherent compositional models."""

    name: Literal["coherent_functional"] = "coherent_functional"
    summary = "Components of a curve common to several populations, and of stationary remainders."

    method: Method = "product_ratio"
    """`product_ratio` decomposes the mean log rate and each population's gap from it. `multilevel`
    takes the gap from the fitted mean, and `coda` does that with life-table deaths."""
    multivariate: bool = False
    """Stack the populations into one decomposition, with no remainders. All scores then follow
    `period_order`, so the populations can drift apart."""
    components: int | None = Field(None, ge=1, le=MOST_COMPONENTS)
    """The number of common components. Left out, it is 6 in `product_ratio`, enough for 95% of
    the variance in `multilevel`, and 1 in `coda`."""
    remainder_components: int | None = Field(None, ge=1, le=MOST_COMPONENTS)
    """The number of components of each population's remainder, by the same rule if left out."""
    remainder_model: RemainderModel = "arfima"
    """How the remainders' scores return to their means: slowly, by ARFIMA, or by AR(1)."""
    smoothing: Smoothing | None = None
    """The lambda of each year's P-spline along age, `aic` to choose one for each population, or
    `none` for crude rates. Left out, it is `aic`, or in `coda` `none`."""

    def check_together(self, joint: JointProblem) -> None:
        everyone = with_peers(joint)
        if len(everyone.problems) == 1:
            self.check(joint.problems[0])
        # Each must bear a decomposition of its own, and is refused in this model's name.
        alone = HyndmanUllah(components=1).model_copy(update={"name": self.name})
        with_jump_off = alone.model_copy(update={"jump_off": self.jump_off})
        with_jump_off.check_together(joint)
        peers = slice(len(joint.problems), None)
        alone.check_together(JointProblem(everyone.names[peers], everyone.problems[peers]))
        cells = [LogRateCells.of(problem) for problem in everyone.problems]
        years = np.array([each.view.year_weights > 0 for each in cells])
        longest = max(years, key=lambda own: (own.sum(), own.tolist()))
        for name, own in zip(everyone.names, years, strict=True):
            with about_population(name):
                shared = int((own & longest).sum())
                self.require("years with weight in common with the others", shared, FEWEST_YEARS)
        needed = fewest_values(self.period_order)
        self.require("years with weight for this period_order", years.any(axis=0).sum(), needed)
        self._check_counts(_most_components(cells))

    def _check_counts(self, most: int) -> None:
        if self.multivariate and self.remainder_components:
            raise InputError(
                "model.remainder_components",
                "A multivariate decomposition has no remainders. Leave out `remainder_components` "
                "or `multivariate`.",
            )
        for option in ("components", "remainder_components"):
            if (count := getattr(self, option) or 0) > most:
                raise InputError(
                    f"model.{option}",
                    f"The ages and years in use support at most {most} components, not {count}. "
                    "Ask for fewer, or widen the ranges.",
                )
        if self.components or self.method != "multilevel":
            check_order_count(self.period_order, self.components or self._usual_count(most))
        elif np.size(self.period_order) > 3:
            raise InputError(
                "model.period_order",
                "period_order lists several orders, and multilevel chooses its number of "
                "components from the data. Give one order for all, or set `components`.",
            )

    def fit_together(
        self, joint: JointProblem, start: Sequence[State] | None = None
    ) -> CoherentFit:
        state = start[0] if start else None
        is_coda = self.method == "coda"
        smoothing = self.smoothing or ("none" if is_coda else "aic")
        cells = [LogRateCells.of(problem) for problem in with_peers(joint).problems]
        curves = [
            prepare(each, smoothing, state and within(f"curves{at}", state), compositional=is_coda)
            for at, each in enumerate(cells)
        ]
        values = completed_log_rates(curves)
        mean = values.mean(axis=0)
        if is_coda:
            rates = np.exp(values)
            values, mean = np.array(list(map(log_ratios, rates))), log_ratios(rates.mean(axis=0))
        own_weights = np.array([each.view.year_weights for each in cells])
        present = np.count_nonzero(own_weights, axis=0)
        weights = own_weights.sum(axis=0) / np.maximum(present, 1)
        most = _most_components(cells)

        common = self._common_parts(values, mean, weights, most, state)
        choices: dict[str, Any] = {"smoothing": smoothing, "components": len(common[0].indices)}
        if self.multivariate:
            nothing = LowRank(np.zeros(len(mean)), np.empty((len(mean), 0)), mean[:0])
            remainders, scores = [nothing] * len(cells), None
        else:
            gaps = values - (mean if self.method == "product_ratio" else common[0].values())
            earlier = None if state is None else state["remainder_loadings"]
            remainders = self._decompose(gaps, weights, self.remainder_components, most, earlier)
            count = choices["remainder_components"] = len(remainders[0].indices)
            # A year in which a population is alone says nothing of its gap from the others.
            observed = np.repeat(own_weights * (present > 1), count, axis=0)
            stacked = np.vstack([each.indices for each in remainders])
            scores = fit_remainders(stacked, weights, observed, self.remainder_model, state)
        group = Group(
            method=self.method,
            curves=curves,
            peers=len(joint.peers),
            values=values,
            common=common,
            common_scores=fit_indices(common[0].indices, weights, self.period_order, state),
            remainders=remainders,
            remainder_scores=scores,
            choices=choices,
        )
        return complete(group, self.jump_off)

    def _common_parts(
        self, values: Floats, mean: Floats, weights: Floats, most: int, state: State | None
    ) -> list[LowRank]:
        """For each population, the components of the mean, or its rows of those of the stack."""
        size, matrix = len(values), np.vstack(list(values)) if self.multivariate else mean
        earlier = None
        if state is not None:
            earlier = np.vstack(list(state["common_loadings"]))[None, : len(matrix)]
        (terms,) = self._decompose(matrix[None], weights, self.components, most, earlier)
        if not self.multivariate:
            return [terms] * size
        rows = zip(np.split(terms.level, size), np.split(terms.loadings, size), strict=True)
        return [replace(terms, level=level, loadings=loadings) for level, loadings in rows]

    def _decompose(
        self, stack: Floats, weights: Floats, count: int | None, most: int, earlier: Floats | None
    ) -> list[LowRank]:
        """Equally many components of each matrix, or as many as the `earlier` loadings have."""
        if earlier is not None:
            return [
                signed_components(matrix, weights, loadings.shape[1], {"loadings": loadings})
                for matrix, loadings in zip(stack, earlier, strict=True)
            ]
        if count is None and self.method == "multilevel":
            count = min(max(_enough_components(matrix, weights) for matrix in stack), most)
        count = count or self._usual_count(most)
        return [signed_components(matrix, weights, count, None) for matrix in stack]

    def _usual_count(self, most: int) -> int:
        return 1 if self.method == "coda" else min(DEFAULT_COMPONENTS, most)


def _most_components(cells: Sequence[LogRateCells]) -> int:
    return min(MOST_COMPONENTS, *map(most_components, cells))


def _enough_components(values: Floats, weights: Floats) -> int:
    centred = values - np.average(values, axis=1, weights=weights)[:, None]
    explained = np.cumsum(np.linalg.svd(centred * np.sqrt(weights), compute_uv=False) ** 2)
    return int(np.searchsorted(explained, MULTILEVEL_SHARE * explained[-1] - ROUNDING)) + 1
