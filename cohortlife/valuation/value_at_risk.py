"""How far one year of news could raise the value of annuities."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.errors import FitError, InputError, Notice, announce, spans
from cohortlife.fits.joint import JointEstimate
from cohortlife.fits.next_year import NextYear, check_next_year
from cohortlife.fits.replicates import Seed, generator_of, in_batches
from cohortlife.options import FEW_FAULTS, Options
from cohortlife.parallel import Workers, share_out
from cohortlife.valuation.annuities import AnnuityValuer, terms_table
from cohortlife.valuation.life_rates import RatesByPopulation, rates_of_lives
from cohortlife.valuation.terms import Annuity

FEWEST_IN_THE_TAIL = 5
# Far below a bootstrap's, since the years that a model cannot fit may be the extreme ones.
LARGEST_FAILED_SHARE = 0.05
NOTABLE_DRIFT = 0.25
SMALLEST_BATCH = 10  # since each batch begins with two fits from cold


@dataclass(frozen=True, eq=False)
class Revaluations:
    """The outcome of some consecutive replicates."""

    values: Floats
    """(replicate, annuity), without the replicates that failed."""
    failures: Sequence[str]


class ValueAtRisk(Options):
    """Simulate next year's deaths, refit and revalue, `replicates` times."""

    annuities: Annotated[list[Annuity], Field(min_length=1, max_length=200), FEW_FAULTS]
    replicates: int = Field(1000, ge=10, le=50_000)
    level: float = Field(99.5, gt=50, lt=100)
    """The quantile, in percent."""
    seed: Seed
    """Left out, one is drawn and reported."""

    def check(self, fit: JointEstimate) -> list[Notice]:
        """Raise InputError for what is known to fail. It does no fitting."""
        notices = check_next_year(fit)
        for position, annuity in enumerate(self.annuities):
            if annuity.second_life and annuity.second_life.job_id:
                location = f"annuities.{position}.second_life.job_id"
                raise InputError(
                    location,
                    f"{location}: only one fit is carried a year on, so both lives must be on it. "
                    "Leave job_id out; in a fit of several, give `population`.",
                )
        today = self._valuer(fit.projected_rates())
        notices += today.check_table_end()
        if (worthless := np.flatnonzero(today.central() <= 0)).size:
            location = f"annuities.{worthless[0]}"
            message = f"{location}: it pays nothing within the table, so has no capital. Remove it."
            raise InputError(location, message)
        return notices

    def batches(self) -> list[range]:
        return in_batches(self.replicates, smallest=SMALLEST_BATCH)

    def run(
        self, fit: JointEstimate, replicates: range, checkpoint: Callable[[], None] = lambda: None
    ) -> Revaluations:
        """Replicate i depends on the seed and on i alone. `checkpoint` is called before each."""
        next_year, values, failures = NextYear(fit), [], []
        for replicate in replicates:
            checkpoint()
            rng = generator_of(self.seed, replicate)
            try:
                values.append(self._valuer(next_year.draw(rng)).central())
            except (FitError, InputError) as error:
                failures.append(str(error))
        return Revaluations(np.reshape(values, (-1, len(self.annuities))), failures)

    def capital(
        self, fit: JointEstimate, parts: Sequence[Revaluations]
    ) -> tuple[pd.DataFrame, list[Notice]]:
        """A row for each annuity, and any warnings; FitError if too many replicates failed."""
        notices = self._judge_failures([cause for part in parts for cause in part.failures])
        values = np.concatenate([part.values for part in parts])
        best = self._valuer(fit.projected_rates()).central()
        quantiles, errors = harrell_davis(values, self.level / 100)
        table = terms_table(self.annuities).assign(
            best_estimate=best,
            mean=values.mean(axis=0),
            quantile=quantiles,
            capital=quantiles / best - 1,
            monte_carlo_error=errors / best,
        )
        return table, [*notices, *self._judge_tail(), *_judge_drift(values, best, quantiles)]

    def table(self, fit: JointEstimate, workers: Workers = 1) -> pd.DataFrame:
        """Take every step. The table's `attrs` hold the settings."""
        announce(self.check(fit))
        runs = [range(self.replicates)] if workers == 1 else self.batches()
        parts = list(share_out(partial(self.run, fit), runs, workers))
        table, notices = self.capital(fit, parts)
        announce(notices)
        table.attrs.update(self.model_dump(exclude={"annuities"}))
        return table

    def _valuer(self, rates: RatesByPopulation) -> AnnuityValuer:
        return AnnuityValuer(self.annuities, rates_of_lives(self.annuities, rates, {}))

    def _judge_failures(self, failures: Sequence[str]) -> list[Notice]:
        if not failures:
            return []
        count = f"{len(failures)} of {self.replicates} replicates failed"
        cause = f"Most often: {Counter(failures).most_common(1)[0][0]}"
        if len(failures) > LARGEST_FAILED_SHARE * self.replicates:
            raise FitError(f"{count}, too many to judge the tail. Choose another model. {cause}")
        message = f"{count}. If they were extreme years, the capital is too low. {cause}"
        return [Notice("replicates_failed", message)]

    def _judge_tail(self) -> list[Notice]:
        needed = round(FEWEST_IN_THE_TAIL * 100 / (100 - self.level))
        if self.replicates >= needed:
            return []
        message = (
            f"{self.replicates} replicates hardly reach the {self.level:g}% point, so the capital "
            f"and its error tend to be too low. Ask for {needed:,} or more."
        )
        return [Notice("few_replicates", message)]


def harrell_davis(values: Floats, probability: float) -> tuple[Floats, Floats]:
    """The quantile of each column, and its jackknife standard error."""
    from scipy.stats.mstats import hdquantiles, hdquantiles_sd

    quantiles, errors = (
        np.array([estimator(column, [probability])[0] for column in values.T])
        for estimator in (hdquantiles, hdquantiles_sd)
    )
    return quantiles, errors


def _judge_drift(values: Floats, best: Floats, quantiles: Floats) -> list[Notice]:
    """A consistent forecast expects to stay where it is, so the mean should be near today's."""
    means = values.mean(axis=0)
    chance = 3 * values.std(axis=0) / np.sqrt(len(values)) + 1e-9 * best
    drifting = np.abs(means - best) > np.maximum(NOTABLE_DRIFT * (quantiles - means), chance)
    if not drifting.any():
        return []
    message = (
        f"Annuities at positions {spans(np.flatnonzero(drifting))}: refitting moves the value even "
        "on average, and the capital includes that move. Compare `mean` with `best_estimate`; "
        "`quantile` over `mean` leaves it out."
    )
    return [Notice("refit_drifts", message)]
