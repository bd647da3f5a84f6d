"""The base of every group of settings, and the field types they share."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from cohortlife.errors import Fault, InputError

OLDEST_AGE = 130
FIRST_YEAR, LAST_YEAR = 1500, 2200
# Pydantic names the type that it tried as if it were a field.
_SIDE_OF_A_UNION = re.compile(r"[a-z-]+\[.*\]|(constrained-)?(int|float|bool|str)")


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
    """Put pydantic's errors in the caller's terms, with one fault for each field."""
    causes: dict[str, dict[str, None]] = {}
    for error in errors:
        parts = [str(part) for part in error["loc"]]
        if error["type"] != "extra_forbidden":
            parts = [part for part in parts if not _SIDE_OF_A_UNION.fullmatch(part)]
        location = ".".join(part[:80] for part in parts) or "body"
        causes.setdefault(location, {})[_cause(error, location)] = None
    faults = [Fault(at, f"{at}: {'; or: '.join(each)}.") for at, each in causes.items()]
    return InputError(faults[0].location, faults[0].message, faults[1:20])


def _cause(error: Mapping[str, Any], location: str) -> str:
    match error["type"]:
        case "extra_forbidden":
            return "this field is unknown; check its spelling, or remove it"
        case "missing":
            return "this field is required"
        case "union_tag_invalid":
            tag, names = error["ctx"]["tag"][:80], error["ctx"]["expected_tags"]
            return f"{tag!r} is unknown; choose from {names}"
        case "union_tag_not_found":
            return "give its `name`"
        case "model_type" | "model_attributes_type":
            if re.fullmatch(r"model|.*\b(models|members)\.\d+", location):
                return 'give an object, such as {"name": "lee_carter"}'
            return "give an object that holds its fields"
    return error["msg"].removeprefix("Value error, ").rstrip(".")
