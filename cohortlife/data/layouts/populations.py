"""Notice deaths and exposures that say they belong to different populations."""

import re
from collections.abc import Iterator, Mapping, Sequence

from cohortlife.data.layouts.choices import Sheet
from cohortlife.data.layouts.vocabulary import QUANTITIES, SEXES
from cohortlife.errors import Notice
from cohortlife.files.headers import quoted, words

_HMD_TITLE = re.compile(r"([^,]{1,80}),.{0,100}\((?:period|cohort|lexis)\b", re.IGNORECASE)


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


def _country(sheet: Sheet) -> str:
    titles = (_HMD_TITLE.match(text) for text in sheet.tables[0].context)
    country = next((title[1] for title in titles if title), "")
    return "" if QUANTITIES.first(country) else country


def _place_in_sheet_name(sheet: Sheet) -> list[str]:
    """What a sheet's name says besides a quantity and a sex: the "uk" of "UK male deaths"."""
    named = words(sheet.grid.sheet).split()
    return [word for word in named if not (QUANTITIES.first(word) or SEXES.first(word))]
