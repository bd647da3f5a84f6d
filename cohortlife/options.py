"""The base of every group of settings, and the field types they share."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from cohortlife.errors import Fault, InputError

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

AnyOptions = TypeVar("AnyOptions", bound=BaseModel)


def validated(options: type[AnyOptions], given: Mapping[str, Any]) -> AnyOptions:
    """Build settings from plain values, or raise InputError naming each bad field."""
    try:
        return options.model_validate(given)
    except ValidationError as error:
        raise refusal(error.errors()) from None


def refusal(errors: Iterable[Mapping[str, Any]]) -> InputError:
    """Put pydantic's errors in the caller's terms."""
    faults = []
    for error in errors:
        location = ".".join(str(part)[:80] for part in error["loc"]) or "body"
        match error["type"]:
            case "extra_forbidden":
                message = "this field is unknown; check its spelling, or remove it"
            case "missing":
                message = "this field is required"
            case "union_tag_invalid":
                tag, names = error["ctx"]["tag"][:80], error["ctx"]["expected_tags"]
                message = f"{tag!r} is unknown; choose from {names}"
            case "union_tag_not_found":
                message = "give its `name`"
            case _:
                message = error["msg"].removeprefix("Value error, ").rstrip(".")
        faults.append(Fault(location, f"{location}: {message}."))
    return InputError(faults[0].location, faults[0].message, faults[1:20])
