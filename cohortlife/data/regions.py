"""Which populations are the sexes of one region."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from cohortlife.data.surface import Surface
from cohortlife.options import Options

RegionName = Annotated[str, Field(max_length=200), AfterValidator(str.strip)]


class RegionSetting(Options):
    region: RegionName | None = None
    """Such as a country. Datasets that share one are its sexes. Left out, the title of a Human
    Mortality Database file supplies it."""


def regions(surfaces: Sequence[Surface]) -> list[list[int]]:
    """The positions of each region's populations.

    Those that name no region count as one if no two of them are of the same sex.
    """
    by_region: dict[str | None, list[int]] = {}
    for position, surface in enumerate(surfaces):
        by_region.setdefault(surface.region, []).append(position)
    unnamed = by_region.pop(None, [])
    is_one = len({surfaces[position].sex for position in unnamed}) == len(unnamed)
    rest = [unnamed] if is_one and unnamed else [[position] for position in unnamed]
    return [*by_region.values(), *rest]


def couples(surfaces: Sequence[Surface]) -> list[tuple[int, int]]:
    """The positions of the women and of the men, in each region that has one of each."""
    found = []
    for positions in regions(surfaces):
        women, men = ([p for p in positions if surfaces[p].sex == s] for s in ("female", "male"))
        if len(women) == len(men) == 1:
            found.append((women[0], men[0]))
    return found
