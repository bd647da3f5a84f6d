"""A C-STAD estimate: its futures, parameters and report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface
from cohortlife.errors import Notice, spans
from cohortlife.models.base import Fitted, Parameter, Report, State
from cohortlife.models.cstad.completion import PremodalCompletion
from cohortlife.models.cstad.warp import SHAPE_NAMES
from cohortlife.models.pspline import smooth_state, smoothing_choice
from cohortlife.numerics.surface_smoother import SmoothedSurface

YOUNGEST_ADVISED_AGE = 30
FEWEST_ADVISED_COHORTS = 20
FEWEST_ADVISED_DEATHS = 2000
SERIES = ("s", "b_upper")


@dataclass(frozen=True, eq=False)
class FittedCstad(Fitted):
    surface: Surface
    smooth: SmoothedSurface
    completion: PremodalCompletion
    modes: Floats
    shapes: Floats
    mode_state: State

    def state(self) -> State:
        return {
            **smooth_state(self.smooth),
            **self.mode_state,
            "modal": self.completion.groups.modal,
            "premodal": self.completion.groups.premodal,
            "shapes": np.nan_to_num(self.shapes),
        }

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        completion, premodal = self.completion, self.completion.groups.premodal
        futures = completion.var.simulate(rng, paths, completion.horizon)
        modes, shapes, _ = completion.complete(futures, self.shapes[premodal], rng)
        drawn = completion.warp.rates(modes, shapes)
        rates = np.repeat(self.rates[None], paths, axis=0)
        rates[:, :, premodal] = drawn.reshape(paths, premodal.sum(), len(self.rates)).mT
        return rates

    def parameters(self) -> Sequence[Parameter]:
        warp, completed = self.completion.warp, self.completion.groups.completed
        by_cohort = {
            "s": self.modes - warp.standard.mode,
            **dict(zip(SHAPE_NAMES, self.shapes.T, strict=True)),
            "modal_age": self.modes + 0.5,
        }
        density = np.exp(warp.standard.log_density(warp.ages.astype(float))[0])
        return [
            *(
                Parameter(name, values[completed], "cohort", self.surface.cohorts[completed])
                for name, values in by_cohort.items()
            ),
            Parameter("standard", density / density.sum(), "age", warp.ages),
            Parameter("standard_modal_age", warp.standard.mode + 0.5),
        ]

    def report(self) -> Report:
        groups, var = self.completion.groups, self.completion.var
        estimated = 5 * groups.modal.sum() + 3 * groups.premodal.sum()
        full = self.surface.cohorts + self.surface.ages[-1] <= self.surface.years[-1]
        members = {
            "complete": groups.modal & full,
            "past_mode": groups.modal & ~full,
            "before_mode": groups.premodal,
        }
        return Report(
            float(estimated + self.completion.warp.standard.effective_dimension),
            choices={
                "smoothing": smoothing_choice(self.smooth),
                "last_modal_cohort": int(self.surface.cohorts[groups.last_modal]),
            },
            diagnostics={
                "cohort_groups": {
                    name: self._cohorts(mask).tolist() for name, mask in members.items()
                },
                "cohorts_at_bounds": self._cohorts(self._at_bounds()).tolist(),
                "var": {
                    "series": list(SERIES),
                    "constant": var.constant.tolist(),
                    "coefficients": var.transition.T.tolist(),
                    "covariance": var.covariance.tolist(),
                },
            },
            warnings=tuple(self._warnings()),
        )

    def _cohorts(self, mask: Mask) -> Ints:
        return self.surface.cohorts[mask]

    def _at_bounds(self) -> Mask:
        lower, (lowest, highest) = self.shapes[:, :-1], self.completion.lower_bounds
        return self.completion.groups.premodal & ((lower <= lowest) | (lower >= highest)).any(1)

    def _folded(self) -> Mask:
        """Cohorts whose warped age runs backward at ages that no data hold in place."""
        warp = self.completion.warp
        backward = np.diff(warp.warped_ages(self.modes, self.shapes)) < 0
        unseen = warp.ages[:-1] >= self.completion.coverage.last_ages[:, None]
        return np.logical_or.reduce(backward & unseen, axis=1)

    def _warnings(self) -> Iterator[Notice]:
        groups = self.completion.groups
        if self.surface.ages[0] < YOUNGEST_ADVISED_AGE:
            yield Notice(
                "young_ages",
                f"cstad describes senescent mortality, and fits poorly from age "
                f"{self.surface.ages[0]}. Start the ages at about 40, or choose another model.",
            )
        if groups.premodal.any() and groups.modal.sum() < FEWEST_ADVISED_COHORTS:
            yield Notice(
                "short_history",
                f"Only {groups.modal.sum()} cohorts are seen past their modal age at death, so the "
                "trend given to younger cohorts is poorly determined. Add older cohorts.",
            )
        last = groups.last_modal
        if self.completion.coverage.last_ages[last] < self.modes[last]:
            yield Notice(
                "mode_not_observed",
                f"Cohort {self.surface.cohorts[last]} is not seen up to its modal age at death, "
                "yet the forecast starts from that mode. Give an earlier last_modal_cohort.",
            )
        deaths = np.median(self.completion.deaths[groups.modal].sum(axis=1))
        if deaths < FEWEST_ADVISED_DEATHS:
            yield Notice(
                "few_deaths",
                f"A typical cohort has about {deaths:.0f} deaths, too few to place its mode well. "
                "cstad fits each cohort on its own; a model that pools them will be steadier.",
            )
        if (folded := self._folded()).any():
            yield Notice(
                "folded_age_axis",
                f"The transformed age axis runs backward in the forecast of cohorts "
                f"{spans(self._cohorts(folded))}, so their rates below the modal age are "
                "unreliable. Compare them with another model's.",
            )
