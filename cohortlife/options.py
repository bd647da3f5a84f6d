"""The base of every group of settings, and the field types they share."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Annotated, Any, ParamSpec, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from cohortlife.errors import MOST_FAULTS, Fault, InputError
from cohortlife.text import check_values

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


def _in_pieces(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(given, list) and len(given) > MOST_FAULTS:
        for end in range(MOST_FAULTS, len(given), MOST_FAULTS):
            try:
                validate(given[end - MOST_FAULTS : end])
            except ValidationError:
                return validate(given[:end])  # fails too, and counts positions from the start
    return validate(given)


FEW_FAULTS = WrapValidator(_in_pieces)
"""For a long list of objects: stop soon after the first bad one, where pydantic would list all."""
Age = Annotated[int, Field(ge=0, le=OLDEST_AGE)]
Year = Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
AgeRange = Annotated[tuple[Age, Age], AfterValidator(_in_order)]
YearRange = Annotated[tuple[Year, Year], AfterValidator(_in_order)]

AnyOptions = TypeVar("AnyOptions", bound=BaseModel)
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def validated(options: type[AnyOptions], given: Mapping[str, Any]) -> AnyOptions:
    """Build settings from plain values, or raise InputError naming each bad field."""
    check_values(given)
    try:
        return options.model_validate(given)
    except ValidationError as error:
        raise refusal(error.errors(include_url=False)) from None


def from_arguments(options: type[AnyOptions], arguments: Mapping[str, Any]) -> AnyOptions:
    """Build settings from a function's arguments of the same names. None means left out."""
    given = {name: arguments[name] for name in options.model_fields}
    return validated(options, {name: value for name, value in given.items() if value is not None})


def from_stored(options: type[AnyOptions], stored: Mapping[str, Any]) -> AnyOptions:
    """Pick settings out of a job's. A field added since the job was stored takes its default."""
    return options.model_validate({n: stored[n] for n in options.model_fields if n in stored})


def refusing_unknown_settings(
    function: Callable[_Arguments, _Returned],
) -> Callable[_Arguments, _Returned]:
    """Refuse a misspelt or missing setting as the HTTP API does, where Python has a TypeError."""
    known = inspect.signature(function).parameters
    required = [n for n, p in known.items() if p.kind is p.KEYWORD_ONLY and p.default is p.empty]

    @wraps(function)
    def checked(*arguments: _Arguments.args, **settings: _Arguments.kwargs) -> _Returned:
        errors = [{"type": "missing", "loc": [n]} for n in required if n not in settings]
        errors += [{"type": "extra_forbidden", "loc": [n]} for n in settings if n not in known]
        if errors:
            raise refusal(errors)
        return function(*arguments, **settings)

    return checked


def refusal(errors: Iterable[Mapping[str, Any]]) -> InputError:
    """Put pydantic's errors in the caller's terms, with one fault for each field."""
    causes: dict[str, dict[str, None]] = {}
    for error in errors:
        parts = [str(part) for part in error["loc"]]
        if error["type"] != "extra_forbidden":
            parts = [part for part in parts if not _SIDE_OF_A_UNION.fullmatch(part)]
        location = ".".join(part[:80] for part in parts) or "body"
        if location not in causes and len(causes) == MOST_FAULTS:
            break
        causes.setdefault(location, {})[_cause(error, location)] = None
    faults = [Fault(at, f"{at}: {'; or: '.join(each)}.") for at, each in causes.items()]
    return InputError(faults[0].location, faults[0].message, faults[1:])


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
