"""The three components' forecast, scenarios and report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import Notice
from cohortlife.models.base import Fitted, Parameter, Report, State
from cohortlife.models.period.base import YearView, trend_warnings
from cohortlife.models.period.indices import Indices
from cohortlife.models.three_component_lee_carter.components import HUMP, NAMES, SENESCENCE
from cohortlife.models.three_component_lee_carter.likelihood import Likelihood, Terms
from cohortlife.tables.components import SHARES

# A hump is weak below this share of mortality at every age, or this share of its index from data.
WEAK_SHARE, WEAK_LEVERAGE = 0.25, 0.5
AROUND_HUMP = (10, 40)
NOTABLE_RISE, HEADROOM = 0.1, np.log(2)


@dataclass(frozen=True, eq=False)
class IndexForecast:
    """The three indices, less any central rise of childhood or the hump.

    In a sum of exponentials a rising term takes over in the end, however small it starts. So
    their paths also stop `HEADROOM` above the highest level that was seen.
    """

    indices: Indices
    horizon: int
    central: Floats
    rises: Floats
    """(component, year): what is taken off the central forecast and off every path."""

    @classmethod
    def of(cls, indices: Indices, view: YearView) -> Self:
        k, start = indices.forecast(view.horizon), view.forecast_start
        rises = np.zeros(k.shape)
        rises[:SENESCENCE, start:] = np.maximum(k[:, start:] - k[:, [start - 1]], 0)[:SENESCENCE]
        return cls(indices, view.horizon, k - rises, rises)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        k = self.indices.simulate(rng, self.horizon, paths) - self.rises
        highest = self.central[:SENESCENCE].max(axis=1, keepdims=True)
        k[:, :SENESCENCE] = np.minimum(k[:, :SENESCENCE], highest + HEADROOM)
        return k


@dataclass(frozen=True, eq=False)
class FittedComponents(Fitted):
    likelihood: Likelihood
    point: Floats
    terms: Terms
    forecast: IndexForecast
    jump_off_factors: Floats

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        view = self.likelihood.view
        total = self.terms.total(self.forecast.simulate(rng, paths))
        return view.complete(total, self.jump_off_factors)

    def state(self) -> State:
        """The shares, as (age, cohort), are for the table of components. No refit reads them."""
        view = self.likelihood.view
        shares = view.by_cohort(self._shares(self.forecast.central))
        return {
            "lambdas": np.array(self.likelihood.lambdas),
            "point": self.point,
            **{f"{SHARES}/{name}": share for name, share in zip(NAMES, shares, strict=True)},
            **self.forecast.indices.state(),
        }

    def parameters(self) -> Sequence[Parameter]:
        view, terms, found = self.likelihood.view, self.terms, []
        for c, (name, k) in enumerate(zip(NAMES, self.forecast.central, strict=True)):
            covered = terms.covers[c]
            found += [
                Parameter(f"alpha_{name}", terms.a[c, covered], "age", view.ages[covered]),
                Parameter(f"beta_{name}", terms.b[c, covered], "age", view.ages[covered]),
                Parameter(f"kappa_{name}", k[: len(view.years)], "year", view.years),
            ]
        return found + self.forecast.indices.parameters([f"kappa_{name}" for name in NAMES])

    def report(self) -> Report:
        likelihood, view = self.likelihood, self.likelihood.view
        leverages = likelihood.leverages(self.point)
        deaths = (self._shares(self.terms.k) * view.weights * view.deaths).sum(axis=(1, 2))
        smoothing = dict(zip(("alpha", "beta"), likelihood.lambdas, strict=True))
        shares = dict(zip(NAMES, (deaths / deaths.sum()).tolist(), strict=True))
        return Report(
            float(leverages.sum()),
            choices={"smoothing": smoothing, **self.forecast.indices.choices()},
            diagnostics={"shares_of_deaths": shares},
            warnings=(
                *self._hump_warnings(leverages),
                *self._rise_warnings(),
                *trend_warnings(self.forecast.indices, view.deaths),
            ),
        )

    def _shares(self, k: Floats) -> Floats:
        rates = self.terms.rates(k)
        return np.asarray(rates / np.maximum(rates.sum(axis=0), 1e-300))

    def _hump_warnings(self, leverages: Floats) -> Iterator[Notice]:
        view = self.likelihood.view
        of_index = leverages[self.likelihood.blocks[HUMP]][-len(view.years) :]
        weights = view.year_weights / view.year_weights.sum()
        shares = self._shares(self.terms.k)[HUMP] @ weights
        # The hump can borrow from its neighbours, so it must also show in the total.
        around = (view.ages >= AROUND_HUMP[0]) & (view.ages <= AROUND_HUMP[1])
        logs = np.log(self.terms.total(self.terms.k)[around]) @ weights
        bulge = -np.expm1(np.linspace(logs[0], logs[-1], len(logs)) - logs)
        is_small = min(shares.max(), bulge.max()) < WEAK_SHARE
        if is_small or of_index[view.year_weights > 0].mean() < WEAK_LEVERAGE:
            yield Notice(
                "weak_hump",
                "The hump of early adulthood is too small, or has too few deaths, to settle its "
                "index, so a ridge holds that steady. Total rates are still fitted, but do not "
                "rely on this component's own level or trend.",
            )

    def _rise_warnings(self) -> Iterator[Notice]:
        for name, rise in zip(NAMES, self.forecast.rises[:, -1], strict=True):
            if rise > NOTABLE_RISE:
                yield Notice(
                    "rising_component_held",
                    f"The {name} component rose over the fitted years. Carried on, it would swamp "
                    "the others, so the forecast holds it at its last level. If the rise lasts, "
                    "rates at its ages will be too low.",
                )
