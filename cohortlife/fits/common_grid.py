"""Check that datasets can be fitted together, and bring them to the same ages and years."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cohortlife.data.surface import Surface, Window
from cohortlife.errors import InputError, about_population
from cohortlife.models.base import Model
from cohortlife.tables.populations import MOST_POPULATIONS

AXES_OF_A_WINDOW = ("ages", "years", "cohorts")
FEWEST_IN_COMMON = 5


def check_datasets(
    populations: Mapping[str, Surface], peers: Sequence[Surface], model: Model
) -> None:
    if (count := len(populations) + len(peers)) > MOST_POPULATIONS:
        raise InputError(
            "peers" if peers else "populations",
            f"There are {count} populations and peers, above the limit of {MOST_POPULATIONS}.",
        )
    if peers and model.populations == "one":
        raise InputError(
            "peers",
            f"{model.name} fits each population apart, so it has no use for `peers`. Leave them "
            "out, or choose the default or a model of several populations.",
        )
    labelled = [(f"population {n!r}" if n else "the dataset", s) for n, s in populations.items()]
    labelled += [(f"peers.{position}", peer) for position, peer in enumerate(peers)]
    first_labels: dict[str, str] = {}
    for label, surface in labelled if count > 1 else ():
        if (first := first_labels.setdefault(surface.checksum(), label)) != label:
            raise InputError(
                "peers" if label.startswith("peers") else "populations",
                f"The same data are given twice, as {first} and as {label}. Give each once.",
            )


def common_window(populations: Mapping[str, Surface], asked: Window) -> Window:
    """The ranges asked, inside the ages and years that every population has."""
    ranges = {axis: getattr(asked, axis) for axis in AXES_OF_A_WINDOW}
    if len(populations) == 1:
        return Window(**ranges)
    inside = {}
    for name, data in populations.items():
        with about_population(name):
            inside[name] = data.restrict(asked)
    return _overlap(inside).model_copy(update={"cohorts": asked.cohorts})


def on_one_grid(populations: Mapping[str, Surface]) -> dict[str, Surface]:
    """Narrow them until their ranges are equal. Each step can trim a corner that has no cells."""
    surfaces = dict(populations)
    while len({surface.window for surface in surfaces.values()}) > 1:
        window = _overlap(surfaces)
        for name, surface in surfaces.items():
            with about_population(name):
                surfaces[name] = replace(surface.restrict(window), flaws=surface.flaws)
    return surfaces


def _overlap(populations: Mapping[str, Surface]) -> Window:
    ranges = {}
    for axis in AXES_OF_A_WINDOW:
        spans = {name: getattr(each.window, axis) for name, each in populations.items()}
        late, early = max(spans, key=lambda n: spans[n][0]), min(spans, key=lambda n: spans[n][1])
        first, last = ranges[axis] = spans[late][0], spans[early][1]
        if last - first + 1 < FEWEST_IN_COMMON and len(set(spans.values())) > 1:
            held = " and ".join(
                f"{name!r} has {spans[name][0]}-{spans[name][1]}"
                for name in dict.fromkeys((late, early))
            )
            raise InputError(
                "populations",
                f"The populations have {max(last - first + 1, 0)} {axis} in common, and need "
                f"{FEWEST_IN_COMMON}: {held}. Give wider data or ranges, or fit them apart.",
            )
    return Window(**ranges)
