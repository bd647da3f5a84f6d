"""Scenarios and diagnostics, which are no plain tables, as routes and commands both give them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import pandas as pd

from cohortlife.projection import rates_of
from cohortlife.tables.populations import UNNAMED, with_population
from cohortlife.tables.tabulation import scenario_tables
from service.catalogue import chosen_projections


def scenario_parts(
    result: Any, population: str | None, cohort: Sequence[int] | None
) -> Iterator[pd.DataFrame]:
    chosen = chosen_projections(result, population)
    parts = {name: scenario_tables(rates_of(each), cohort) for name, each in chosen.items()}
    # `map`, unlike a loop, keeps no table while the stream waits for its reader.
    return chain.from_iterable(map(partial(_named, name), parts[name]) for name in parts)


def diagnostics_of(result: Any, population: str | None) -> dict[str, Any]:
    chosen: Any = chosen_projections(result, population).get(UNNAMED, result)
    return chosen.diagnostics


def diagnostics_table(found: Mapping[str, Any]) -> pd.DataFrame:
    values = [value if isinstance(value, str) else json.dumps(value) for value in found.values()]
    return pd.DataFrame({"name": list(found), "value": values})


def _named(population: str, table: pd.DataFrame) -> pd.DataFrame:
    return with_population({population: table})
