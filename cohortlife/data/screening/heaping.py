"""Ages that were rounded to multiples of five or ten."""

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.flaws import Flaw
from cohortlife.data.screening.departures import (
    ADULT_AGE,
    age_curve,
    deviate,
    ends,
    ratio,
    running_totals,
    support,
    supported_run,
    totals_by,
    used_counts,
)
from cohortlife.data.surface import Surface

# The smallest peaks that count. Exposures differ more from age to age than rates do.
PEAK_IN_RATES, PEAK_IN_EXPOSURES = 1.05, 1.15
CELL_VARIATION, STANDARD_ERRORS = 0.04, 5.5
FEWEST_PEAKS, MOST_PERIODS = 3, 4
NEIGHBOURS = np.array([[-2], [-1], [1], [2]])


def find_heaping(surface: Surface) -> list[Flaw]:
    """Runs of years in which most round ages stand out from the two ages on each side."""
    deaths, exposures = used_counts(surface)
    ages = surface.ages
    curve = age_curve(deaths.sum(axis=1), exposures.sum(axis=1), ages, degree=4)
    flaws: list[Flaw] = []
    while len(flaws) < MOST_PERIODS:
        expected = exposures * curve[:, None]
        # Heaped deaths raise the rates at round ages, and heaped exposures lower them.
        found = _heaps(deaths, expected, ages, PEAK_IN_RATES, 1)
        found = found or _heaps(deaths, expected, ages, PEAK_IN_RATES, -1)
        in_rates = found is not None
        found = found or _heaped_alike(expected, ages)
        if found is None:
            break
        rows, years, size = found
        factors = (
            _factors(deaths[:, years].sum(axis=1), exposures[:, years].sum(axis=1), ages, rows)
            if in_rates
            else np.ones(len(ages[rows]))
        )
        flaws.append(
            Flaw(
                "age_heaping",
                ends(ages[rows]),
                ends(surface.years[years]),
                size,
                factors=tuple(factors.tolist()),
            )
        )
        deaths[:, years] = exposures[:, years] = 0
    return sorted(flaws, key=lambda flaw: flaw.years)


def _heaped_alike(counts: Floats, ages: Ints) -> tuple[slice, slice, float] | None:
    """Heaps in the exposures that the deaths share, which leave the rates right."""
    # Against the larger of the two adjacent ages, a step of entrants is no peak.
    rows = np.flatnonzero(ages[1:-1] % 5 == 0) + 1
    level = counts.copy()
    level[rows] = np.maximum(counts[rows - 1], counts[rows + 1]) * (counts[rows] > 0)
    found = _heaps(counts, level, ages, PEAK_IN_EXPOSURES, 1)
    if found is None:
        return None
    # A scheme's large intakes make peaks too, but at few ages, and a year later they have moved.
    heaped, years, _ = found
    lasting = years.stop - years.start >= min(3, counts.shape[1])
    return found if lasting and len(ages[heaped]) >= 25 else None


def _heaps(
    counts: Floats, base: Floats, ages: Ints, least: float, sign: int
) -> tuple[slice, slice, float] | None:
    """The rows and years in which `counts` over `base` peak (or dip, by `sign`) at round ages."""
    inner = np.arange(2, len(ages) - 2)
    for unit in (5, 10):
        rows = inner[(ages[inner] % unit == 0) & (ages[inner] >= ADULT_AGE) & (ages[inner] <= 100)]
        if len(rows) < FEWEST_PEAKS:
            continue
        around, base_around = (values[rows + NEIGHBOURS] for values in (counts, base))
        whole = (base_around > 0).all(axis=0) & (base[rows] > 0)
        share = ratio(base[rows], base_around.sum(axis=0)) * whole
        peaks, behind = counts[rows] * whole, around.sum(axis=0) * whole
        # Given the deaths in five ages, those at the middle one are binomial.
        chance = share / (1 + share)
        due = (peaks + behind) * chance
        variance = due * (1 - chance) + (CELL_VARIATION * due) ** 2
        years = _clearest_years(sign * (peaks - due).sum(axis=0), variance.sum(axis=0))
        if years is None:
            continue
        size = float(ratio(peaks[:, years].sum(), due[:, years].sum()))
        years = supported_run(support(peaks.sum(axis=0), due.sum(axis=0), size))
        found, usual = peaks[:, years].sum(axis=1), due[:, years].sum(axis=1)
        heaped = supported_run(support(found, usual, np.sqrt(size)))
        found, usual = found[heaped], usual[heaped]
        if not _at_most_ages(found, usual, sign, least):
            continue
        size = float(
            ratio(found.sum(), usual.sum()) if sign > 0 else usual.sum() / max(found.sum(), 0.5)
        )
        # That is the excess over the mean of five ages. A heap on ten draws on ten.
        size = min(size, 5)
        size = 4 * unit * size / (4 * size + (unit - 1) * (5 - size))
        first, last = ends(rows[heaped])
        seen = np.flatnonzero(due.any(axis=0)[years]) + years.start
        reach = 2 if unit == 5 else 5
        return slice(max(first - reach, 0), last + reach + 1), slice(seen[0], seen[-1] + 1), size
    return None


def _clearest_years(excess: Floats, variance: Floats) -> slice | None:
    """The run of years whose excess is the most standard errors, if that is beyond chance."""
    sums, spreads = (
        totals - totals[:, None] for totals in running_totals(np.stack([excess, variance]))
    )
    scores = sums * (spreads > 0) / np.sqrt(np.abs(spreads) + 1)
    start, stop = np.unravel_index(scores.argmax(), scores.shape)
    return slice(int(start), int(stop)) if scores[start, stop] > STANDARD_ERRORS else None


def _at_most_ages(found: Floats, usual: Floats, sign: int, least: float) -> bool:
    """Whether the peaks remain without the clearest third, which may be odd for other reasons."""
    order = np.argsort(sign * deviate(found, usual))
    order = order[usual[order] > 0]
    rest = order[: len(order) * 2 // 3]
    total, due = found[rest].sum(), usual[rest].sum()
    clear = sign * deviate(total, due) > 2 and sign * (total - due * least**sign) > 0
    return bool(len(order) >= FEWEST_PEAKS and clear)


def _factors(deaths: Floats, exposures: Floats, ages: Ints, rows: slice) -> Floats:
    """Each age's rate over a smooth one that keeps the deaths of every ten ages."""
    deaths, exposures, ages = deaths[rows], exposures[rows], ages[rows]
    smooth = exposures * age_curve(deaths, exposures, ages, degree=min(4, len(ages) // 10))
    # Ten ages hold each last digit once. Two such windows, an age apart, are centred.
    totals = running_totals(np.stack([deaths, smooth]))
    starts = (np.arange(len(ages)) - np.array([[5], [4]])).clip(0, len(ages) - 10)
    smooth *= ratio(*(totals[:, starts + 10] - totals[:, starts]).sum(axis=1))
    # An age with few deaths takes the factor of all ages with its last digit.
    digits = ages % 10
    by_digit = ratio(totals_by(digits, deaths, 10) + 1, totals_by(digits, smooth, 10) + 1)
    return ratio(deaths + 100 * by_digit[digits], smooth + 100)
