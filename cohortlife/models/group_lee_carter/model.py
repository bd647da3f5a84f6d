"""The options of `group_lee_carter`, what it refuses, and the steps of its fit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import InputError, about_population
from cohortlife.models.base import JointProblem, Problem, State, nested, within
from cohortlife.models.group_lee_carter.cells import GroupCells
from cohortlife.models.group_lee_carter.fitted import FittedGroup, GroupEstimate, GroupPart
from cohortlife.models.group_lee_carter.forecast import GroupForecaster, GroupIndices
from cohortlife.models.group_lee_carter.likelihood import GroupLikelihood
from cohortlife.models.group_lee_carter.structures import (
    NESTED,
    STRUCTURES,
    TWO_COMMON_AGE_EFFECTS,
    GroupStructure,
)
from cohortlife.models.joint import JointModel, with_peers
from cohortlife.models.period.base import FEWEST_AGES, PeriodModel, YearView
from cohortlife.models.period.indices import check_order_count, fewest_values
from cohortlife.models.period.li_lee import FEWEST_YEARS
from cohortlife.models.period.renshaw_haberman import RenshawHaberman

StructureName = Literal[
    "stratified",
    "common_factor",
    "three_way",
    "joint_k",
    "common_age_effect",
    "augmented",
    "relative",
]


class GroupLeeCarter(JointModel, PeriodModel):
    """Lee-Carter models of several populations, in one Poisson likelihood."""

    name: Literal["group_lee_carter"] = "group_lee_carter"
    structure: StructureName = "augmented"
    """What the populations share. `augmented` has a common trend, from which each population's
    departure fades."""
    components: Annotated[int, Field(ge=1, le=2)] = 1
    """How many shared age patterns `common_age_effect` has."""
    nested: bool = False
    """Give `augmented` a fading term for each sex, besides the one for each population."""
    index_model: Literal["random_walk", "cointegrated"] = "random_walk"
    """How `common_age_effect` and `relative` forecast the populations' own indices: as correlated
    walks, each with its drift, or with gaps from the reference population that are AR(1)."""
    reference_population: Annotated[str, Field(max_length=200)] | None = None
    """The population that the others follow under `relative` or `cointegrated`: its name, or
    `peers.0` for the first peer. Left out, it is the one with the most deaths."""

    summary = "Lee-Carter for several populations that share a trend or an age pattern."

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        own_walks = self.structure in ("common_age_effect", "relative")
        if self.components > 1 and self.structure != "common_age_effect":
            raise ValueError("two components need the structure common_age_effect")
        if self.nested and self.structure != "augmented":
            raise ValueError("nested needs the structure augmented")
        if self.index_model == "cointegrated" and not own_walks:
            raise ValueError("cointegrated needs the structure common_age_effect or relative")
        if self.reference_population is not None and not self._has_reference:
            raise ValueError(
                "reference_population needs the structure relative or the index_model cointegrated"
            )
        if self.structure == "common_age_effect" and self.period_order != "random_walk":
            raise ValueError("common_age_effect takes index_model, and no period_order")
        return self

    @property
    def _has_reference(self) -> bool:
        return self.structure == "relative" or self.index_model == "cointegrated"

    @property
    def _declared(self) -> GroupStructure:
        if self.components > 1:
            return TWO_COMMON_AGE_EFFECTS
        return NESTED if self.nested else STRUCTURES[self.structure]

    @property
    def _reference_model(self) -> RenshawHaberman:
        return RenshawHaberman(period_order=self.period_order)

    def default_window(self, surface: Surface) -> Window:
        if self.structure == "relative":
            return self._reference_model.default_window(surface)
        return super().default_window(surface)

    def check_together(self, joint: JointProblem) -> None:
        everyone, tabled = with_peers(joint), len(joint.problems)
        if len(everyone.problems) == 1:
            self.check(joint.problems[0])
        check_order_count(self.period_order, 1)
        structure = self._declared
        cells = GroupCells.choose(everyone.problems, tabled, structure)
        for at, (name, view) in enumerate(zip(everyone.names, cells.views, strict=True)):
            with about_population(name):
                self.require("ages with deaths", int(view.deaths.any(axis=1).sum()), FEWEST_AGES)
                years = int(view.deaths.any(axis=0).sum())
                needed = max(FEWEST_YEARS, fewest_values(self.period_order))
                self.require("years with weight and deaths", years, needed)
                if at < tabled:
                    PeriodModel.check(self, joint.problems[at])
                    self.require_deaths_at_each_age(view, structure.own_age_vectors)
                    self.require_linked_ages(joint.problems[at].surface)
        pooled = replace(cells.views[0], deaths=cells.deaths.sum(axis=0))
        self.require_deaths_at_each_age(pooled, 1 + self.components)
        if self.nested:
            _require_two_of_each_sex(cells.sexes)
        if self._has_reference:
            at = self._reference(everyone)
            if self.structure == "relative":
                with about_population(everyone.names[at]):
                    self._reference_model.check(everyone.problems[at])

    def fit_together(
        self, joint: JointProblem, start: Sequence[State] | None = None
    ) -> FittedGroup:
        everyone, tabled = with_peers(joint), len(joint.problems)
        before = start[0] if start else None
        members = list(range(len(everyone.problems)))
        state: dict[str, Any] = {}
        choices: dict[str, Any] = {}
        leader = reference = None
        multiplier: Floats | float = 1.0
        jump_off: Floats | float = 1.0
        if self._has_reference:
            leader = int(before["leader"][0]) if before else self._reference(everyone)
            state["leader"] = np.array([leader])
            choices["reference_population"] = everyone.names[leader]
        if leader is not None and self.structure == "relative":
            problem = everyone.problems[leader]
            with about_population(everyone.names[leader]):
                reference = self._reference_model.fit(problem, _part("reference", before))
            multiplier, jump_off = self._by_year_and_jump_off(problem, reference.rates)
            state |= nested("reference", reference.state())
            members.remove(leader)
            leader = None
        rows = [members.index(at) if at in members else None for at in range(tabled)]
        with_tables = tabled - rows.count(None)
        problems = [everyone.problems[at] for at in members]
        cells = GroupCells.choose(problems, with_tables, self._declared)
        likelihood = GroupLikelihood(self._declared, cells, multiplier)
        found = likelihood.maximise(_part("vectors", before))
        indices = GroupIndices.fit(
            likelihood,
            found.vectors,
            with_tables,
            before,
            period_order=self.period_order,
            deviations_revert=self.structure == "augmented" or self.index_model == "cointegrated",
            leader=leader,
        )
        for series in indices.series.values():
            state |= series.state()
        trends = [reference.forecaster.period] if reference else indices.series.values()
        if self.period_order != "random_walk":
            choices |= next(iter(trends)).choices()
        forecaster = GroupForecaster(likelihood, found.vectors, indices, self.jump_off, reference)
        state |= nested("vectors", found.vectors)
        group = GroupEstimate(forecaster, rows, jump_off, state, choices)
        converged = found.converged and (reference is None or reference.converged)
        parts = [
            GroupPart(group.rates(at, forecaster.central), converged, group, at, problem.surface)
            for at, problem in enumerate(joint.problems)
        ]
        return FittedGroup(parts, group)

    def _reference(self, everyone: JointProblem) -> int:
        """The position of the population that the others follow."""
        names, surfaces = everyone.names, [problem.surface for problem in everyone.problems]
        if self.reference_population is None:
            return max(range(len(names)), key=lambda at: (_standing(surfaces[at]), names[at]))
        if self.reference_population not in names:
            raise InputError(
                "model.reference_population",
                f"No population is named {self.reference_population!r}. Choose from "
                f"{', '.join(map(repr, names))}.",
            )
        return names.index(self.reference_population)

    def _by_year_and_jump_off(self, problem: Problem, rates: Floats) -> tuple[Floats, Floats]:
        """The reference's rates as (age, year), and its own jump-off factors as (age, cohort)."""
        surface, view = problem.surface, YearView.of(problem)
        by_year = surface.by_year(rates[:, : len(surface.cohorts)])
        factors = view.jump_off_factors(by_year, self.jump_off)
        return by_year, view.jump_off(np.ones(rates.shape), factors)


def _standing(surface: Surface) -> tuple[bool, float]:
    """Size in deaths. A peer that lacks some ages or the last year ranks below all that do not."""
    seen = surface.by_year(surface.observed)
    is_whole = seen.any(axis=1).all() and seen[:, -1].any()
    return bool(is_whole), float(np.vdot(surface.weights, surface.deaths))


def _part(name: str, state: State | None) -> State | None:
    return None if state is None else within(name, state)


def _require_two_of_each_sex(sexes: Sequence[str]) -> None:
    counts = Counter(sexes)
    if len(counts) < 2 or min(counts.values()) < 2:
        found = " and ".join(f"{count} {sex}" for sex, count in sorted(counts.items()))
        raise InputError(
            "model.nested",
            "nested tells a sex's term from the common one and from a population's own, so it "
            f"needs two sexes with two or more populations each, and there are {found}. Add "
            "populations or peers, or turn nested off.",
        )
