"""The base of every group of settings, and the field types they share."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

OLDEST_AGE = 130
FIRST_YEAR, LAST_YEAR = 1500, 2200


class Options(BaseModel):
    """Settings never change, and a misspelt one is refused. Field docstrings reach the schema."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


def _in_order(ends: tuple[int, int]) -> tuple[int, int]:
    if ends[0] > ends[1]:
        raise ValueError(f"the range {list(ends)} is empty; give it as [first, last]")
    return ends


Age = Annotated[int, Field(ge=0, le=OLDEST_AGE)]
Year = Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
AgeRange = Annotated[tuple[Age, Age], AfterValidator(_in_order)]
YearRange = Annotated[tuple[Year, Year], AfterValidator(_in_order)]
