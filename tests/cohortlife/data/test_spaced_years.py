"""Single years with gaps between them, as from censuses."""

import pytest

import cohortlife
from cohortlife.data.layouts.dataset import FileOptions, read_files
from cohortlife.data.matrices import from_matrices
from cohortlife.errors import InputError
from tests.populations import period_population, small_population, true_e65

pytestmark = pytest.mark.filterwarnings("ignore::cohortlife.CohortlifeWarning")

CELLS = period_population().cells().drop(columns="cohort")
FIFTH_YEARS = range(1960, 2016, 5)


def from_file(years, **options):
    table = CELLS[CELLS.year.isin(years)].to_csv(index=False).encode()
    return read_files(table=table, options=FileOptions(**options)).surface


def from_json(years):
    cells = CELLS[CELLS.year.isin(years)].pivot(index="age", columns="year")
    return from_matrices(cells.deaths, cells.exposure, ages=cells.index, years=list(years))


@pytest.mark.parametrize("read", [from_file, from_json])
@pytest.mark.parametrize(
    ("years", "codes"),
    [
        (FIFTH_YEARS, ["spaced_years"]),
        ([1961, 1971, 1981, 2001, 2011], ["spaced_years", "missing_labels"]),
        ([1961, 1966, 1975, 1982, 1990], ["missing_labels"]),
    ],
)
def test_years_at_any_gap_are_read_and_even_ones_may_be_periods(read, years, codes):
    surface = read(years)
    given = CELLS[CELLS.year.isin(years)]
    assert surface.cells().groupby("year").deaths.sum().to_dict() == pytest.approx(
        given.groupby("year").deaths.sum().to_dict()
    )
    assert [notice.code for notice in surface.warnings] == codes


def test_only_the_census_that_is_lacking_is_called_missing():
    assert "years 1991 have" in from_file([1961, 1971, 1981, 2001, 2011]).warnings[1].message


def test_january_populations_need_the_next_january():
    with pytest.raises(InputError, match="has its next"):
        from_file(FIFTH_YEARS, exposure_type="january_population")


@pytest.mark.parametrize("model", ["ensemble", "lee_carter", "cbd"])
def test_a_forecast_from_every_fifth_year_is_near_the_truth(model):
    summary = cohortlife.fit(from_file(FIFTH_YEARS), model).summary().set_index("cohort")
    assert summary.ex[1945] == pytest.approx(true_e65(1945), abs=0.5)


def test_models_that_cannot_link_the_ages_refuse():
    with pytest.raises(InputError, match="needs consecutive years"):
        cohortlife.fit(from_file(FIFTH_YEARS), "renshaw_haberman")
    cells = small_population().cells().drop(columns="year")
    with pytest.raises(InputError, match="needs consecutive cohorts"):
        cohortlife.fit(cohortlife.read(cells[cells.cohort % 5 == 0]), "lee_carter")
