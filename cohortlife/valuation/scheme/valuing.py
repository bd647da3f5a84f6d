"""Check a scheme against its projections, then value it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints
from cohortlife.data.members.reading import Members
from cohortlife.data.members.statuses import STATUSES
from cohortlife.errors import InputError, Notice
from cohortlife.valuation.annuities import NOTABLE_LOSS, REFUSED_LOSS
from cohortlife.valuation.life_rates import RatesByPopulation
from cohortlife.valuation.scheme import coverage
from cohortlife.valuation.scheme.benefits import Benefits, benefits_of
from cohortlife.valuation.scheme.lives import classify
from cohortlife.valuation.scheme.mortality import (
    CENTRAL,
    CONTINUED,
    STRESSED,
    ClassSurvival,
    SchemeMortality,
)
from cohortlife.valuation.scheme.pairing import have_one_future, pair_scenarios
from cohortlife.valuation.scheme.parts import Parts
from cohortlife.valuation.scheme.result import Valuation
from cohortlife.valuation.scheme.schedule import DISCOUNTED, MEASURES, PAID, TIME_WEIGHTED
from cohortlife.valuation.scheme.settings import SEXES, SchemeSettings

MOST_GROUPS_WITH_INTERVALS = 20
"""Each is valued apart in every scenario, which takes time."""


@dataclass(frozen=True, eq=False, repr=False)
class Scheme:
    """A scheme that `check_scheme` has passed: there are rates for every member and spouse."""

    members: Members
    benefits: Benefits
    curves: ClassSurvival
    warnings: tuple[Notice, ...]

    def value(self, checkpoint: Callable[[], None] = lambda: None) -> Valuation:
        curves, splits = replace(self.curves, kept_qx={}), self._splits()
        sizes = {"status": len(STATUSES), "group": len(self.members.group_names) + 1}
        segments = np.ravel_multi_index(tuple(splits.values()), [sizes[by] for by in splits])
        parts = Parts(self.benefits, curves, segments, checkpoint)
        rows, notices = pair_scenarios(parts)
        count = 1 + (len(next(iter(rows.values()))) if rows else 0)
        years = curves.years if curves.lives.classes else 1
        own, spouses = np.zeros((2, len(self.members), len(MEASURES), CONTINUED + 1))
        by_sex, payments = np.zeros((count, len(SEXES))), np.zeros((count, years))
        present_values = np.zeros(years)
        split_totals = {by: np.zeros((count, sizes[by])) for by in splits}
        for positions, totals in parts:
            valuer, central = totals.valuer, totals.central()[..., 0]
            own[positions, :, : valuer.central.shape[-1]] = valuer.own_values
            spouses[positions, :, : valuer.central.shape[-1]] = valuer.spouse_values
            flows = [(central[:, DISCOUNTED].sum(axis=1)[None], central[:, PAID].sum(axis=0)[None])]
            flows += [totals.scenarios(rows)] if rows else []
            liabilities, paid = map(np.concatenate, zip(*flows, strict=True))
            by_sex += liabilities
            payments[:, : paid.shape[1]] += paid
            present_values[: paid.shape[1]] += central[:, DISCOUNTED].sum(axis=0)
            for by, codes in splits.items():
                split_totals[by][:, codes[positions[0]]] += liabilities.sum(axis=1)
        if rows and "group" not in splits:
            message = (
                f"The list has more than {MOST_GROUPS_WITH_INTERVALS} groups, so the totals by "
                "group have no intervals."
            )
            notices.append(Notice("groups_without_intervals", message))
        years = int(payments.nonzero()[1].max(initial=0)) + 1
        return Valuation(
            self._member_table(own + spouses, spouses),
            by_sex,
            payments[:, :years],
            present_values[:years],
            curves.settings.model_dump(mode="json"),
            (*self.warnings, *_check_table_end(curves, own + spouses), *notices),
            descriptions={k: each.projection.description for k, each in curves.mortality.items()},
            _split_totals=split_totals,
        )

    def _splits(self) -> dict[str, Ints]:
        """Each member's column in `Valuation._split_totals`."""
        splits, groups = {"status": self.benefits.statuses}, len(self.members.group_names)
        if groups <= MOST_GROUPS_WITH_INTERVALS:
            splits["group"] = self.members.groups % (groups + 1)  # so that NO_GROUP is last
        return splits

    def _member_table(self, values: Floats, for_spouses: Floats) -> pd.DataFrame:
        """Both are (member, measure, central curve)."""
        members, liability = self.members, values[:, DISCOUNTED, CENTRAL]
        timed = values[:, TIME_WEIGHTED, CENTRAL]
        return pd.DataFrame(
            {
                "id": members.ids,
                "sex": np.where(members.is_male, "male", "female"),
                "age": self.benefits.ages,
                "pension": members.pensions,
                "deferral": self.benefits.deferrals,
                "liability": liability,
                "spouse_liability": for_spouses[:, DISCOUNTED, CENTRAL],
                "duration": timed / np.where(liability > 0, liability, np.nan),
                "stressed_liability": values[:, DISCOUNTED, STRESSED],
                "status": np.array(STATUSES, object)[self.benefits.statuses],
                "group": members.group_labels,
            }
        )


def check_scheme(
    members: Members,
    fits: Mapping[str, RatesByPopulation],
    settings: SchemeSettings,
    location: str = "projections",
) -> Scheme:
    """Refuse a scheme that the projections cannot value, or return it ready to be valued.

    `fits` holds the one that was given for each key, such as `male` or `ill_health.male`.
    `location` is the caller's name for them, which refusals use.
    """
    projections = {k: coverage.rates_of_key(held, k, f"{location}.{k}") for k, held in fits.items()}
    if have_one_future(list(projections.values())):
        settings = settings.model_copy(update={"pairing": "index"})
    benefits, notices = benefits_of(members, settings)
    lives, youngest = classify(members, benefits, projections, settings), dict[str, int]()
    for life in lives.classes:
        for key, age in life.first_ages.items():
            youngest[key] = min(age, youngest.get(key, age))
    mortality = {
        key: SchemeMortality(key, projection, settings, youngest[key] + settings.age_rating)
        for key, projection in projections.items()
        if key in youngest
    }
    curves = ClassSurvival(lives, mortality, settings)
    coverage.require_lives(members, benefits, curves, location)
    coverage.require_few_curves(curves)
    notices += [n for each in mortality.values() for n in coverage.projection_notices(each)]
    if unused := [key for key in projections if key not in youngest and key not in SEXES]:
        message = f"No member or spouse follows the rates given for {', '.join(unused)}."
        notices.append(Notice("unused_rates", message))
    return Scheme(members, benefits, curves, (*members.warnings, *notices))


def _check_table_end(curves: ClassSurvival, values: Floats) -> list[Notice]:
    """Nobody outlives a table, so one that stops early undervalues the scheme."""
    if not curves.ends_early:
        return []
    totals = values[:, DISCOUNTED].sum(axis=0)
    loss = 1 - totals[CENTRAL] / totals[CONTINUED] if totals[CONTINUED] else 0
    used = [curves.mortality[key] for key in {life.key for life in curves.lives.classes}]
    shortest = min(used, key=lambda each: (not each.ends_early, each.last_age, each.key))
    cause = (
        f"A table ends at age {shortest.last_age}, which leaves out {loss:.1%} of the liability. "
        f"{shortest.projection.central.for_older_ages}."
    )
    if loss > REFUSED_LOSS:
        raise InputError("closure", cause)
    return [Notice("table_ends_early", cause)] if loss > NOTABLE_LOSS else []
