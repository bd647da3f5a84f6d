"""The data of a fit as a caller gives them: its populations, and the rates that each adjusts."""

from collections.abc import Mapping, Sequence
from typing import Any

from cohortlife.data.surface import Surface
from cohortlife.errors import InputError
from cohortlife.options import Options, validated
from cohortlife.tables.populations import UNNAMED, PopulationName, choose_population
from cohortlife.tables.projected import ProjectedRates


class _Names(Options):
    populations: dict[PopulationName, Any]


def named_surfaces(data: object, peers: object) -> dict[str, Surface]:
    """One Surface or a mapping of them as populations, or InputError for any other type."""
    if not isinstance(peers, Sequence | None):
        raise InputError("peers", "Give `peers` as a list of Surfaces.")
    is_several = isinstance(data, Mapping) and bool(data)
    populations = validated(_Names, {"populations": data}).populations if is_several else None
    given = {f"data[{name!r}]": each for name, each in (populations or {}).items()} or {
        "data": data
    }
    for label, each in (given | {f"peers[{at}]": p for at, p in enumerate(peers or ())}).items():
        if not isinstance(each, Surface):
            raise InputError(
                label.partition("[")[0],
                f"{label} is a {type(each).__name__}, not a Surface. Make one with cohortlife.read "
                "or cohortlife.from_matrices.",
            )
    return populations or {UNNAMED: data}


def baselines_for(
    populations: Mapping[str, Surface], reference: Mapping[str, ProjectedRates]
) -> dict[str, ProjectedRates]:
    """Of a joint reference, each population adjusts its namesake, or else the one of its sex."""
    baselines = {}
    for name, surface in populations.items():
        alike = [each for each, rates in reference.items() if rates.sex == surface.sex]
        match = name if name in reference else alike[0] if len(alike) == 1 else None
        baselines[name] = choose_population(reference, match or None, "model.reference_job_id")
    return baselines
