"""Warn of data that can be used, but may be wrong."""

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data.surface import Surface
from cohortlife.errors import Notice, spans

# First age, last age, and the crude rates that no human population goes below or above.
PLAUSIBLE_RATES = ((5, 59, 1e-5, 0.1), (60, 89, 1e-3, 0.6))
FEWEST_DEATHS_TO_JUDGE = 25
FEWEST_AGES, SMALLEST_EXPOSURE = 5, 1000
# Departures from the neighbouring cohorts, in logs.
SHARP_KINK, SLIGHT_KINK, RATE_GAP = 0.15, 0.05, 0.05
USUAL_KINKS, STANDARD_ERRORS = 5, 8


def suspicions(surface: Surface) -> list[Notice]:
    return [*_implausible_rates(surface), *_irregular_cohorts(surface)]


def _implausible_rates(surface: Surface) -> list[Notice]:
    for first, last, lowest, highest in PLAUSIBLE_RATES:
        rows = (surface.ages >= first) & (surface.ages <= last)
        died, lived = surface.deaths[rows].sum(), surface.exposures[rows].sum()
        too_high = died > max(highest * lived, FEWEST_DEATHS_TO_JUDGE)
        if not (too_high or lowest * lived > max(died, FEWEST_DEATHS_TO_JUDGE)):
            continue
        found = f"The death rate at ages {spans(surface.ages[rows])} is {died / lived:.2g}"
        if too_high:
            advice = "If the exposures are in thousands, multiply them by 1,000."
        else:
            advice = "Check that the deaths are complete, and that both are in units of one."
        side = "above" if too_high else "below"
        message = f"{found}, far {side} that of any population. {advice}"
        return [Notice("implausible_death_rates", message)]
    return []


def _irregular_cohorts(surface: Surface) -> list[Notice]:
    """Where births changed suddenly, exposures that assume even births over a year are wrong.

    A sharp kink in the exposures is enough. A slight one counts if the rates stand out as well.
    """
    kinks = _kinks(surface)
    if not kinks.any():
        return []
    # In a lumpy population, such as a pension scheme, every cohort differs from the next.
    kinks[kinks < USUAL_KINKS * np.median(kinks[kinks > 0])] = 0
    near_a_kink = np.convolve(kinks > SLIGHT_KINK, np.ones(3), "same") > 0
    distorted = near_a_kink & _rates_stand_out(surface)
    suspect = distorted | (kinks > SHARP_KINK)
    if not suspect.any():
        return []
    evidence = (
        f"The death rates of {spans(surface.cohorts[distorted])} stand out too, which suggests "
        "miscounted exposures; do not take that for a true cohort effect."
        if distorted.any()
        else "Their death rates do not stand out, so the source may have allowed for it."
    )
    message = (
        f"The exposures of the cohorts {spans(surface.cohorts[suspect])} are out of line with "
        f"their neighbours, as after a sudden change in births. {evidence}"
    )
    return [Notice("irregular_cohorts", message)]


def of_neighbour(values: Floats, step: int) -> Floats:
    """The value of the cohort born `step` years later, or NaN."""
    reach = abs(step)
    padded = np.pad(values, ((0, 0), (reach, reach)), constant_values=np.nan)
    return padded[:, reach + step : reach + step + values.shape[1]]


def _kinks(surface: Surface) -> Floats:
    """How far each cohort's log exposure lies from its neighbours' mean, at the median age."""
    large = (surface.exposures >= SMALLEST_EXPOSURE) & (surface.ages[:, None] < 90)
    logs = np.log(np.where(large, surface.exposures, np.nan))
    gaps = logs - (of_neighbour(logs, -1) + of_neighbour(logs, 1)) / 2
    judged = np.isfinite(gaps).sum(axis=0) >= FEWEST_AGES
    kinks = np.zeros(len(surface.cohorts))
    if judged.any():
        kinks[judged] = np.abs(np.nanmedian(gaps[:, judged], axis=0))
    return kinks


def _rates_stand_out(surface: Surface) -> Mask:
    """Compare deaths at ages 40-89, which wars spare, with those of two cohorts on each side."""
    rows = (surface.ages >= 40) & (surface.ages < 90)
    deaths, exposures = surface.deaths[rows], surface.exposures[rows]
    rates = deaths / np.where(exposures > 0, exposures, np.nan)
    expected = exposures * np.mean([of_neighbour(rates, step) for step in (-2, -1, 1, 2)], axis=0)
    compared = expected > 0
    died, expected_total = (
        np.where(compared, values, 0).sum(axis=0) for values in (deaths, expected)
    )
    least = np.maximum(RATE_GAP * expected_total, STANDARD_ERRORS * np.sqrt(expected_total))
    return np.asarray(
        (np.abs(died - expected_total) > least) & (compared.sum(axis=0) >= FEWEST_AGES)
    )
