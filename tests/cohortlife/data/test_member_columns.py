"""The optional columns of a member list: status, death, group and a member's own terms."""

import numpy as np
import pytest

from cohortlife.data.members.reading import MemberFileOptions, read_members
from cohortlife.data.members.statuses import STATUSES
from cohortlife.errors import InputError


def read(heading, *cells, **options):
    lines = [f"id;sex;birth_date;pension;retirement_age;{heading}"]
    lines += [f"{at};M;1950-03-25;100;65;{cell}" for at, cell in enumerate(cells)]
    return read_members("\n".join(lines).encode(), MemberFileOptions(**options))


def statuses(members):
    return [[*STATUSES, None][code] for code in members.statuses]


def codes(members):
    return [notice.code for notice in members.warnings]


@pytest.mark.parametrize(
    ("status", "spellings"),
    [
        ("deferred", ["Deferred pensioner", "PRESERVED", "Terminated vested", "Paid-up member"]),
        ("pensioner", ["Retired", "In payment", "Retiree", "Retraité"]),
        ("dependant", ["Widow(er)", "Spouse's pension", "dependent", "Beneficiary"]),
        ("ill_health", ["ill_health", "Ill-health pensioner", "Disabled"]),
        ("deceased", ["Dead", "Died", "Deceased member"]),
        (None, ["", "N/A", "-"]),
    ],
)
def test_a_status_is_read_in_the_words_of_schemes(status, spellings):
    members = read("Member status", *spellings)
    assert (set(statuses(members)), codes(members)) == ({status}, [])


def test_other_words_are_valued_by_age_until_labels_explain_them():
    cells = ["Active", "D", "not retired", "secret", "2"]
    members = read("status", *cells)
    assert (set(statuses(members)), codes(members)) == (
        {None},
        ["active_members", "unknown_status"],
    )
    assert "(4 in all)" in members.warnings[1].message
    assert "secret" not in str(members.warnings)
    labelled = read("status", *cells, labels={"d": "dependant", "2": "pensioner"})
    assert statuses(labelled) == [None, "dependant", None, None, "pensioner"]
    with pytest.raises(InputError, match="'D' must mean deferred"):
        read("status", "D", labels={"D": "gone"})


def test_only_those_who_may_wait_need_a_retirement_age():
    head = b"id,sex,birth_year,pension,status\n1,M,1970,100,pensioner\n"
    assert np.isnan(read_members(head).retirement_ages).all()
    with pytest.raises(InputError, match="Row 3: retirement_age"):
        read_members(head + b"2,M,1970,100,deferred\n")


@pytest.mark.parametrize(
    ("heading", "cells", "warnings"),
    [
        ("group", ["Total", "male", "Pensioner", "x" * 200], ["unusable_group"]),
        ("status", ["married", "1.5", "=1+1"], ["unknown_status"]),
        ("Member status;Status", ["pensioner;", "pensioner;"], ["unused_columns"]),
        ("Marital status;Spouse date of death", ["widow;2020-01-01"], ["unused_columns"]),
        ("escalation", ["CPI", "-3", ""], ["unread_terms"]),
        ("mortality_multiplier", ["heavy", "0"], ["unread_terms"]),
        ("Date of death", ["N/A", "0", "9999-12-31", "00/00/0000", "01/01/1900", "alive"], []),
    ],
)
def test_odd_content_neither_refuses_a_list_nor_alters_it(heading, cells, warnings):
    members = read(heading, *cells)
    assert codes(members) == warnings
    assert (set(statuses(members)), set(members.group_labels)) == ({None}, {""})
    assert np.isnan([members.multipliers, members.escalations]).all()
    assert np.isnat(members.latest_deaths).all()


@pytest.mark.parametrize(
    ("cells", "earliest", "latest"),
    [
        (["03/04/2021", "25/12/2020"], "2021-04-03", "2021-04-03"),
        (["03/04/2021"], "2021-03-04", "2021-04-03"),
        (["3 Apr 21"], "2021-04-03", "2021-04-03"),
        (["2021"], "2021-01-01", "2021-12-31"),
    ],
)
def test_a_date_of_death_is_known_as_closely_as_it_is_written(cells, earliest, latest):
    members = read("DOD", *cells, two_digit_years_from=1920)
    assert [str(members.earliest_deaths[0]), str(members.latest_deaths[0])] == [earliest, latest]


def test_deaths_follow_the_order_of_day_and_month_in_the_births():
    members = read_members(b"id,sex,dob,pension,nra,dod\n1,M,3/25/1950,100,65,03/04/2021")
    assert str(members.earliest_deaths[0]) == str(members.latest_deaths[0]) == "2021-03-04"


@pytest.mark.parametrize(
    ("cell", "words"), [("31/02/2020", "is not a date"), ("1949-01-01", "is before the birth")]
)
def test_an_impossible_death_is_refused_by_row(cell, words):
    with pytest.raises(InputError, match=f"Row 2: death_date {words}"):
        read("death_date", cell)


@pytest.mark.parametrize(
    ("cells", "warnings"),
    [
        (["0.9;0.025", "1.2;0"], []),
        (["90%;2,5 %", "1,2;0%"], []),
        (["90;2.5", "120;0"], ["terms_in_percent"] * 2),
    ],
)
def test_own_terms_are_fractions_or_percentages(cells, warnings):
    members = read("Mortality multiplier;Escalation rate", *cells)
    assert [*members.multipliers, *members.escalations] == pytest.approx([0.9, 1.2, 0.025, 0])
    assert codes(members) == warnings
