"""Notice deaths and exposures that seem to belong to different populations."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cohortlife.data.layouts.choices import Sheet
from cohortlife.data.layouts.vocabulary import QUANTITIES, SEXES, is_age_at_year_end
from cohortlife.data.surface import Surface
from cohortlife.errors import Notice
from cohortlife.files.headers import quoted, words

_HMD_TITLE = re.compile(r"([^,]{1,80}),.{0,100}\((?:period|cohort|lexis)\b", re.IGNORECASE)
# At these ages few people migrate or join a scheme, and each sex has a third to two thirds of the
# deaths. So one sex against both is out by half or more, and sound data by a few percent.
SETTLED_AGES = (65, 89)
MISMATCH, FEWEST_DEATHS = 1.3, 200
# The death rate from age 90 to 99 differs little between populations, and lies in this range.
OLD_AGES, OLD_AGE_RATES = (90, 99), (0.12, 0.5)


def population_notices(
    chosen: Mapping[str, Sheet], books: Mapping[str, Sequence[Sheet]]
) -> Iterator[Notice]:
    """Only warnings, since one population can go by two names."""
    (events, counted), (_, exposed) = chosen.items()
    countries = _country(counted), _country(exposed)
    if all(countries) and words(countries[0]) != words(countries[1]):
        yield Notice(
            "populations_differ",
            f"The title of the {events} says {quoted(countries[0])}, but that of the exposures "
            f"says {quoted(countries[1])}. Unless these are one population, every rate is wrong; "
            "give both files for the same one.",
        )
    place = _place_in_sheet_name(counted)
    if not place or _place_in_sheet_name(exposed) in ([], place):
        return
    for twin in books[exposed.field]:
        is_alike = (twin.quantities, twin.sexes) == (exposed.quantities, exposed.sexes)
        if is_alike and "exposures" in twin.quantities and _place_in_sheet_name(twin) == place:
            yield Notice(
                "populations_differ",
                f"The {events} are from sheet {quoted(counted.grid.sheet)}, but the exposures "
                f"from {quoted(exposed.grid.sheet)}. Unless these are one population, every rate "
                f"is wrong; set `exposures_sheet` to {quoted(twin.grid.sheet)}.",
            )
            return


def age_notices(chosen: Mapping[str, Sheet]) -> Iterator[Notice]:
    """Some offices count deaths by year of birth, and label them with the age on 31 December."""
    table = chosen["deaths"].tables[0] if "deaths" in chosen else None
    texts = [*table.context, *table.constants, *table.columns.names] if table else []
    if said := next(filter(is_age_at_year_end, texts), None):
        yield Notice(
            "age_at_year_end",
            f"The deaths say {quoted(said)}, so they seem to be counted by the age reached in the "
            "year. They were read as by age at death, which puts each half a year too late and "
            "lowers adult rates by about 5%. Give deaths by age last birthday.",
        )


def region_in_titles(chosen: Mapping[str, Sheet]) -> str | None:
    """The country that a Human Mortality Database title names, that of the deaths first."""
    return next(filter(None, (_country(sheet).strip() for sheet in chosen.values())), None)


def sex_notices(chosen: Mapping[str, Sheet], surface: Surface) -> Iterator[Notice]:
    """Where only one of the two names a sex, the other may hold both sexes."""
    silent = [quantity for quantity, sheet in chosen.items() if not sheet.sexes]
    if surface.sex == "total" or len(silent) != 1 or "rates" in chosen:
        return
    (named,) = set(chosen) - set(silent)
    if evidence := _evidence_of_both_sexes(surface, in_deaths=named == "exposures"):
        yield Notice(
            "sexes_differ",
            f"The {named} are for {surface.sex}s, and the {silent[0]} name no sex. {evidence}, so "
            f"the {silent[0]} may hold both sexes. If so, every rate is wrong; give the "
            f"{silent[0]} of {surface.sex}s.",
        )


def _evidence_of_both_sexes(surface: Surface, in_deaths: bool) -> str | None:
    ratio = _deaths_over_decline(surface)
    if ratio and (ratio > MISMATCH if in_deaths else ratio < 1 / MISMATCH):
        return f"The deaths of the old are {ratio:.0%} of the fall in their cohorts' exposure"
    old = (surface.ages >= OLD_AGES[0]) & (surface.ages <= OLD_AGES[1])
    died, lived = surface.deaths[old].sum(), surface.exposures[old].sum()
    lowest, highest = OLD_AGE_RATES
    if died >= FEWEST_DEATHS and (died > highest * lived if in_deaths else died < lowest * lived):
        return f"The death rate from age {OLD_AGES[0]} is {died / lived:.2g}, which is out of line"
    return None


def _deaths_over_decline(surface: Surface) -> float | None:
    """A closed cohort shrinks by its deaths, so this is 1 whatever the level of mortality."""
    rows = (surface.ages >= SETTLED_AGES[0]) & (surface.ages <= SETTLED_AGES[1])
    deaths, exposures, seen = surface.deaths[rows], surface.exposures[rows], surface.observed[rows]
    followed = seen[:-1] & seen[1:]
    died = (deaths[:-1] + deaths[1:])[followed].sum() / 2
    decline = -np.diff(exposures, axis=0)[followed].sum()
    return float(died / decline) if died >= FEWEST_DEATHS and decline > 0 else None


def _country(sheet: Sheet) -> str:
    titles = (_HMD_TITLE.match(text) for text in sheet.tables[0].context)
    country = next((title[1] for title in titles if title), "")
    return "" if QUANTITIES.first(country) else country


def _place_in_sheet_name(sheet: Sheet) -> list[str]:
    """What a sheet's name says besides a quantity and a sex: the "uk" of "UK male deaths"."""
    named = words(sheet.grid.sheet).split()
    return [word for word in named if not (QUANTITIES.first(word) or SEXES.first(word))]
