import numpy as np
import pytest

from cohortlife import from_matrices
from cohortlife.data.screening.wording import WORDINGS
from tests.shared_data import shared, shared_surface

AGES, YEARS = np.arange(40, 100), np.arange(1980, 2010)
RATES = 0.011 * np.exp(0.1 * (AGES[:, None] - 65))
BY_AGE, BY_YEAR = np.meshgrid(AGES, YEARS, indexing="ij")
FOUR_YEARS = (BY_YEAR >= 1990) & (BY_YEAR <= 1993)
SCATTERED = np.random.default_rng(0).random(BY_AGE.shape) < 0.02


def population(size=1e5):
    exposures = size * np.exp(-RATES / 0.1) * np.ones(len(YEARS))
    return np.random.default_rng(0).poisson(exposures * RATES).astype(float), exposures


def warnings_of(deaths, exposures):
    return without_flaws(from_matrices(deaths, exposures, ages=AGES, years=YEARS).warnings)


def without_flaws(warnings):
    """Screening has tests of its own."""
    return tuple(each for each in warnings if each.code not in WORDINGS)


@pytest.mark.parametrize(
    ("cells", "death", "exposure", "code", "named"),
    [
        (FOUR_YEARS, np.nan, None, "years_without_deaths", "1990-1993 have"),
        (FOUR_YEARS, np.nan, None, "years_without_deaths", "240 cells with 13.3%"),
        (BY_AGE >= 90, np.nan, None, "ages_without_deaths", "90-99"),
        (FOUR_YEARS, np.nan, np.nan, "missing_labels", "1990-1993"),
        (BY_YEAR == 2009, np.nan, np.nan, "missing_labels", "2009"),
        (FOUR_YEARS, 0, 0, "missing_labels", "1990-1993"),
        (BY_AGE == 70, np.nan, np.nan, "missing_labels", "ages 70"),
        (FOUR_YEARS, None, np.nan, "deaths_without_exposure", "years 1990-1993"),
        (FOUR_YEARS, None, 0, "deaths_without_exposure", "years 1990-1993"),
        (SCATTERED, np.nan, None, "blank_cells", f"{SCATTERED.sum()} cells"),
        (FOUR_YEARS & (BY_AGE < 50), np.nan, np.nan, "missing_cells", "40 cells at ages 40-49"),
    ],
)
def test_each_gap_is_named_once(cells, death, exposure, code, named):
    deaths, exposures = population()
    for values, written in ((deaths, death), (exposures, exposure)):
        if written is not None:
            values[cells] = written
    (warning,) = warnings_of(deaths, exposures)
    assert warning.code == code
    assert named in warning.message


@pytest.mark.parametrize("threshold", [3, 5, 10])
@pytest.mark.parametrize(
    ("written", "code", "bias"),
    [(np.nan, "suppressed_cells", "too high"), (0, "suppressed_as_zero", "too low")],
)
def test_suppressed_small_counts_are_found(threshold, written, code, bias):
    deaths, exposures = population(500)
    (warning,) = warnings_of(np.where(deaths < threshold, written, deaths), exposures)
    assert warning.code == code
    assert f"from 1 to {threshold - 1}" in warning.message
    assert bias in warning.message


@pytest.mark.parametrize("size", [2, 50, 500, 5000])
@pytest.mark.parametrize("base", [1, 5])
def test_true_or_rounded_zeros_are_not_suppression(size, base):
    deaths, exposures = population(size)
    assert warnings_of(base * np.round(deaths / base), exposures) == ()


@pytest.mark.parametrize("layout", ["period", "cohort"])
def test_national_data_have_no_gaps(layout):
    for path in shared(f"data/{layout}").glob("*.csv"):
        codes = {notice.code for notice in without_flaws(shared_surface(str(path)).warnings)}
        assert codes <= {"irregular_cohorts"}, path.name
