"""Value a pension scheme in the caller's own process."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from cohortlife.data.members.reading import MemberFileOptions, read_members
from cohortlife.errors import InputError, announce
from cohortlife.options import validated
from cohortlife.projection import Projection, result_of
from cohortlife.reading import File, content_of
from cohortlife.valuation.scheme.result import Valuation
from cohortlife.valuation.scheme.settings import SEXES, SchemeSettings, SchemeSex
from cohortlife.valuation.scheme.valuing import check_scheme


def value_scheme(
    members: File | Sequence[Mapping[str, Any]],
    projections: Mapping[SchemeSex, Projection],
    **settings: Any,
) -> Valuation:
    """Value a member list on a projection for each sex, as `{"female": ..., "male": ...}`.

    `members` is a path, a file's bytes, a DataFrame or a list of rows. The settings, such as
    `valuation_date` and `interest`, are the fields of `POST /v1/valuations`.
    """
    if not isinstance(projections, Mapping) or not all(
        sex in SEXES and isinstance(each, Projection) for sex, each in projections.items()
    ):
        raise InputError("projections", 'Give projections as {"female": ..., "male": ...}.')
    for_file = {n: settings.pop(n) for n in MemberFileOptions.model_fields if n in settings}
    options, asked = validated(MemberFileOptions, for_file), validated(SchemeSettings, settings)
    source = content_of(members, "members") if isinstance(members, str | PathLike) else members
    results = {sex: result_of(each) for sex, each in projections.items()}
    valuation = check_scheme(read_members(source, options), results, asked).value()
    announce(valuation.warnings)
    return valuation
