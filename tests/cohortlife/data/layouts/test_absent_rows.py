"""Deaths files with no entry where nobody died must give the cells of the full table."""

import numpy as np
import pandas as pd
import pytest

from cohortlife.data.layouts.dataset import FileOptions, read_files


def fund(size=60, ages=(55, 100), seed=0):
    """`size` lives at each young age, with Gompertz deaths."""
    grid = pd.MultiIndex.from_product([range(2010, 2020), range(ages[0], ages[1] + 1)])
    cells = grid.to_frame(index=False, name=["year", "age"])
    rates = 3e-4 + 0.011 * np.exp(0.11 * (cells.age - 65))
    exposure = (size * np.exp(-rates / 0.11)).round(3)
    deaths = np.random.default_rng(seed).poisson(exposure * rates)
    return cells.assign(deaths=deaths, exposure=exposure)


def counted(cells):
    return cells[cells.deaths != 0].drop(columns="exposure")


def read(deaths, cells, **options):
    files = {"deaths": deaths, "exposures": cells.drop(columns="deaths")}
    files = {name: frame.to_csv(index=False).encode() for name, frame in files.items()}
    return read_files(**files, options=FileOptions(**options)).surface


def said(surface):
    return {notice.code: notice.message for notice in surface.warnings}


def assert_totals(surface, cells):
    found = surface.deaths.sum(), surface.exposures.sum()
    assert found == pytest.approx((cells.deaths.sum(), cells.exposure.sum()))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [0.5, 5, 60, 1000])
def test_a_counted_file_keeps_all_its_exposure(size, seed):
    cells = fund(size, (20, 104), seed)
    surface = read(counted(cells), cells)
    assert_totals(surface, cells)
    assert "`absent`" in said(surface)["absent_as_zero"]


def test_the_warning_gives_the_cells_and_their_share_either_way():
    cells = fund()
    none = cells[cells.deaths == 0]
    size = f"{len(none)} cells with {none.exposure.sum() / cells.exposure.sum():.1%}"
    assert size in said(read(counted(cells), cells))["absent_as_zero"]
    surface = read(counted(cells), cells, absent="missing")
    assert_totals(surface, cells[cells.deaths > 0])
    assert "`absent`" in said(surface)["absent_as_missing"]


def test_the_blanks_of_a_pivot_table_or_a_join_are_zero():
    cells = fund()
    pivot = counted(cells).pivot(index="age", columns="year", values="deaths").reset_index()
    assert_totals(read(pivot, cells), cells)
    joined = cells.assign(deaths=cells.deaths.where(cells.deaths > 0))
    assert_totals(read_files(table=joined).surface, cells)


def test_deaths_in_money_are_judged_as_lives():
    cells, rng = fund(), np.random.default_rng(1)
    paid = [rng.lognormal(9, 0.8, count).sum().round() for count in cells.deaths]
    cells = cells.assign(deaths=paid, exposure=11_000 * cells.exposure)
    assert_totals(read(counted(cells), cells), cells)


@pytest.mark.parametrize("exposures_grouped", [True, False])
def test_absent_age_groups_are_zero(exposures_grouped):
    cells = fund(15, (40, 99))
    first = cells.age // 5 * 5
    labels = (first.astype(str) + "-" + (first + 4).astype(str)).where(first < 95, "95-99")
    groups = cells.assign(age=labels).groupby(["year", "age"], as_index=False).sum()
    assert_totals(read(counted(groups), groups if exposures_grouped else cells), cells)


@pytest.mark.parametrize("sex", ["female", "total"])
def test_each_sex_is_completed_before_they_are_added(sex):
    cells = pd.concat([fund(20, seed=1).assign(sex="female"), fund(seed=2).assign(sex="male")])
    surface = read(counted(cells), cells, sex=sex)
    assert_totals(surface, cells if sex == "total" else cells[cells.sex == sex])
    assert set(said(surface)) == {"absent_as_zero"}


def test_an_absent_lexis_triangle_is_zero():
    cells = fund()
    lower = np.random.default_rng(0).binomial(cells.deaths, 0.5)
    born = cells.year - cells.age
    halves = cells.assign(deaths=lower, cohort=born), cells.assign(cohort=born - 1)
    triangles = pd.concat([halves[0], halves[1].assign(deaths=cells.deaths - lower)])
    assert_totals(read(counted(triangles), cells), cells)


@pytest.mark.parametrize("absent", [None, "zero"])
@pytest.mark.parametrize(
    ("covered", "code", "named"),
    [
        ("year < 2019", "years_without_deaths", "2019"),
        ("year > 2011", "years_without_deaths", "2010-2011"),
        ("age >= 65", "ages_without_deaths", "55-64"),
        ("age < 90", "ages_without_deaths", "90-100"),
    ],
)
def test_what_the_deaths_never_covered_is_missing(covered, code, named, absent):
    cells = fund()
    surface = read(counted(cells.query(covered)), cells, absent=absent)
    assert_totals(surface, cells.query(covered))
    assert named in said(surface)[code]
    assert set(said(surface)) == {"absent_as_zero", code}


def test_a_calendar_year_that_cohort_deaths_do_not_reach_is_missing():
    cells = fund()
    by_cohort = cells.assign(cohort=cells.year - cells.age).drop(columns="year")
    surface = read(counted(by_cohort[cells.year < 2019]), by_cohort)
    assert_totals(surface, cells[cells.year < 2019])
    assert "years 2019" in said(surface)["years_without_deaths"]


def test_a_lost_year_inside_a_counted_file_is_missing():
    cells = fund()
    kept = cells[cells.year != 2014]
    assert_totals(read(counted(kept), cells), kept)


def test_the_closing_january_is_no_gap():
    cells = fund()
    surface = read(counted(cells[cells.year < 2019]), cells, exposure_type="january_population")
    assert_totals(surface, cells[cells.year < 2019])
    assert set(said(surface)) == {"absent_as_zero", "exposures_converted"}


@pytest.mark.parametrize("size", [3e3, 1e6])
def test_rows_lost_from_a_large_population_are_missing_unless_asked(size):
    cells = fund(size, (60, 90))
    kept = cells.sample(frac=0.9, random_state=0)
    surface = read(counted(kept), cells)
    assert_totals(surface, kept)
    assert set(said(surface)) == {"absent_as_missing"}
    assert read(counted(kept), cells, absent="zero").observed.sum() == len(cells)


def test_a_file_that_writes_zeros_does_not_omit_them():
    cells = fund()
    kept = cells.drop([50, 100])
    assert_totals(read(kept.drop(columns="exposure"), cells), kept)


@pytest.mark.parametrize("absent", [None, "zero"])
@pytest.mark.parametrize(
    ("mark", "code"), [("NA", "blank_cells"), ("<5", "suppressed_cells"), ("-", "dashes")]
)
def test_a_marked_cell_is_not_absent(mark, code, absent):
    cells = fund()
    deaths = counted(cells).astype({"deaths": object})
    marked = deaths.index[[20, 70]]
    deaths.loc[marked, "deaths"] = mark
    surface = read(deaths, cells, absent=absent)
    assert_totals(surface, cells.drop(marked))
    assert sorted(notice.code for notice in surface.warnings) == ["absent_as_zero", code]


@pytest.mark.parametrize("threshold", [3, 5, 10])
def test_rows_withheld_for_small_counts_are_not_zero(threshold):
    cells = fund(300)
    kept = cells[cells.deaths >= threshold]
    surface = read(counted(kept), cells)
    assert_totals(surface, kept)
    assert set(said(surface)) == {"suppressed_cells"}
