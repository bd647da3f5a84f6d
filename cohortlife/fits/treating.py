"""Decide what a fit does about each flaw in its data, and say what it did."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np

from cohortlife.arrays import Ints, Mask
from cohortlife.data.flaws import SHOCK_KINDS, Flaw
from cohortlife.data.repairs import in_lives, repaired, without_cells
from cohortlife.data.screening.wording import flaw_notices
from cohortlife.data.surface import Surface
from cohortlife.data.treatment import Treatment
from cohortlife.errors import InputError, Notice, spans

FEWEST_TREND_YEARS = 3
RECENT_YEARS = 6

Handling = Literal["repaired", "shock", "unweighted", "kept"]


@dataclass(frozen=True, eq=False)
class TreatedData:
    """Observed cells and their flaws, under a treatment that has nothing left to choose."""

    observed: Surface
    treatment: Treatment

    @cached_property
    def repaired(self) -> Surface:
        """With the flaws taken out and the dispersion divided out, but with the shocks."""
        surface = repaired(self.observed, filter(self._is_repaired, self._flaws))
        return in_lives(surface, float(self.treatment.dispersion or 1))

    @cached_property
    def shock_ages(self) -> dict[int, tuple[int, int]]:
        """The first and last age that each shock year affects: all, unless screening saw a band."""
        surface, shocks = self.repaired, self.treatment.shocks
        first, last = int(surface.ages[0]), int(surface.ages[-1])
        years = np.intersect1d(shocks.years, surface.weighted_years) if shocks else np.empty(0)
        ages = dict.fromkeys(years.astype(int).tolist(), (first, last))
        for flaw in self._flaws:
            if flaw.kind in SHOCK_KINDS:
                band = min(max(flaw.ages[0], first), last), max(min(flaw.ages[1], last), first)
                ages |= dict.fromkeys(ages.keys() & _years_of(flaw), band)
        return ages

    @cached_property
    def for_the_trend(self) -> Surface:
        """What the model sees."""
        surface = self.repaired
        if not self.shock_ages:
            return surface
        struck: Mask = np.zeros(surface.deaths.shape, bool)
        ages = surface.ages[:, None]
        for year, (first, last) in self.shock_ages.items():
            struck |= (surface.cell_years == year) & (ages >= first) & (ages <= last)
        return without_cells(surface, struck)

    def findings(self, used_years: Ints) -> list[dict[str, Any]]:
        """Each flaw and its handling as JSON, given the years that had weight in the fit."""
        return [
            {"kind": flaw.kind, "ages": list(flaw.ages), "years": list(flaw.years)}
            | {"cohorts": flaw.cohorts and list(flaw.cohorts), "size": flaw.size, "handling": how}
            for flaw, how in self._handled(used_years)
        ]

    def warnings(self, used_years: Ints) -> Iterator[Notice]:
        """Shocks have two codes of their own, whatever their cause."""
        handled = list(self._handled(used_years))

        def flaws(handling: Handling) -> list[Flaw]:
            return [flaw for flaw, how in handled if how == handling]

        yield from flaw_notices(flaws("repaired"), treated=True)
        for notice in flaw_notices(flaws("shock"), treated=True):
            yield replace(notice, code="shock_set_aside")
        shocks = [flaw for flaw in flaws("kept") if flaw.kind in SHOCK_KINDS]
        recent = [flaw for flaw in shocks if flaw.years[1] > used_years[-1] - RECENT_YEARS]
        for notice in flaw_notices(recent):
            yield Notice("recent_shock", f"The forecast takes a shock for trend. {notice.message}")
        yield from flaw_notices(flaw for flaw in flaws("kept") if flaw not in recent)
        yield from self._partly_weighted(shocks)

    @property
    def _flaws(self) -> tuple[Flaw, ...]:
        return self.observed.flaws or ()

    def _is_repaired(self, flaw: Flaw) -> bool:
        if flaw.kind == "too_few_deaths" and self.observed.year_weights.keys() & _years_of(flaw):
            return False  # the caller has judged those years
        has_repair = flaw.kind not in (*SHOCK_KINDS, "dispersion", "level_break")
        return has_repair and self.treatment.flaws == "repair"

    def _handled(self, used_years: Ints) -> Iterator[tuple[Flaw, Handling]]:
        """A flaw of several years comes in parts, if they were handled differently."""
        for flaw in self._flaws:
            is_divided = flaw.kind == "dispersion" and self.treatment.dispersion not in (None, 1)
            if is_divided or self._is_repaired(flaw):
                yield flaw, "repaired"
            elif flaw.kind in (*SHOCK_KINDS, "too_few_deaths", "too_many_deaths"):
                yield from self._by_year(flaw, used_years)
            else:
                yield flaw, "kept"

    def _by_year(self, flaw: Flaw, used_years: Ints) -> Iterator[tuple[Flaw, Handling]]:
        def handling(year: int) -> Handling:
            if year in self.shock_ages:
                return "shock"
            return "kept" if year in used_years else "unweighted"

        for how, run in groupby(_years_of(flaw), handling):
            years = list(run)
            yield replace(flaw, years=(years[0], years[-1])), how

    def _partly_weighted(self, shocks: Sequence[Flaw]) -> Iterator[Notice]:
        weights = self.observed.year_weights
        if years := [y for flaw in shocks for y in _years_of(flaw) if weights.get(y, 1) < 1]:
            yield Notice(
                "shock_partly_weighted",
                f"The shock of {spans(years)} has a weight between 0 and 1. That is not the share "
                "of it that lasts: in a large population a small weight can move the forecast as "
                "far as a full one. To say how long it lasts, give `shocks` with a `half_life`.",
            )


def resolved_treatment(asked: Treatment, observed: Surface) -> Treatment:
    """Put what screening found in place of `detect` and `estimate`."""
    flaws, dispersion, shocks = observed.flaws or (), asked.dispersion, asked.shocks
    if dispersion == "estimate":
        dispersion = next((flaw.size for flaw in flaws if flaw.kind == "dispersion"), 1.0)
    if observed.is_scaled and dispersion not in (None, 1):
        raise InputError(
            "dispersion",
            "These amounts were scaled when their records were read, and `dispersion` would scale "
            "them a second time. Leave it out.",
        )
    treatment = Treatment(flaws=asked.flaws, dispersion=dispersion)
    if shocks is None or shocks.years != "detect":
        return treatment.model_copy(update={"shocks": shocks})
    seen = set(TreatedData(observed, treatment).repaired.weighted_years.tolist())
    years = seen & {y for flaw in flaws if flaw.kind in SHOCK_KINDS for y in _years_of(flaw)}
    if len(seen - years) < FEWEST_TREND_YEARS:
        years = set()  # no trend would be left, so they stay in it, with a warning
    shocks = shocks.model_copy(update={"years": tuple(sorted(years))})
    return treatment.model_copy(update={"shocks": shocks})


def _years_of(flaw: Flaw) -> range:
    return range(flaw.years[0], flaw.years[1] + 1)
