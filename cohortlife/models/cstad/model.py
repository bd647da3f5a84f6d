"""C-STAD (Basellini, Kjærgaard and Camarda, 2020): its options and the steps of its fit."""

from typing import ClassVar, Literal

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import FitError, InputError, spans
from cohortlife.models.base import Model, Problem, State
from cohortlife.models.cstad.completion import PremodalCompletion
from cohortlife.models.cstad.estimation import fit_each
from cohortlife.models.cstad.fitted import FittedCstad
from cohortlife.models.cstad.groups import (
    FEWEST_MODAL_COHORTS,
    CohortGroups,
    Coverage,
    group_cohorts,
    modal_count,
)
from cohortlife.models.cstad.modes import fine_grid, pooled_mode
from cohortlife.models.cstad.smooth_cohorts import SmoothCohorts
from cohortlife.models.cstad.warp import UNWARPED, Warp
from cohortlife.models.pspline import (
    SurfaceSmoothing,
    require_smoothable,
    smooth_surface,
    surface_smoother,
)
from cohortlife.options import OLDEST_AGE, Year

FIRST_AGE = 40
LOWEST_FIRST_AGE = 10
LAST_AGE = 120
POOLED_MODE_ERROR = 3
FEWEST_BY_POOLED_MODE = 15
"""The modal cohorts that `check` asks for. It counts them against one rough, pooled mode, and may
count a few too many, so it asks for more than the fit needs."""


class Cstad(Model):
    """Each cohort's age-at-death distribution is one standard on a warped age axis."""

    name: Literal["cstad"] = "cstad"
    smoothing: SurfaceSmoothing | None = None
    """The lambdas of the smooth surface behind the standard. Left out, BIC chooses them."""
    last_modal_cohort: Year | None = None
    """The last cohort whose mode is estimated; later modes are forecast. Left out, it is the last
    cohort seen at least 1.5 years past its mode."""

    summary: ClassVar[str] = (
        "Warps a standard age-at-death distribution for each cohort, and forecasts its mode."
    )
    has_own_tail: ClassVar[bool] = True

    def default_window(self, surface: Surface) -> Window:
        return Window(ages=(FIRST_AGE, OLDEST_AGE))

    def check(self, problem: Problem) -> None:
        surface = problem.surface
        if surface.ages[0] < LOWEST_FIRST_AGE:
            raise InputError(
                "ages",
                f"cstad describes adult deaths, and cannot follow their fall through childhood "
                f"from age {surface.ages[0]}. Start `ages` at about {FIRST_AGE} (at least "
                f"{LOWEST_FIRST_AGE}), or choose another model, such as ccp_spline.",
            )
        require_smoothable(self, surface)
        coverage, mode = Coverage.of(surface), pooled_mode(surface)
        what = "successive cohorts seen on both sides of the modal age at death"
        self.require(what, modal_count(coverage.seen_around(mode)), FEWEST_BY_POOLED_MODE)
        if self.last_modal_cohort is None:
            return
        reaching = coverage.seen_around(mode, past=-POOLED_MODE_ERROR)
        allowed = surface.cohorts[reaching][FEWEST_MODAL_COHORTS - 1 :]
        if self.last_modal_cohort not in allowed:
            raise InputError(
                "model.last_modal_cohort",
                f"The last modal cohort must be seen to near the modal age at death (about "
                f"{mode:.0f}), as must {FEWEST_MODAL_COHORTS - 1} cohorts before it. Give one of "
                f"{spans(allowed)}, or leave it out.",
            )

    def fit(self, problem: Problem, start: State | None = None) -> FittedCstad:
        surface = problem.surface
        ages = np.arange(surface.ages[0], max(LAST_AGE, surface.ages[-1]) + 1)
        smoother = surface_smoother(problem, ages[-1])
        smooth = smooth_surface(smoother, self.smoothing, start)
        cohorts = SmoothCohorts(surface, smoother, smooth, fine_grid(ages[0], ages[-1]))

        candidates = self._candidates(cohorts) if start is None else start["modal"]
        modes, mode_state, modes_converged = cohorts.own_modes(candidates, start)
        if start is None:
            groups = self._groups(cohorts, candidates, modes)
        else:
            groups = CohortGroups(start["modal"], start["premodal"])

        warp = Warp(cohorts.standard(groups), ages)
        starts = np.tile(UNWARPED, (len(modes), 1)) if start is None else start["shapes"]
        completion, modal_converged = _fit_modal(cohorts, groups, warp, modes, starts)
        modes, shapes, premodal_converged = completion.central(starts)

        rates, completed = np.full((len(ages), len(modes)), np.nan), groups.completed
        rates[:, completed] = warp.rates(modes[completed], shapes[completed]).T
        converged = smooth.converged and modes_converged and modal_converged and premodal_converged
        return FittedCstad(rates, converged, surface, smooth, completion, modes, shapes, mode_state)

    def _candidates(self, cohorts: SmoothCohorts) -> Mask:
        """The cohorts seen up to the smooth surface's mode, which is steadier than their own."""
        candidates = cohorts.coverage.seen_around(cohorts.modes, past=0)
        if self.last_modal_cohort is not None:
            born = cohorts.surface.cohorts
            last_reaching = born[candidates].max(initial=0)
            candidates |= cohorts.coverage.seen_before(cohorts.modes) & (born > last_reaching)
            candidates &= born <= self.last_modal_cohort
        return _require_enough_modal(candidates)

    def _groups(self, cohorts: SmoothCohorts, candidates: Mask, modes: Floats) -> CohortGroups:
        modal = candidates
        if self.last_modal_cohort is None:
            past_mode = cohorts.coverage.seen_around(modes)
            modal = _require_enough_modal(
                candidates & np.logical_or.accumulate(past_mode[::-1])[::-1]
            )
        return group_cohorts(cohorts.coverage, modal, cohorts.modes)


def _fit_modal(
    cohorts: SmoothCohorts, groups: CohortGroups, warp: Warp, modes: Floats, starts: Floats
) -> tuple[PremodalCompletion, bool]:
    deaths, exposures, modal = cohorts.smoother.deaths.T, cohorts.smoother.exposures.T, groups.modal
    modes, shapes = np.where(modal, modes, np.nan), np.full_like(starts, np.nan)
    shapes[modal], converged = fit_each(
        warp, deaths[modal], exposures[modal], modes[modal], starts[modal]
    )
    return PremodalCompletion(
        warp, cohorts.coverage, groups, deaths, exposures, modes, shapes
    ), converged


def _require_enough_modal(modal: Mask) -> Mask:
    if (found := modal_count(modal)) < FEWEST_MODAL_COHORTS:
        raise FitError(
            f"cstad needs {FEWEST_MODAL_COHORTS} successive cohorts seen on both sides of their "
            f"modal age at death, and found {found}. Widen the ranges or choose another model."
        )
    return modal
