"""The names of a fit's populations, and tables that hold several."""

from collections.abc import Mapping
from typing import Annotated, TypeVar

import pandas as pd
from pydantic import AfterValidator, Field

from cohortlife.errors import InputError

UNNAMED = ""
"""The name of the only population in a fit of one dataset."""
MOST_POPULATIONS = 64
"""In one fit, peers included."""

_Held = TypeVar("_Held")


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError("a name may hold no line break or control character")
    return name


PopulationName = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_printable)]


def choose_population(
    held: Mapping[str, _Held], name: str | None, location: str = "population"
) -> _Held:
    """What is held under a name, which may be left out if there is only one."""
    if name is None and len(held) == 1:
        return next(iter(held.values()))
    if name and name in held:
        return held[name]
    if UNNAMED in held:
        raise InputError(
            location, "This result is of one dataset or table, so it has no populations to name."
        )
    lead = "This fit has several populations" if name is None else f"{name!r:.120} is unknown"
    raise InputError(location, f"{lead}; name one of {', '.join(map(repr, held))}.")


def with_population(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table that starts with the column `population`, unless the only one has no name."""
    if UNNAMED in tables:
        return tables[UNNAMED]
    table = pd.concat(tables, names=["population", None]).reset_index("population")
    return table.reset_index(drop=True)
