"""A fit's data and assumptions in sentences, for readers who do not know its settings."""

import pandas as pd

from cohortlife.data.surface import Surface
from cohortlife.data.treatment import Shocks
from cohortlife.errors import spans
from cohortlife.fits.plan import FitSettings
from cohortlife.tables.wording import PEOPLE, long_term_in_words


def people_of(surface: Surface) -> str:
    """Such as "women in Sweden"."""
    return PEOPLE[surface.sex] + (f" in {surface.region}" if surface.region else "")


def describe_data(surface: Surface) -> str:
    ages, years = surface.ages, surface.years
    weight = ", weighted by pension" if surface.is_scaled else ""
    return (
        f"The data are the deaths of {people_of(surface)} aged {ages[0]} to {ages[-1]}, "
        f"from {years[0]} to {years[-1]}{weight}."
    )


def describe_fit(surface: Surface, settings: FitSettings, reference: str = "") -> str:
    """`reference` is from `describe_reference`, if the model adjusts other rates."""
    name, long_term = settings.model.name, settings.long_term
    if settings.model.reference_kind == "job":
        method = "They adjust a reference table, as far as their number makes them credible."
    elif name == "ensemble":
        method = "Future improvements follow their trend, as a blend of several models projects it."
    else:
        method = f"Future improvements follow their trend, as the model {name} projects it."
    sentences = [
        describe_data(surface),
        method,
        _shocks(settings.shocks),
        _weights(settings.year_weights),
        long_term_in_words(long_term) if long_term else "",
        reference,
    ]
    if not long_term and settings.model.reference_kind != "job":
        sentences.append("No long-term rate is imposed.")
    return " ".join(filter(None, sentences))


def describe_reference(reference: str, parameters: pd.DataFrame, surface: Surface) -> str:
    """The rates that `relative` adjusts, and by how much at the ages with data."""
    is_ratio = (parameters["parameter"] == "ratio") & parameters["age"].isin(surface.ages)
    ends = dict.fromkeys(f"{end:.0%}" for end in parameters["value"][is_ratio].agg(["min", "max"]))
    return (
        f"At those ages, the death rates come to {' to '.join(ends)} of the reference's. "
        f"The reference is as follows. {reference}"
    )


def _shocks(shocks: Shocks | None) -> str:
    if shocks is None or isinstance(shocks.years, str) or not shocks.years:
        return ""
    if shocks.half_life is None:
        rest = "lasts for ever"
    elif shocks.half_life == 0:
        rest = "ends at once"
    else:
        rest = "halves every " + (
            "year" if shocks.half_life == 1 else f"{shocks.half_life:g} years"
        )
    return (
        f"The excess deaths of {spans(shocks.years)} are kept out of the trend, and any excess "
        f"left at the end of the data {rest}."
    )


def _weights(weights: dict[int, float]) -> str:
    ignored = [year for year, weight in weights.items() if weight == 0]
    reduced = [year for year, weight in weights.items() if 0 < weight < 1]
    parts = ((ignored, "are ignored"), (reduced, "count only in part"))
    return " ".join(f"The deaths of {spans(years)} {how}." for years, how in parts if years)
