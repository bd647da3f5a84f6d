import io
from datetime import date

import pandas as pd
import pytest
import xlsxwriter

from cohortlife.data.members.reading import Member, MemberFileOptions, read_members
from cohortlife.errors import InputError

HEAD = "id,sex,birth_date,pension,retirement_age"
SPOUSES = f"{HEAD},spouse_share,spouse_birth_date"
ROWS = [
    {"id": "007", "sex": "male", "birth_date": "1950-03-25", "pension": 12000.5}
    | {"retirement_age": 65, "spouse_share": 0.5, "spouse_birth_year": 1953},
    {"id": "A12", "sex": "female", "birth_year": 1961, "pension": 8300, "retirement_age": 60},
]


def read(*lines, **options):
    return read_members("\n".join(lines).encode(), MemberFileOptions(**options))


def born(*dates, **options):
    lines = [f'{at},M,"{each}",100,65' for at, each in enumerate(dates)]
    return read(HEAD, *lines, **options).births.astype(str).tolist()


def codes(members):
    return [each.code for each in members.warnings]


def workbook(**sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return file.getvalue()


OFFICE = [
    ["Scheme members at 31 December"],
    [],
    ["Member No.", "Gender", "DateOfBirth", "Pension p.a. (£)", "NRA", "Spouse %", "Spouse's DOB"],
    ["007", "M", date(1950, 3, 25), 12000.5, 65, 0.5, 1953],
    ["A12", "F", 1961, "£8,300", 60, "n/a", "-"],
    ["Total", None, None, 20300.5],
    ["Source: the scheme's records"],
]
GERMAN = (
    "Nr;Geschlecht;Geburtsdatum;Rente;Rentenalter;Partner %;Partner Geburtsjahr\n"
    "007;männlich;25.03.1950;12.000,50 €;65;50 %;1953\nA12;w;1961;8.300 €;60;;\n"
)


@pytest.mark.parametrize(
    ("source", "rows", "warnings"),
    [
        (ROWS, [1, 2], []),
        ([Member(**row).model_dump() for row in ROWS], [1, 2], []),
        (pd.DataFrame(ROWS).set_index("id"), [1, 2], []),
        (pd.DataFrame(ROWS).to_parquet(), [1, 2], []),
        (pd.DataFrame(ROWS).to_csv(index=False).encode("utf-16"), [2, 3], []),
        (GERMAN.encode(), [2, 3], []),
        (workbook(Members=OFFICE), [4, 5], ["skipped_rows"]),
    ],
    ids=["json", "models", "frame", "parquet", "csv", "german", "xlsx"],
)
def test_every_source_gives_the_same_members(source, rows, warnings):
    members = read_members(source)
    assert members.ids.tolist() == ["007", "A12"]
    assert members.rows.tolist() == rows
    assert members.is_male.tolist() == [True, False]
    assert members.births.tolist() == [date(1950, 3, 25), date(1961, 7, 1)]
    assert members.pensions.tolist() == [12000.5, 8300]
    assert members.retirement_ages.tolist() == [65, 60]
    assert members.spouse_shares.tolist() == [0.5, 0]
    assert members.spouse_births.tolist() == [date(1953, 7, 1), None]
    assert members.spouse_is_male.tolist() == [False, True]
    assert codes(members) == warnings


@pytest.mark.parametrize(
    "text",
    [
        *("1950/3/25", "25/03/1950", "3/25/1950", "19500325", "25031950", "3251950", "18347"),
        *("25-Mar-1950", "March 25th, 1950", "25. März 1950", "1950-03-25T00:00:00Z"),
        *("3/25/1950 12:00:00 AM", "Saturday, 25 March 1950"),
    ],
)
def test_date_spellings(text):
    assert born(text) == ["1950-03-25"]


def test_the_order_of_day_and_month_is_shown_by_the_file_or_asked_for():
    assert born("01/02/1960", "13/02/1960")[0] == "1960-02-01"
    assert born("01/02/1960", "02/13/1960")[0] == "1960-01-02"
    assert born("01/02/1960", date_order="mdy") == ["1960-01-02"]
    assert born("02/02/1960") == ["1960-02-02"]
    with pytest.raises(InputError, match=r"row 3.*`date_order` to dmy or mdy"):
        born("1950-03-25", "01/02/1960")
    with pytest.raises(InputError, match="rows 2 and 3"):
        born("13/02/1960", "02/13/1960")
    with pytest.raises(InputError, match="Row 3"):
        born("13/02/1960", "02/13/1960", date_order="dmy")


def test_the_century_of_two_digit_years_is_asked_for():
    with pytest.raises(InputError, match="two_digit_years_from"):
        born("25-Mar-50")
    found = born("25/03/50", "25-Mar-19", two_digit_years_from=1920)
    assert found == ["1950-03-25", "2019-03-25"]


@pytest.mark.parametrize(
    ("line", "field"),
    [
        (",F,1960,100,65,,", "id"),
        ("first,F,1960,100,65,,", "id repeats that of row 2"),
        ("secret,X,1960,100,65,,", "sex"),
        ("secret,F,1960-02-30,100,65,,", "birth_date"),
        ("secret,F,19600,100,65,,", "birth_date"),
        ("secret,F,,100,65,,", "birth_date"),
        ("secret,F,1960,-100,65,,", "pension"),
        ("secret,F,1960,100 pm,65,,", "pension"),
        ("secret,F,1960,,65,,", "pension"),
        ("secret,F,1960,100,2025,,", "retirement_age"),
        ("secret,F,1960,100,65,1.5,1960", "spouse_share"),
        ("secret,F,1960,100,65,0.5,", "spouse_birth_date"),
        ("secret,F,1960,12,000,65,0.5,1960", "has more cells"),
        ("secret,,,,,,", "birth_date"),
        ("Total,F,1960,,65,,", "pension"),
    ],
)
def test_a_bad_row_is_named_without_its_data(line, field):
    with pytest.raises(InputError, match=f"Row 4:? {field}") as refusal:
        read(SPOUSES, "first,M,1950,100,65,,", "", line)
    assert not any(word in str(refusal.value.faults) for word in ("secret", "first", "1960"))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([HEAD], "no members"),
        (["7,M,1950,100,65"], "No row of headings"),
        ([HEAD.replace("pension", "monthly pension"), "7,M,1950,100,65"], "amount for a year"),
        ([f"{HEAD},Annuity", "7,M,1950,100,65,1"], "could each be the pension"),
        ([HEAD, '7,M,1950,"1,234",65'], "`decimal`"),
        ([HEAD, "7,M,1950,£1,65", "8,M,1950,€1,65"], "one currency"),
        ([f"{HEAD},birth_year", "7,M,1950-03-25,1,65,1951"], "disagrees"),
    ],
)
def test_a_list_that_cannot_be_trusted_is_refused(lines, cause):
    with pytest.raises(InputError, match=cause):
        read(*lines)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([f"{HEAD},Surname", "7,M,1950,100,65,Smith"], []),
        ([f"{HEAD},Spouse pension", "7,M,1950,100,65,50"], ["unused_columns"]),
        ([HEAD, "7,M,1950,100,65", "Total,,,200,"], ["skipped_rows", "total_differs"]),
        ([HEAD, "7,M,1950,100,65", HEAD, "8,M,1950,100,65"], ["skipped_rows"]),
        (["Pensions in thousands", HEAD, "7,M,1950,100,65"], ["pension_unit"]),
        ([SPOUSES, "7,M,1950,100,65,,1950"], ["spouse_without_share"]),
        ([SPOUSES, "7,1,18347,1,65,50,1950"], ["sex_codes", "date_serials", "shares_in_percent"]),
        (
            [HEAD, "7,M,1950-01-02,1,65", "8,M,1950-01-03,1,65", "9,M,25/03/1950,1,65"],
            ["dates_partly_converted"],
        ),
    ],
)
def test_what_was_skipped_or_assumed_is_reported(lines, expected):
    assert codes(read(*lines)) == expected


def test_a_spouse_may_have_the_same_sex_and_a_share_in_percent():
    members = read(f"{SPOUSES},spouse_sex", "7,M,1950,100,65,50,1950,M")
    assert (members.spouse_is_male[0], members.spouse_shares[0]) == (True, 0.5)


def test_no_sheet_of_members_is_left_out_in_silence():
    both = workbook(Retired=OFFICE, Deferred=OFFICE[:4])
    with pytest.raises(InputError, match="`sheet`"):
        read_members(both)
    assert len(read_members(both, MemberFileOptions(sheet="Deferred"))) == 1
    assert "skipped_sheets" in codes(read_members(workbook(Notes=[["Read me"]], All=OFFICE)))


def test_an_empty_json_row_is_a_bad_row():
    with pytest.raises(InputError, match="Row 3"):
        read_members([*ROWS, {}])
