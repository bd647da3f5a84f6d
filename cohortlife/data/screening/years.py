"""Find years whose mortality is out of line, at all ages or in a band of them.

Each band's series is searched for runs of odd years and for lasting steps. Then every band is asked
how far it departs in the years that any of them found, which tells the ages that were affected.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.flaws import Flaw, FlawKind
from cohortlife.data.screening.bands import (
    FIRST_PANDEMIC_YEAR,
    LAST_AFTERMATH_YEAR,
    LAST_PEAK_YEAR,
    BandSeries,
)
from cohortlife.data.screening.departures import used_counts
from cohortlife.data.screening.year_runs import (
    CLEAR,
    CLEAR_IN_THE_LAST_YEAR,
    DOUBT_OF_A_TURN,
    LONGEST_RUN_AT_AN_END,
    SUPPORTING,
    SUPPORTING_SHARE,
    ScreenedBand,
)
from cohortlife.data.surface import Surface
from cohortlife.options import OLDEST_AGE

BAND_STARTS = (0, 1, 15, 30, 45, 60, 75, 90, OLDEST_AGE + 1)
ADULT_AGES, FEWEST_ADULT_AGES = (45, OLDEST_AGE), 10
# The young vary more, through accidents, drugs and new diseases.
YOUNG_VOLATILITY = 2.0
# The smallest departure, in logs, that counts: of all adults, in an older band, in a younger one.
SMALLEST_IN_ADULTS, SMALLEST_IN_OLD, SMALLEST_IN_YOUNG = 0.06, 0.12, 0.22
# Sound histories hold mild years, which hardly move a forecast once they are long past. So a low
# year that is older than this must depart by so much more, unless it is among the first.
RECENT_YEARS, MORE_IF_LOW_LONG_AGO = 30, 0.12
SHARE_THAT_MEANS_ALL_AGES = 0.6

PANDEMIC_SEEN, EXCESS_TO_RULE_OUT, AFTERMATH_EXCESS = 3.0, 0.05, 0.015


def find_odd_years(surface: Surface) -> list[Flaw]:
    adults, bands = _bands(surface)
    every = [each for each in (adults, *bands) if each]
    # A cohort cell spans the year of its label and the next, so those of 2019 hold part of 2020.
    first = FIRST_PANDEMIC_YEAR - (surface.layout == "cohort")
    pandemic = [y for y in surface.weighted_years.tolist() if first <= y <= LAST_AFTERMATH_YEAR]
    if adults:
        adults.search(skipped=pandemic)
    # A band too small to show the adults' odd years clearly might blame the years beside them.
    for band in bands:
        band.search(skipped={*pandemic, *(adults.odd_years if adults else ())})
    suspects = set(pandemic).union(*(band.odd_years for band in every))
    short_end = _shortfall_after_the_pandemic(adults, suspects) if adults and pandemic else {}
    suspects.update(short_end)
    for band in every:
        band.departures = band.departures_of(suspects)
    if adults:
        adults.odd_years.update(short_end)
        adults.departures |= short_end
    all_ages = int(surface.ages[0]), int(surface.ages[-1])
    by_year = [_flaw_of_year(year, adults, bands, all_ages) for year in sorted(suspects)]
    flaws = [flaw for flaw in by_year if flaw]
    if pandemic:
        flaws = _with_pandemic(flaws, pandemic, adults, bands, all_ages)
    return [*_joined(flaws), *_level_breaks(adults, bands, all_ages)]


def _bands(surface: Surface) -> tuple[ScreenedBand | None, list[ScreenedBand]]:
    """All adults together, which shows the smallest changes; and each band of ages."""
    has_adults = (surface.ages >= ADULT_AGES[0]).sum() >= FEWEST_ADULT_AGES
    series_of = partial(BandSeries.of, surface, used_counts(surface))
    series = series_of(ADULT_AGES if has_adults else (0, OLDEST_AGE), 1.0)
    smallest = SMALLEST_IN_ADULTS if has_adults else SMALLEST_IN_YOUNG
    adults, bands = ScreenedBand(series, smallest, is_adults=True) if series else None, []
    for first, stop in pairwise(BAND_STARTS):
        is_young = first < ADULT_AGES[0]
        if series := series_of((first, stop - 1), YOUNG_VOLATILITY if is_young else 1):
            bands.append(ScreenedBand(series, SMALLEST_IN_YOUNG if is_young else SMALLEST_IN_OLD))
    return adults, bands


def _shortfall_after_the_pandemic(
    adults: ScreenedBand, suspects: set[int]
) -> dict[int, tuple[float, float]]:
    """The last year's departure, if it lacks deaths and the search could not see that.

    The search skips the pandemic's years, and knows the trend only loosely just after them. So the
    first later year is also held against the aftermath, whose excess was small.
    """
    last, least = int(adults.series.years[-1]), adults.smallest
    if last > LAST_AFTERMATH_YEAR + 1:
        return {}
    if last > LAST_AFTERMATH_YEAR:
        if adults.departures_of({*suspects, last})[last][0] > -SUPPORTING_SHARE * least:
            return {}  # it is on the trend, so any fall was the end of an excess
        suspects, least = suspects - {LAST_AFTERMATH_YEAR}, least + AFTERMATH_EXCESS
    size, error = adults.departures_of({*suspects, last})[last]
    return {last: (size, error)} if size < -max(least, CLEAR_IN_THE_LAST_YEAR * error) else {}


def _flaw_of_year(
    year: int,
    adults: ScreenedBand | None,
    bands: Sequence[ScreenedBand],
    all_ages: tuple[int, int],
) -> Flaw | None:
    """The departure of the band that shows it most clearly, at the adjacent ages that agree."""
    witnesses = [
        band
        for band in (adults, *bands)
        if band
        and abs(band.z(year)) > (SUPPORTING if year in band.odd_years else CLEAR)
        and abs(band.departures[year][0])
        > band.smallest * (SUPPORTING_SHARE if year in band.odd_years else 1)
    ]
    if not witnesses:
        return None
    lead = max(witnesses, key=lambda band: abs(band.z(year)))
    if adults in witnesses and adults.z(year) < 0 < lead.z(year):
        lead = adults  # a year that lacks deaths cannot measure an excess either
    sign = np.sign(lead.z(year))
    runs = (list(run) for _, run in groupby(bands, lambda band: sign * band.z(year) > SUPPORTING))
    alike = [
        band
        for run in runs
        if sign * run[0].z(year) > SUPPORTING and any(each in witnesses for each in run)
        for band in run
    ]
    ages = _affected_ages(alike, bands, all_ages)
    if lead is adults or (ages == all_ages and adults in witnesses):
        ages, lead = all_ages, adults
    if sign < 0 and all(_is_mild_and_long_past(year, band) for band in witnesses):
        return None
    kind: FlawKind = "excess_deaths" if sign > 0 else "too_few_deaths"
    return Flaw(kind, ages, (year, year), float(np.exp(lead.departures[year][0])))


def _is_mild_and_long_past(year: int, band: ScreenedBand) -> bool:
    first, last = band.series.years[[0, -1]]
    is_past = first + LONGEST_RUN_AT_AN_END <= year < last - RECENT_YEARS
    return bool(is_past) and -band.departures[year][0] < band.smallest + MORE_IF_LOW_LONG_AGO


def _affected_ages(
    some: Sequence[ScreenedBand], bands: Sequence[ScreenedBand], all_ages: tuple[int, int]
) -> tuple[int, int]:
    """From the youngest of some bands to the oldest, or all ages if those hold most deaths."""
    if not some:
        return all_ages
    first = some[0].series.ages[0]
    last = all_ages[1] if some[-1] is bands[-1] else some[-1].series.ages[1]
    deaths: Floats = np.array([band.series.deaths.mean() for band in bands])
    inside = [first <= band.series.ages[0] <= last for band in bands]
    is_most = deaths[inside].sum() > SHARE_THAT_MEANS_ALL_AGES * deaths.sum() and len(some) > 1
    return all_ages if is_most else (first, last)


def _with_pandemic(
    flaws: Sequence[Flaw],
    years: Sequence[int],
    adults: ScreenedBand | None,
    bands: Sequence[ScreenedBand],
    all_ages: tuple[int, int],
) -> list[Flaw]:
    """COVID-19 is known to have come, so its years count unless the data rule an excess out.

    They count together, since keeping only the low ones among them would tilt the trend.
    """
    too_few = [each for each in flaws if each.kind == "too_few_deaths" and each.ages == all_ages]
    years = [year for year in years if (year, year) not in [each.years for each in too_few]]
    every = [each for each in (adults, *bands) if each]
    peak = [year for year in years if year <= LAST_PEAK_YEAR]
    measured = [adults.departures[y] for y in peak if y in adults.departures] if adults else []
    size, error = np.mean(measured, axis=0) if measured else (0.0, np.inf)
    is_seen = any(band.z(year) > PANDEMIC_SEEN for band in every for year in peak)
    if not peak or (not is_seen and size + SUPPORTING * error < EXCESS_TO_RULE_OUT):
        return list(flaws)
    lingers = [year for year in years if any(band.z(year) > SUPPORTING for band in every)]
    # A last year cannot show that the excess is over: late registrations would hide what is left.
    ending = [year for year in years if all(year >= band.series.years[-1] for band in every)]
    struck = sorted({*peak, *lingers, *ending})
    peak_ratio = float(np.exp(max(measured)[0])) if measured else 1.0
    pandemic = [Flaw("pandemic", all_ages, (year, year), peak_ratio) for year in struck]
    others = [each for each in flaws if each.years[0] not in struck]
    return sorted([*others, *pandemic], key=lambda flaw: flaw.years)


def _joined(flaws: Sequence[Flaw]) -> Iterator[Flaw]:
    """Consecutive years of one kind become one flaw, with all their ages and the largest size."""
    runs = groupby(enumerate(flaws), lambda each: (each[1].kind, each[1].years[0] - each[0]))
    for _, numbered in runs:
        run = [flaw for _, flaw in numbered]
        yield replace(
            max(run, key=lambda flaw: abs(np.log(flaw.size))),
            ages=(min(flaw.ages[0] for flaw in run), max(flaw.ages[1] for flaw in run)),
            years=(run[0].years[0], run[-1].years[1]),
        )


def _level_breaks(
    adults: ScreenedBand | None, bands: Sequence[ScreenedBand], all_ages: tuple[int, int]
) -> Iterator[Flaw]:
    """One flaw for each year from which some band's rates lie on another level."""
    by_year: dict[int, list[tuple[ScreenedBand, float]]] = {}
    for band in (each for each in (adults, *bands) if each):
        for start, size in band.steps.items():
            if abs(size) > DOUBT_OF_A_TURN * band.smallest:
                by_year.setdefault(int(band.series.years[start]), []).append((band, size))
    for year, found in sorted(by_year.items()):
        stepped = [band for band, _ in found]
        ages = all_ages if adults in stepped else _affected_ages(stepped, bands, all_ages)
        yield Flaw("level_break", ages, (year, year), float(np.exp(found[0][1])))
