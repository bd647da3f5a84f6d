import calendar
import io
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import cohortlife
from cohortlife import InputError
from cohortlife.data.reading import read_dataset
from cohortlife.data.records.settings import DatasetOptions
from cohortlife.files.grid import Limits

HEADINGS = "id,sex,birth_date,pension,entry_date,exit_date,death_date"
STUDY = {"study_start": date(2015, 3, 10), "study_end": date(2020, 2, 29)}
SOUND = "A7731,M,1945-06-17,1234,2010-01-21,,"
AWKWARD_DAYS = [(2, 28), (2, 29), (3, 1), (12, 31), (1, 1), (3, 9), (3, 10)]


def read(*rows, headings=HEADINGS, **options):
    return cohortlife.read(records="\n".join([headings, *rows]).encode(), **STUDY | options)


def codes(surface):
    return {notice.code for notice in surface.warnings}


@pytest.fixture(scope="module")
def lives():
    """Half of all dates fall about a leap day, a new year or an end of the study."""
    rng = np.random.default_rng(1)

    def day(first, last):
        year = int(rng.integers(first, last))
        month, of_month = AWKWARD_DAYS[rng.integers(len(AWKWARD_DAYS))]
        later = int(rng.integers(365)) * (rng.random() < 0.5)
        return date(year, month, 1) + timedelta(of_month - 1 + later)

    rows = []
    for number in range(300):
        entry, end = sorted([day(2012, 2021), day(2014, 2023)])
        ending = [(None, None), (end, None), (None, end), (end, end)][number % 4]
        rows.append(
            (number, "M", day(1940, 1945), int(rng.integers(1, 900)) * 12.5, entry, *ending)
        )
    rows.append((300, "M", date(1940, 2, 29), 10.0, date(2010, 1, 1), None, date(2017, 2, 28)))
    rows.append((301, "M", date(1940, 2, 29), 10.0, date(2010, 1, 1), None, date(2016, 2, 29)))
    return pd.DataFrame(rows, columns=HEADINGS.split(","))


def day_by_day(lives, by_amounts):
    deaths, exposure = Counter(), Counter()
    for life in lives.itertuples():
        day, born = max(life.entry_date, STUDY["study_start"]), life.birth_date
        weight = life.pension if by_amounts else 1
        while day <= min(filter(None, [life.exit_date, life.death_date, STUDY["study_end"]])):
            cell = day.year - born.year - ((day.month, day.day) < (born.month, born.day)), day.year
            exposure[cell] += weight / (365 + calendar.isleap(day.year))
            deaths[cell] += weight * (day == life.death_date)
            day += timedelta(1)
    return deaths, exposure


@pytest.mark.parametrize("weight", ["lives", "amounts"])
def test_cells_match_a_loop_over_the_days(lives, weight):
    deaths, exposure = day_by_day(lives, weight == "amounts")
    cells = cohortlife.read(records=lives, weight=weight, **STUDY).cells()
    cells = cells.set_index(["age", "year"])
    unit = 1 if weight == "lives" else sum(exposure.values()) / cells.exposure.sum()
    assert (cells.exposure * unit).to_dict() == pytest.approx(dict(exposure), rel=1e-10)
    assert (cells.deaths * unit).to_dict() == pytest.approx(dict(deaths), rel=1e-10)


def test_amounts_carry_no_more_information_than_their_lives(lives):
    def deaths(pension, weight="amounts"):
        records = lives.assign(pension=pension)
        return cohortlife.read(records=records, weight=weight, **STUDY).deaths.sum()

    assert deaths(777.0) == pytest.approx(deaths(1, "lives"))
    assert deaths(lives.pension * 1000) == pytest.approx(deaths(lives.pension))
    # Amounts that are uniform from 0 have a squared mean of 3/4 of their mean square.
    assert deaths(lives.pension) / deaths(1, "lives") == pytest.approx(0.75, abs=0.08)


@pytest.mark.parametrize(
    ("encoding", "separator", "decimal", "spelling"),
    [
        ("utf-8-sig", ",", ".", "%m/%d/%Y"),
        ("utf-16", "\t", ".", "%d-%b-%Y"),
        ("cp1252", ";", ",", "%d.%m.%Y"),
        ("cp850", "|", ".", "%Y%m%d"),
        ("utf-8", ",", ",", "%B %d, %Y"),
        ("utf-8", ";", ".", "%Y-%m-%d 13:05:00"),
    ],
)
def test_any_way_of_saving_gives_the_same_cells(lives, encoding, separator, decimal, spelling):
    days = {n: pd.to_datetime(lives[n]).dt.strftime(spelling) for n in lives if "date" in n}
    names = ["Ref", "Sex", "DOB", "Pension", "Date joined", "ExitDate", "Date de décès"]
    saved = lives.assign(**days).to_csv(index=False, header=names, sep=separator, decimal=decimal)
    found, expected = (
        cohortlife.read(records=each, weight="amounts", **STUDY)
        for each in (f"Pensioners\r\n\r\n{saved}".encode(encoding), lives)
    )
    assert found.checksum() == expected.checksum()


def test_a_workbook_gives_the_same_cells(lives):
    lives.to_excel(book := io.BytesIO(), index=False)
    found, expected = (cohortlife.read(records=each, **STUDY) for each in (book.getvalue(), lives))
    assert found.checksum() == expected.checksum()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("B7731,M,1945-06-17,1234,1944-01-21,,", "Row 3: entry_date is before the date of birth"),
        ("B7731,M,1945-06-17,1234,2016-01-21,2016-01-20,", "Row 3: exit_date is before entry"),
        ("B7731,M,1945-06-17,1234,2016-01-21,,2016-01-20", "Row 3: death_date is before entry"),
        ("B7731,M,1845-06-17,1234,2016-01-21,,", "Row 3: birth_date gives an age above"),
        ("B7731,M,1945-06-17,1234,2016-01-21,,2017-02-29", "Row 3: death_date is not a date"),
        ("B7731,M,1945-06-17,1234,2016-01-21,,2017", "Row 3: death_date is not a date"),
        ("B7731,M,1945-06-17,1234,2016-01-21,,########", "Row 3: death_date is not a date"),
        ("B7731,M,1945-06-17,1234,,,", "Row 3: entry_date is empty"),
        ("B7731,M,1945-06-17,1,234,2016-01-21,,2017-02-21", "Row 3 has more cells"),
        ("B7731,M,1945-06-17,-1234,2016-01-21,,", "Row 3: pension must be"),
        ("B7731,X7731,1945-06-17,1234,2016-01-21,,", "Row 3: sex must be"),
        ("A7731,M,1945-06-17,1234,2016-01-21,2017-01-21,", "Row 3: id overlaps in time with row 2"),
        ("A7731,M,1945-06-17,1234,2005-01-21,2010-01-21,", "Row 2: id overlaps in time with row 3"),
        ("A7731,M,1945-06-17,1234,2005-01-21,,2008-01-21", "Row 2 is observed after the date of"),
        ("B7731,M,06/07/1945,1234,2016-01-21,,", "could be swapped in the dates, as in row 3"),
        ("B7731,M,17/06/1945,1234,01/21/2016,,", "different orders"),
        ("B7731,M,17/06/45,1234,2016-01-21,,", "row 3 has two digits"),
    ],
)
def test_a_bad_row_is_refused_by_number_and_never_quoted(row, cause, caplog):
    with pytest.raises(InputError, match=cause) as refusal:
        read(SOUND, row, weight="amounts")
    said = repr(refusal.value.faults) + caplog.text
    assert not [part for part in ("7731", "1945", "1234", "2016", "-21") if part in said]


def test_a_file_without_headings_or_over_the_limit_is_not_quoted():
    files, options = {"records": f"{SOUND}\n".encode() * 9}, DatasetOptions(**STUDY)
    for limits, cause in ((Limits(cells=9), "No row of headings"), (Limits(record_cells=20), "20")):
        with pytest.raises(InputError, match=cause) as refusal:
            read_dataset(files, options, limits)
        assert "7731" not in str(refusal.value)


def test_spells_that_follow_each_other_add_up_to_one():
    first = "A7731,M,1945-06-17,1234,2010-01-21,2016-02-29,2018-05-05"
    parts = read("A7731,M,1945-06-17,1300,2016-03-01,,2018-05-05", first)
    assert parts.exposures == pytest.approx(read(SOUND + "2018-05-05").exposures)
    assert (parts.deaths.sum(), codes(parts)) == (1, set())
    assert (read(first).deaths.sum(), "death_after_exit" in codes(read(first))) == (0, True)


@pytest.mark.parametrize("none", ["N/A", "-", "NULL", "9999-12-31", "31/12/9999", "00/00/0000"])
def test_signs_of_no_date_leave_a_life_in_the_study(none):
    assert read(f"{SOUND[:-1]}{none},{none}").checksum() == read(SOUND).checksum()


def test_the_dead_need_a_date():
    with pytest.raises(InputError, match="Row 2: death_date is needed"):
        read(SOUND + ",Deceased", headings=HEADINGS + ",status")
    with pytest.raises(InputError, match="Row 2: death_date is needed"):
        read(SOUND + ",9", headings=HEADINGS + ",Member status", labels={"9": "deceased"})


def test_columns_that_only_blanks_separate_cannot_have_gaps():
    rows = [" ".join(row.split(",")).strip() for row in (HEADINGS, SOUND + "2018-05-05")]
    with pytest.raises(InputError, match="Row 2 has an empty cell"):
        read(rows[1], headings=rows[0])


def test_a_study_that_outruns_the_file_is_warned_of(lives):
    assert "deaths_missing" not in codes(cohortlife.read(records=lives, **STUDY))
    longer = cohortlife.read(records=lives, **STUDY | {"study_end": "2030-12-31"})
    assert "deaths_missing" in codes(longer)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "both sexes"),
        ({"study_end": None}, "need `study_start` and `study_end`"),
        ({"study_end": "2001-01-01"}, "is before"),
        ({"sex": "male", "study_start": "2001-01-01", "study_end": "2002-01-01"}, "No life"),
        ({"exposure_type": "initial"}, "does not go with"),
    ],
)
def test_settings_that_do_not_fit_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        read(SOUND, SOUND.replace("A7731,M", "2,F"), **options)
