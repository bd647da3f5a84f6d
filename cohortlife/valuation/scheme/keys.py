"""Which rates each life follows. A key is a sex, or narrower: `ill_health.male`, `GROUP.female`."""

from collections.abc import Collection, Iterable
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator

from cohortlife.arrays import Ints, Mask
from cohortlife.data.members.reading import Members
from cohortlife.data.members.statuses import (
    DEFERRED,
    DEPENDANT,
    LONGEST_GROUP,
    PENSIONER,
    RESERVED_LABELS,
    STATUSES,
)
from cohortlife.errors import InputError
from cohortlife.files.headers import quoted
from cohortlife.valuation.scheme.benefits import Benefits
from cohortlife.valuation.scheme.settings import SEXES, SchemeSex

MOST_KEYS = 100
NO_KEY = -1
_LIVING = STATUSES[:-1]


def is_key(key: object) -> bool:
    if not isinstance(key, str):
        return False
    label, _, sex = key.rpartition(".")
    is_group = 0 < len(label) <= LONGEST_GROUP and label.casefold() not in RESERVED_LABELS
    return key in SEXES or (sex in SEXES and (label in _LIVING or is_group))


def _checked(key: str) -> str:
    if not is_key(key):
        raise ValueError(
            f"give female or male, alone or after a group or one of {', '.join(_LIVING)}, as in "
            "ill_health.male"
        )
    return key


RatesKey = Annotated[str, AfterValidator(_checked)]


def sex_of(key: str) -> SchemeSex:
    return "male" if key.rpartition(".")[2] == "male" else "female"


def require_groups(members: Members, keys: Iterable[str], location: str) -> None:
    """Refuse a key that names nobody's group, since a misspelt one would go unused."""
    known = {"", *_LIVING, *members.group_names.tolist()}
    for key in keys:
        if (label := key.rpartition(".")[0]) not in known:
            raise InputError(
                f"{location}.{key}",
                f"In {location}, {quoted(label)} is no member's group, and none of "
                f"{', '.join(_LIVING)}. Spell it as the list does, or leave it out.",
            )


class ChosenKeys(NamedTuple):
    """For each member, positions in `names`."""

    names: list[str]
    own: Ints
    """From the retirement age, or throughout."""
    deferred: Ints
    """Until the retirement age, or NO_KEY where `own` holds throughout."""
    spouse: Ints


def choose_keys(members: Members, benefits: Benefits, given: Collection[str]) -> ChosenKeys:
    """A group wins over a status, and a status over the sex alone, which may not be `given`."""
    names = [*SEXES, *sorted(set(given) - set(SEXES))]
    positions = {name: at for at, name in enumerate(names)}

    def narrower(labels: Iterable[str], codes: Ints | int, is_male: Mask) -> Ints:
        table = [[positions.get(f"{label}.{sex}", NO_KEY) for sex in SEXES] for label in labels]
        found: Ints = np.array([*table, [NO_KEY, NO_KEY]])[codes, is_male.astype(int)]
        return found

    def first_of(*choices: Ints) -> Ints:
        return np.select([each != NO_KEY for each in choices], choices, NO_KEY)

    is_male, sex, spouse_is_male = (
        members.is_male,
        members.is_male.astype(int),
        members.spouse_is_male,
    )
    group = narrower(members.group_names.tolist(), members.groups, is_male)
    retired = np.where(benefits.statuses == DEFERRED, PENSIONER, benefits.statuses)
    own = first_of(group, narrower(STATUSES, retired, is_male), sex)
    deferred = first_of(group, narrower(STATUSES, DEFERRED, is_male), sex)
    spouse = first_of(narrower(STATUSES, DEPENDANT, spouse_is_male), spouse_is_male.astype(int))
    changes = (benefits.deferrals > 0) & (deferred != own)
    return ChosenKeys(names, own, np.where(changes, deferred, NO_KEY), spouse)
