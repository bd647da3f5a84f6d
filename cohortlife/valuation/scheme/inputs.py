"""What a valuation was made from, so that the engine can value it again with something changed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from cohortlife.data.members.reading import Members
from cohortlife.valuation.life_rates import RatesByPopulation
from cohortlife.valuation.scheme.settings import SchemeSettings
from cohortlife.valuation.scheme.valuing import Scheme, check_scheme


@dataclass(frozen=True, eq=False, repr=False)
class SchemeInputs:
    """The arguments of `check_scheme`."""

    members: Members
    fits: Mapping[str, RatesByPopulation]
    settings: SchemeSettings
    location: str = "projections"

    def checked(self) -> Scheme:
        return check_scheme(self.members, self.fits, self.settings, self.location)

    def without_scenarios(self) -> Self:
        fits = {
            key: {name: rates.without_scenarios() for name, rates in held.items()}
            for key, held in self.fits.items()
        }
        return replace(self, fits=fits)

    def with_settings(self, **settings: Any) -> Self:
        return replace(self, settings=self.settings.model_copy(update=settings))

    def liability(self) -> float:
        """The scheme's total on the central rates, or InputError."""
        valuation = self.without_scenarios().checked().value()
        return float(valuation.members()["liability"].sum())
