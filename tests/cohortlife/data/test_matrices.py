import numpy as np
import pytest

from cohortlife import InputError, from_matrices

CLEAN = {
    "ages": [60, 61],
    "years": [2000, 2001, 2002],
    "deaths": [[10, 11, 12], [20, 21, 22]],
    "exposures": [[1000, 1100, 1200], [2000, 2100, 2200]],
}


def read(**changes):
    return from_matrices(**(CLEAN | changes))


def test_period_cells_belong_to_cohort_year_minus_age():
    cell = read().cells().query("age == 61 and year == 2002").iloc[0]
    assert (cell.cohort, cell.deaths, cell.exposure) == (1941, 22, 2200)


def test_labels_come_in_any_order():
    shuffled = read(
        ages=[61, 60],
        years=[2002, 2000, 2001],
        deaths=[[22, 20, 21], [12, 10, 11]],
        exposures=[[2200, 2000, 2100], [1200, 1000, 1100]],
    )
    assert shuffled.checksum() == read().checksum()


def test_deaths_without_exposure_are_unobserved_and_counted():
    surface = read(exposures=[[0, None, 1200], [2000, 2100, 2200]])
    assert len(surface.cells()) == 4
    assert "2 cells have deaths (21 in all)" in surface.warnings[0].message


def test_nan_in_an_array_is_an_unobserved_cell():
    assert len(read(deaths=np.array([[10, np.nan, 12], [20, 21, 22]])).cells()) == 5


@pytest.mark.parametrize(("kind", "expected"), [("initial", 995), ("january_population", 1050)])
def test_exposures_become_central(kind, expected):
    assert read(exposure_type=kind).cells().exposure[0] == expected


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"deaths": [[10, 11, 12], [20, 21]]}, "age 61 has 2 values"),
        ({"deaths": [[10, 20], [11, 21], [12, 22]]}, "transposed"),
        ({"deaths": [[10, -1, 12], [20, 21, 22]]}, "age 60, year 2001 is -1"),
        ({"deaths": [[10, 11, 12], [20, 21, float("nan")]]}, "age 61, year 2002 is nan"),
        ({"exposures": [[1, 1, 1], [1, float("inf"), 1]]}, "age 61, year 2001 is inf"),
        ({"deaths": [[10, "11", 12], [20, 21, 22]]}, "age 60, year 2001 is '11'"),
        ({"deaths": [[True, 11, 12], [20, 21, 22]]}, "is True"),
        ({"ages": [60, 60]}, "repeats 60"),
        ({"ages": [60, 600]}, "holds 600"),
        ({"ages": [60, 60.5]}, "whole numbers"),
        ({"years": [20, 21, 22]}, "holds 20"),
        ({"years": ["2000-2004", "2005-2009", "2010-2014"]}, "Periods of several years"),
        ({"cohorts": [1940, 1941, 1942]}, "not both"),
        ({"deaths": CLEAN["exposures"], "exposures": CLEAN["deaths"]}, "swapped"),
        ({"deaths": CLEAN["exposures"]}, "identical"),
        ({"exposures": [[0, 0, 0], [0, 0, 0]]}, "No cell"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        read(**changes)
