"""Where a valuation's basis lies among the scenarios of other rates: `compare_with`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from cohortlife.errors import InputError, Notice
from cohortlife.valuation.life_rates import RatesByPopulation
from cohortlife.valuation.scheme.inputs import SchemeInputs
from cohortlife.valuation.scheme.result import Valuation, compared_with
from cohortlife.valuation.scheme.settings import SchemeSettings
from cohortlife.valuation.scheme.valuing import Scheme

LOCATION = "compare_with"


@dataclass(frozen=True, eq=False, repr=False)
class ComparedScheme:
    """A checked scheme, and the same members and settings on any rates to compare with."""

    own: Scheme
    other: Scheme | None
    settings: SchemeSettings
    """As resolved, to repeat both."""

    def value(self, checkpoint: Callable[[], None] = lambda: None) -> Valuation:
        valuation = self.own.value(checkpoint)
        if self.other is None:
            return valuation
        try:
            other = self.other.value(checkpoint)
        except InputError as error:
            raise InputError(LOCATION, f"{LOCATION}: {error}") from None
        theirs = [each for each in other.warnings if each not in valuation.warnings]
        notices = [Notice(each.code, f"For the percentile: {each.message}") for each in theirs]
        compared = " ".join(dict.fromkeys(other.descriptions.values()))
        return replace(
            compared_with(valuation, other),
            settings={**valuation.settings, "pairing": self.settings.pairing},
            descriptions={**valuation.descriptions, LOCATION: compared},
            warnings=(*valuation.warnings, *notices, *_adjustment_notices(self.settings)),
        )


def check_compared(
    inputs: SchemeInputs, compare_with: Mapping[str, RatesByPopulation] | None
) -> ComparedScheme:
    """Refuse what either set of rates cannot value, and rates to compare that have no scenarios."""
    own = inputs.checked()
    if compare_with is None:
        return ComparedScheme(own, None, own.curves.settings)
    other = replace(inputs, fits=compare_with, location=LOCATION).checked()
    for key, mortality in other.curves.mortality.items():
        if not mortality.scenarios:
            raise InputError(
                f"{LOCATION}.{key}",
                f"{LOCATION}.{key} has no scenarios, so no percentile can be read from it. Give a "
                "bootstrap, or a basis that takes its improvements from one.",
            )
    # A joint fit resolves `pairing` to index, which must not pass to separate fits beside it.
    agree = own.curves.settings.pairing == other.curves.settings.pairing
    return ComparedScheme(own, other, own.curves.settings if agree else inputs.settings)


def _adjustment_notices(settings: SchemeSettings) -> list[Notice]:
    if (settings.mortality_multiplier, settings.age_rating, settings.base_tables) == (1, 0, {}):
        return []
    message = (
        "The valuation's own multiplier, age rating and base tables also apply to the scenarios "
        "that it is compared with, so the percentile does not count any margin in them."
    )
    return [Notice("compared_with_same_adjustments", message)]
