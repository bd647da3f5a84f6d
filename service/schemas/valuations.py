"""A request to value a scheme, and the rows that answer it."""

from typing import Any

from pydantic import Field, SkipValidation, field_validator, model_validator

from cohortlife.data.members.reading import Member, MemberFileOptions
from cohortlife.data.members.statuses import Status
from cohortlife.text import from_json_text
from cohortlife.valuation.scheme.keys import MOST_KEYS, RatesKey
from cohortlife.valuation.scheme.result import Split
from cohortlife.valuation.scheme.settings import SEXES, SchemeSettings, SchemeSex
from service.schemas.common import Reply
from service.schemas.requests import JobRequest
from service.schemas.results import LevelsQuery, with_intervals

MEMBER_FILES = {"members": "The member list, as CSV or xlsx, with a row for each member."}


class ValuationFields(JobRequest, MemberFileOptions, SchemeSettings):
    jobs: dict[RatesKey, str] = Field(min_length=1, max_length=MOST_KEYS)
    """The id of a finished fit or bootstrap for each sex among the members and spouses, or
    `JOB_ID/NAME` for one of its populations. A joint fit that holds one population of each sex
    needs no names, and its id alone may stand for the whole object. A key may be narrower than a
    sex: `ill_health.male`, or `GROUP.female`. A group wins over a status, and a status over the sex
    alone. `deferred.*` holds until the retirement age, and spouses follow `dependant.*`."""
    compare_with: dict[RatesKey, str] | None = Field(None, min_length=1, max_length=MOST_KEYS)
    """Like `jobs`, with scenarios. `liability` then has the column `percentile`."""

    @field_validator("jobs", mode="before", json_schema_input_type=dict[str, str] | str)
    @classmethod
    def _one_for_both_sexes(cls, given: Any) -> Any:
        return dict.fromkeys(SEXES, given) if given and isinstance(given, str) else given

    @field_validator(
        "compare_with", mode="before", json_schema_input_type=dict[str, str] | str | None
    )
    @classmethod
    def _one_to_compare_with(cls, given: Any) -> Any:
        return cls._one_for_both_sexes(given)


class ValuationRequest(ValuationFields):
    # The reader checks them, so that rows and files follow the same rules.
    members: SkipValidation[list[Member]]

    @field_validator("members")
    @classmethod
    def _is_a_list(cls, given: Any) -> Any:
        if not (isinstance(given, list) and all(isinstance(row, dict) for row in given)):
            raise ValueError("give a list of objects, one for each member")
        return given


class ValuationForm(ValuationFields):
    """Write `jobs`, `base_tables`, `labels` and a yield curve as JSON. Fields such as `jobs.female`
    and `jobs.ill_health.male` may stand in for `jobs`, and likewise for `compare_with`."""

    @model_validator(mode="before")
    @classmethod
    def _gather_jobs(cls, given: dict[str, Any]) -> dict[str, Any]:
        rest = dict(given)
        for field in ("jobs", "compare_with"):
            names = [name for name in rest if name.startswith(f"{field}.")]
            if names and field not in given:
                rest[field] = {name.partition(".")[2]: rest.pop(name) for name in names}
        return rest

    @field_validator("jobs", "compare_with", "base_tables", "labels", "interest", mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        is_json = isinstance(given, str) and given.lstrip().startswith(("{", "["))
        return from_json_text(given) if is_json else given


class LiabilityQuery(LevelsQuery):
    by: Split | None = None
    """What splits the total. Left out, it is the sex."""


class Value(Reply):
    pension: float
    """The yearly amount on the valuation date."""
    liability: float
    """The expected present value on the central rates, with any spouse's pension."""
    spouse_liability: float
    """The part of `liability` that is for spouses."""
    duration: float | None
    """The mean time of payment in years, weighted by present value."""
    stressed_liability: float
    """The liability with every qx 20% lower."""


class Liability(Value):
    group: str
    """`total`, then each sex, status or group. A spouse's pension counts under the member's."""
    members: int
    longevity_stress: float
    """`stressed_liability` less `liability`."""


class LiabilityRow(with_intervals("liability"), Liability):  # type: ignore[misc]
    percentile: float | None = None
    """With `compare_with`: the share of its scenarios, in percent, that cost no more than this."""


class MemberRow(Value):
    id: str
    sex: SchemeSex
    age: float
    """The exact age on the valuation date."""
    deferral: float
    """Years until the retirement age, or 0."""
    status: Status
    """On the valuation date. Where the list gives none, it follows from the age."""
    group: str
    """Empty for a member in none."""


class CashFlow(Reply):
    year: int
    """Year 1 is the twelve months that start on the valuation date."""
    payments: float
    """Expected, and not discounted."""
    present_value: float


class CashFlowRow(with_intervals("payments"), CashFlow):  # type: ignore[misc]
    pass
