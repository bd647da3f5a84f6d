"""Deaths and exposures that do not belong together."""

import io

import pandas as pd
import pytest

from cohortlife.errors import InputError
from tests.cohortlife.data.layouts.test_dataset import AGES, YEARS, alive, dead, long, read
from tests.populations import period_population


def codes(reading):
    return {notice.code for notice in reading.surface.warnings}


def hmd(title, value):
    return long(f"{title}\n\nYear Age Male", "{y} {a} " + value)


def workbook(*names):
    with pd.ExcelWriter(file := io.BytesIO(), engine="xlsxwriter") as book:
        for name in names:
            value = dead if "deaths" in name else alive
            matrix = {year: [value(age, year) for age in AGES] for year in YEARS}
            pd.DataFrame(matrix, pd.Index(AGES, name="Age")).to_excel(book, sheet_name=name)
    return file.getvalue()


BOOK = workbook("North male deaths", "North male pop", "South male deaths", "South male pops")


@pytest.mark.parametrize(("country", "differs"), [("Ruritania", False), ("Freedonia", True)])
def test_titles_of_two_countries_give_a_warning(country, differs):
    deaths = hmd("Ruritania, Deaths (period 1x1)", "{d}")
    exposures = hmd(f"{country}, Total Population, Exposure to risk (period 1x1)", "{e}")
    assert ("populations_differ" in codes(read(deaths=deaths, exposures=exposures))) == differs


def test_sheets_of_two_regions_give_a_warning_that_names_the_right_one():
    mixed = read(table=BOOK, deaths_sheet="North male deaths", exposures_sheet="South male pops")
    assert "`exposures_sheet` to 'North male pop'" in mixed.surface.warnings[0].message
    alike = read(table=BOOK, deaths_sheet="South male deaths", exposures_sheet="South male pops")
    assert "populations_differ" not in codes(alike)


def test_sheets_that_are_only_worded_differently_give_none():
    assert "populations_differ" not in codes(read(table=workbook("All deaths", "Mid-year pop")))


@pytest.mark.parametrize(
    ("sheet", "remedy"),
    [
        ("North male pop", "Set `deaths_sheet` to a sheet of deaths"),
        (None, "deaths: 'North male deaths', 'South male deaths'. Set"),
    ],
)
def test_a_wrong_sheet_is_answered_with_its_field(sheet, remedy):
    with pytest.raises(InputError, match=remedy):
        read(table=BOOK, deaths_sheet=sheet, exposures_sheet="North male pop")


def test_period_deaths_with_cohort_exposures_are_told_which_files_pair():
    deaths = hmd("Ruritania, Deaths (period 1x1)", "{d}")
    exposures = hmd("Ruritania, Exposure to risk (cohort 1x1)", "{e}")
    with pytest.raises(InputError, match="cExposures_1x1 with cMx_1x1"):
        read(deaths=deaths, exposures=exposures)


@pytest.mark.parametrize(("named", "silent"), [("deaths", "exposure"), ("exposure", "deaths")])
@pytest.mark.parametrize("sexes", [1, 2])
def test_one_sex_against_both_gives_a_warning(named, silent, sexes):
    cells = period_population(first_year=2006).cells().set_index(["age", "year"])
    files = {
        named: cells[[named]].assign(sex="male").reset_index(),
        silent: (cells[[silent]] * sexes).reset_index(),
    }
    reading = read(deaths=files["deaths"], exposures=files["exposure"])
    assert ("sexes_differ" in codes(reading)) == (sexes == 2)


@pytest.mark.parametrize(
    ("heading", "is_at_year_end"),
    [
        ("Leeftijd op 31 december", True),
        ("Age at the end of the year", True),
        ("Âge atteint dans l'année", True),
        ("Age at death", False),
        ("Âge en années révolues", False),
    ],
)
def test_deaths_by_the_age_reached_in_the_year_give_a_warning(heading, is_at_year_end):
    deaths = long(f"year;{heading};deaths", "{y};{a};{d}")
    reading = read(deaths=deaths, exposures=long("year;age;exposure", "{y};{a};{e}"))
    assert ("age_at_year_end" in codes(reading)) == is_at_year_end


def test_a_surface_prints_as_one_line():
    surface = read(table=workbook("Male deaths", "Male pop")).surface
    assert (
        repr(surface)
        == "<Surface of male period data, ages 60-65, cohorts 1935-1944, years 2000-2004>"
    )
