"""Find years in which the exposures moved to another basis, as they do after a census.

A cohort's exposure changes from one year to the next by its deaths and its usual migration. A jump
beyond that, at many ages at once, is a break unless the deaths jumped with it.
"""

from collections.abc import Iterator

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.flaws import Flaw
from cohortlife.data.surface import Surface

# Cohorts smaller than this, in person-years, change too much by chance to be followed.
LEAST_EXPOSURE = 10
# The widths of the running medians. That over ages passes over a few irregular cohorts.
USUAL_YEARS = 7
SMOOTHED_AGES = 9
# A jump must show at this many consecutive ages, from the age at which few people migrate.
LEAST_AGES = 8
SETTLED_AGE = 45
# A large cohort that enters a group of ages looks like a jump at them all, so they count for less.
WORTH_OF_AN_UNGROUPED_AGE = 0.25
# Jumps are in logs. A break can be spread over two years, so one jump may be only part of it.
LEAST_BREAK = 0.025
LEAST_JUMP = 0.008
STANDARD_ERRORS = 4
LARGEST_REBASE = 0.25
# The rates are compared over this many years on each side.
RATE_YEARS = 8
LEAST_YEARLY_VARIATION = 0.015
# With this many deaths a year, a rebase is thought as likely as a real transfer of lives.
EVEN_ODDS_DEATHS = 4000
EVEN_ODDS_DEATHS_WITH_CHILDREN = 1000
OLDEST_CHILD = 10
# Hard winters move death rates above about this one far more than those below it.
FRAIL_RATE = 0.03
# Until this year borders moved often, and wars and epidemics hide whether the deaths followed.
STABLE_BORDERS_YEAR = 1950


def find_exposure_breaks(surface: Surface) -> list[Flaw]:
    """A flaw for each jump, whose factors put all the years before it on the later basis.

    A break spread over two years gives two flaws, and so does one year that jumps and comes back.
    Where the later basis cannot be trusted, its years are the flaw instead.
    """
    used = surface.weights > 0
    deaths, exposures = (surface.by_year(v * used) for v in (surface.deaths, surface.exposures))
    if len(surface.ages) < LEAST_AGES or len(surface.years) < 4:
        return []
    jumps = _cohort_jumps(deaths, exposures)
    noise = 1.4826 * _median(np.abs(jumps))
    limits = np.fmax(STANDARD_ERRORS * noise, LEAST_JUMP)
    settled = surface.ages >= min(SETTLED_AGE, surface.ages[-1] - 2 * LEAST_AGES)
    worths = np.where(settled, np.maximum(1 / surface.age_widths, WORTH_OF_AN_UNGROUPED_AGE), 0)
    judged = np.zeros(jumps.shape, bool)
    flaws = []
    for core, year in _candidates(jumps, limits, worths):
        if judged[core, year].any():
            continue
        sizes = _linked_jumps(np.where(judged[core], np.nan, jumps[core]), limits[core], year)
        shifts = np.zeros(len(surface.years))
        for column, size in sizes.items():
            shifts[:column] += size
        if np.ptp(shifts) < LEAST_BREAK:
            continue
        band, profile = _extent(jumps[:, year], limits, core)
        if _joins_band(exposures, band.start - 1, sizes):
            band, profile = slice(band.start - 1, band.stop), np.append(profile[0], profile)
        judged[band, list(sizes)] = True
        shape = profile / sizes[year]
        rebased = exposures[band] * np.exp(shape[:, None] * shifts)
        near = slice(max(0, min(sizes) - RATE_YEARS), max(sizes) + RATE_YEARS)
        evidence = _evidence(deaths[band, near], exposures[band, near], rebased[:, near])
        has_children = bool(exposures[band][surface.ages[band] <= OLDEST_CHILD].any())
        prior = _prior(
            deaths[band, near], surface.years[year], np.ptp(shifts), has_children=has_children
        )
        if evidence + prior <= 0:
            continue
        exposures[band] = rebased
        ages = int(surface.ages[band][0]), int(surface.ages[band][-1])
        if _is_doubtful_basis(min(sizes), shifts):
            years = int(surface.years[min(sizes)]), int(surface.years[-1])
            flaws.append(Flaw("odd_exposures", ages, years, float(np.exp(shifts[0]))))
            continue
        for column, size in sizes.items():
            years = int(surface.years[0]), int(surface.years[column - 1])
            factors = tuple(np.exp(shape * size).tolist())
            flaws.append(Flaw("exposure_break", ages, years, float(np.exp(size)), factors=factors))
    return sorted(flaws, key=lambda flaw: (flaw.years, flaw.ages))


def _is_doubtful_basis(first: int, shifts: Floats) -> bool:
    """Whether the years from column `first` are too weak a reason to restate all before them.

    They are if they are the fewer, and follow a jump that no census would bring.
    """
    return bool(abs(shifts[0]) > LARGEST_REBASE and len(shifts) - first < first)


def _cohort_jumps(deaths: Floats, exposures: Floats) -> Floats:
    """The unusual part of the log change in exposure on reaching each (age, year), or NaN.

    A crisis thins the cohorts, so their deaths must be added back; but wrong deaths would then make
    a jump of their own. So a jump counts only as far as it shows both with and without them.
    """
    lives = np.where(exposures >= LEAST_EXPOSURE, exposures, np.nan)
    logs, rates = np.log(lives), deaths / lives
    changes = np.full((2, *lives.shape), np.nan, np.float32)
    changes[:, 1:, 1:] = logs[1:, 1:] - logs[:-1, :-1]
    changes[1, 1:, 1:] += np.minimum(rates[1:, 1:] + rates[:-1, :-1], 10) / 2
    unusual = changes - _running_median(changes, USUAL_YEARS, axis=2)
    plain, net = _running_median(unusual, SMOOTHED_AGES, axis=1)
    return np.clip(plain, np.minimum(net, 0), np.maximum(net, 0)).astype(float)


def _candidates(jumps: Floats, limits: Floats, worths: Floats) -> Iterator[tuple[slice, int]]:
    """Each run of ages that jumped one way in one year, with that year's column, largest first.

    `worths` says how much each age counts toward the least length of a run.
    """
    signs = np.where((np.abs(jumps) > limits[:, None]) & (worths[:, None] > 0), np.sign(jumps), 0)
    years, edges = np.nonzero(np.diff(signs.T, prepend=0, append=0))
    lengths = np.diff(np.append(0, worths.cumsum())[edges])
    long = np.flatnonzero((lengths >= LEAST_AGES) & (np.diff(years) == 0))
    runs = [
        (slice(edges[i], edges[i + 1]), int(years[i])) for i in long if signs[edges[i], years[i]]
    ]
    return iter(sorted(runs, key=lambda run: -abs(jumps[run].sum())))


def _linked_jumps(jumps: Floats, limits: Floats, year: int) -> dict[int, float]:
    """The typical jump of these ages by column, in this year and those nearby that belong to it."""
    columns = range(max(1, year - 2), min(jumps.shape[1], year + 3))
    typical = dict(zip(columns, _median(jumps[:, columns].T).tolist(), strict=True))
    least = min(max(float(_median(limits)), abs(typical[year]) / 5), abs(typical[year]))
    sizes = {column: size for column, size in typical.items() if abs(size) >= least}
    if abs(total := sum(sizes.values())) < least:
        # The exposures came back to their old basis, so the years before must not move at all.
        sizes[min(sizes, key=lambda column: (column == year, column))] -= total
    return sizes


def _extent(jumps: Floats, limits: Floats, core: slice) -> tuple[slice, Floats]:
    """Widen a run to the ages at which its jump is clearly absent, and give the jump at each.

    Ages too sparse or too restless to tell take the jump of their neighbours.
    """
    typical = float(_median(jumps[core]))
    along = jumps * np.sign(typical)
    shown = along > limits
    absent = np.flatnonzero(~shown & (along < abs(typical) / 2) & (along < abs(typical) - limits))
    band = slice(
        absent[absent < core.start].max(initial=-1) + 1,
        absent[absent >= core.stop].min(initial=len(jumps)),
    )
    rows: Ints = np.flatnonzero(shown[band])
    return band, np.interp(np.arange(band.stop - band.start), rows, jumps[band][rows])


def _joins_band(exposures: Floats, row: int, sizes: dict[int, float]) -> bool:
    """Whether the age below a band jumped too, by the years before it alone.

    Where only some ages were rebased, every later cohort jumps on reaching the first of them, so
    the running median takes that for its usual change.
    """
    first = min(sizes)
    start = max(1, first - USUAL_YEARS // 2)
    reached = exposures[row, start : first + 1]
    left = exposures[row - 1, start - 1 : first]
    if row < 1 or start == first or min(reached.min(), left.min()) < LEAST_EXPOSURE:
        return False
    changes = np.log(reached / left)
    return bool((changes[-1] - np.median(changes[:-1])) / sizes[first] > 0.5)


def _prior(deaths: Floats, year: int, size: float, *, has_children: bool) -> float:
    """The log odds that a jump is a break, before the rates are seen.

    Whole nations seldom gain or lose their old people overnight, while pension schemes often do. So
    a jump of the size that a census can bring gets the benefit of the doubt, if it is in a
    large population or takes in children. Any other needs clear evidence.
    """
    if year <= STABLE_BORDERS_YEAR:
        return -10
    yearly = max(deaths.sum() / max(deaths.any(axis=0).sum(), 1), 1)
    even = EVEN_ODDS_DEATHS_WITH_CHILDREN if has_children else EVEN_ODDS_DEATHS
    most = np.interp(size, [0.12, 0.2], [6, 0])
    return float(np.clip(2.5 * np.log(yearly / even), -6, most))


def _evidence(deaths: Floats, exposures: Floats, rebased: Floats) -> float:
    """The log likelihood ratio for smooth rates with the rebased exposures, against those given."""
    rates = deaths.sum(axis=1) / np.maximum(exposures.sum(axis=1), np.finfo(float).tiny)
    years = np.flatnonzero(deaths.any(axis=0))
    if len(years) < 4:
        return -np.inf
    # Where deaths are plentiful, the steadier rates of younger ages are the better witness.
    frail_deaths = deaths[rates > FRAIL_RATE].sum() / len(years)
    weights = 1 / (1 + frail_deaths * LEAST_YEARLY_VARIATION**2 * (rates > FRAIL_RATE))
    totals = weights @ deaths[:, years]
    levels = np.log(totals / ((weights * rates) @ np.stack([exposures, rebased]))[:, years])
    counting = weights**2 @ deaths[:, years] / totals**2
    steps = np.diff(levels)
    scatter = 1.4826 * _median(np.abs(steps - _median(steps)[:, None])).mean() / np.sqrt(2)
    variances = np.maximum(counting + LEAST_YEARLY_VARIATION**2, scatter**2)
    given, mended = _misfit(years, levels, variances)
    return float(given - mended)


def _misfit(years: Ints, levels: Floats, variances: Floats) -> Floats:
    """Minus the log likelihood of each row about a line, by Student's t so as to bear odd years."""
    freedom = 5
    residuals = levels - _median(levels)[:, None]
    for _ in range(6):
        weights = 1 / (freedom * variances + residuals**2)
        weights /= weights.sum(axis=1, keepdims=True)
        times = years - (weights @ years)[:, None]
        centred = levels - (weights * levels).sum(axis=1, keepdims=True)
        slopes = (weights * times * centred).sum(axis=1) / (weights * times**2).sum(axis=1)
        residuals = centred - slopes[:, None] * times
    return np.asarray((freedom + 1) / 2 * np.log1p(residuals**2 / variances / freedom).sum(axis=1))


def _running_median(values: Floats, width: int, axis: int) -> Floats:
    """NaN where the value is, or has under two neighbours. At the ends the window stops moving."""
    values = np.ascontiguousarray(values.swapaxes(0, axis))
    width = min(width, len(values))
    windows = len(values) - width + 1
    ranked = [values[start : start + windows] for start in range(width)]
    counts = sum((~np.isnan(each)).view(np.int8) for each in ranked)
    # A bubble sort of all windows at once, with NaN last, is several times faster than np.sort.
    for rank in range(width // 2 + 1):
        for other in range(width - 1, rank, -1):
            pair = ranked[other - 1], ranked[other]
            ranked[other - 1], ranked[other] = np.fmin(*pair), np.maximum(*pair)
    medians = np.full_like(ranked[0], np.nan)
    for count in range(3, width + 1):
        np.copyto(
            medians, (ranked[(count - 1) // 2] + ranked[count // 2]) / 2, where=counts == count
        )
    nearest = np.clip(np.arange(len(values)) - width // 2, 0, windows - 1)
    return np.asarray(medians[nearest] + 0 * values).swapaxes(0, axis)


def _median(values: Floats) -> Floats:
    """Along the last axis, of the values that are not NaN. numpy's nanmedian is slow, and warns."""
    counts = (~np.isnan(values)).sum(axis=-1, keepdims=True)
    middle = np.concatenate([(counts - 1) // 2, counts // 2], axis=-1)
    return np.asarray(np.take_along_axis(np.sort(values), middle, axis=-1).mean(axis=-1))
