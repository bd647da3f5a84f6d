"""Queries on a job's results, and the rows that answer them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, WithJsonSchema, create_model

from cohortlife.fits.experience import ExperienceBy
from cohortlife.options import Age, Options
from cohortlife.tables.improvement import ScaleShape
from cohortlife.tables.intervals import DEFAULT_LEVELS
from service.formats import LifeTableFormat
from service.schemas.common import FormatQuery, Reply


def _split(given: list[str]) -> list[str]:
    return [word for text in given for word in text.split(",") if word.strip() not in ("", "none")]


QueriedYear = Annotated[int, Field(ge=0, le=9999)]
CohortList = Annotated[list[QueriedYear], BeforeValidator(_split)]


class LevelsQuery(FormatQuery):
    levels: Annotated[
        list[float] | None,
        BeforeValidator(_split),
        WithJsonSchema({"type": "string", "examples": ["80,95"]}),
    ] = None
    """Interval levels in percent, or `none`. On a job with scenarios the default is 80,95."""


class PopulationQuery(Options):
    population: str | None = Field(None, max_length=100)
    """One population of a joint job. Left out, a table holds all, and starts with that column."""


class FitQuery(PopulationQuery, FormatQuery):
    pass


class ParametersQuery(PopulationQuery, LevelsQuery):
    pass


class CohortsQuery(ParametersQuery):
    cohort: CohortList | None = None
    """Repeat it for several. Left out, all cohorts."""


class LifeTableQuery(CohortsQuery):
    format: LifeTableFormat = "json"  # type: ignore[assignment]
    year: QueriedYear | None = None
    """Give the period table of this year, in place of cohort tables. If the model cannot complete
    the youngest cohorts, it starts at the youngest age that is complete."""
    rates: Literal["fitted", "observed"] = "fitted"
    """`observed` uses raw rates where there are data."""


class SummaryQuery(CohortsQuery):
    age: Age = 65


class RatesQuery(CohortsQuery):
    age: Age | None = None
    year: QueriedYear | None = None


class ComponentsQuery(FitQuery):
    cohort: CohortList | None = None
    """Repeat it for several. Left out, all cohorts."""
    age: Age | None = None
    year: QueriedYear | None = None


class ExperienceQuery(ParametersQuery):
    by: ExperienceBy = "age"


class ImprovementQuery(FitQuery):
    format: LifeTableFormat = "json"  # type: ignore[assignment]
    first_year: QueriedYear | None = None
    last_year: QueriedYear | None = None
    shape: ScaleShape = "long"
    """`grid` has a row for each age and a column for each year."""


class ScenariosQuery(PopulationQuery):
    cohort: CohortList | None = None
    """Repeat it for several. Left out, all cohorts."""
    format: Literal["parquet"] = "parquet"


def with_intervals(*names: str) -> Any:
    """A base for rows whose `names` have bounds: named at the default levels, open to others."""
    fields: dict[str, Any] = {
        f"{name}_{side}_{level:g}": (float | None, None)
        for name in names
        for level in DEFAULT_LEVELS
        for side in ("lower", "upper")
    }
    return create_model("Intervals", __config__=ConfigDict(extra="allow"), **fields)


class OfAPopulation(Reply):
    population: str | None = None
    """Present in a table that holds every population of a joint job."""


class CellRates(OfAPopulation):
    cohort: int = Field(examples=[1960])
    age: int = Field(examples=[65])
    year: int = Field(examples=[2025])
    mx: float
    """The central death rate."""
    qx: float
    """The probability of dying within the year."""


class RateRow(with_intervals("mx", "qx"), CellRates):  # type: ignore[misc]
    pass


class LifeTableRow(with_intervals("mx", "qx", "lx", "ex"), CellRates):  # type: ignore[misc]
    ax: float
    """The mean part of the year lived by those who die in it."""
    lx: float
    """Survivors, out of 100,000 at the table's first age."""
    dx: float
    Lx: float
    Tx: float
    ex: float
    """Remaining life expectancy, in years."""
    source: Literal["data", "forecast", "closure"]


class SummaryRow(with_intervals("ex", "gini", "modal_age", "lifespan_disparity"), OfAPopulation):  # type: ignore[misc]
    cohort: int
    ex: float
    gini: float
    """Inequality of remaining lifetimes, from 0 to 1."""
    modal_age: float
    lifespan_disparity: float
    """The mean life expectancy that remained at death, in years."""


class ParameterRow(with_intervals("value"), OfAPopulation):  # type: ignore[misc]
    parameter: str
    age: float | None
    year: int | None
    cohort: int | None
    value: float | None


class ComponentRow(OfAPopulation):
    cohort: int
    age: int
    year: int
    mx: float
    childhood: float
    early_adulthood: float
    senescence: float


class ResidualRow(OfAPopulation):
    age: int
    year: int
    cohort: int
    deaths: float
    exposure: float
    fitted_deaths: float | None
    residual: float | None
    """The deviance residual; null where the cell had no weight."""


class Experience(OfAPopulation):
    age: int | None = None
    year: int | None = None
    """This or `age` is present, as `by` asks."""
    exposure: float
    deaths: float
    expected: float
    """The exposure times the reference's death rates."""
    actual_over_expected: float | None


class ExperienceRow(with_intervals("actual_over_expected"), Experience):  # type: ignore[misc]
    pass


class ImprovementRow(OfAPopulation):
    age: int
    year: int
    improvement: float
    """1 - q(age, year) / q(age, year - 1)."""


class ImprovementGridRow(OfAPopulation):
    """An age, and its improvement under each year."""

    model_config = ConfigDict(extra="allow")

    age: int


class Diagnostics(Reply):
    """These, and what the model adds."""

    model_config = ConfigDict(extra="allow")

    converged: bool
    deviance: float
    effective_dimension: float
    bic: float
    cells: int
    outlier_years: list[int]
    flaws: list[dict[str, Any]] = Field(default_factory=list)
    """What screening found: each `kind`, its `ages`, `years`, `cohorts`, `size` and `handling`."""


class ModelRow(Reply):
    name: str
    summary: str
    needs_reference: bool
    populations: Literal["one", "several", "either"]
    """A model of one, given several, fits each apart and correlates their errors."""
    options: dict[str, Any]
    """The JSON Schema of its options."""
