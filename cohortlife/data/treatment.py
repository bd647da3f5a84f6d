"""What a caller can ask a fit to do about shocks and flaws in the data."""

from typing import Annotated, Literal

from pydantic import Field

from cohortlife.options import Options, Year


class Shocks(Options):
    """Years whose excess mortality is estimated by age, apart from the trend."""

    years: Literal["detect"] | Annotated[tuple[Year, ...], Field(max_length=200)] = "detect"
    """The years, `[]` for none, or `detect` for those that screening found."""
    half_life: float | None = Field(1.0, ge=0, le=1000)
    """The years in which the excess left in the last year of data halves. With 0 it ends at once,
    and with null it lasts for ever."""


class Treatment(Options):
    """Left out, each is as the model chooses: only the default ensemble does all three."""

    shocks: Shocks | None = None
    """Keep the excess of some years out of the trend. It stays in the rates of those years, and
    then fades. The default ensemble detects shocks, unless it is given `year_weights`."""
    flaws: Literal["repair", "keep"] | None = None
    """`repair` corrects the flaws that screening found, or sets their cells aside, as the default
    ensemble does. Other models `keep` them, and warn."""
    dispersion: Literal["estimate"] | Annotated[float, Field(ge=1e-12, le=1e15)] | None = None
    """The variance of deaths over their mean, which is far from 1 for amounts of money. Deaths and
    exposures are divided by it. The default ensemble and `relative` estimate it."""
