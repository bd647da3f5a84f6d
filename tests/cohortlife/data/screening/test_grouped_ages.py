"""Ungrouped exposures are a curve's, not the population's, and must not be taken for flaws."""

import numpy as np
import pytest

import cohortlife
from cohortlife.data.surface import Window
from tests.shared_data import shared_surface
from workers import codec
from workers.store.archive import pack, unpack


def grouped(name, width, open_age, rebased_from=9999):
    cells = shared_surface(f"data/period/{name}.csv").restrict(Window(years=(1980, 2019))).cells()
    cells["exposure"] *= np.where(cells.year >= rebased_from, 0.95, 1)
    cells["age"] = [
        f"{max(age, 1)}-{age + width - 1}" if age < open_age else f"{open_age}+"
        for age in cells.age // width * width
    ]
    cells.loc[cells.year == cells.cohort, "age"] = "0"
    totals = cells.groupby(["age", "year"], as_index=False)[["deaths", "exposure"]].sum()
    return cohortlife.read(table=totals)


@pytest.mark.parametrize("name", ["FRATNP_male", "USA_female", "HUN_female", "CHE_female"])
@pytest.mark.parametrize(("width", "open_age"), [(5, 85), (5, 95), (10, 80)])
def test_sound_data_in_groups_show_no_flaw(name, width, open_age):
    assert grouped(name, width, open_age).flaws == ()


def test_a_rebasing_still_shows():
    (flaw,) = grouped("SWE_female", 5, 85, rebased_from=2012).flaws
    assert (flaw.kind, flaw.years) == ("exposure_break", (1980, 2011))
    assert flaw.size == pytest.approx(0.95, abs=0.01)


def test_the_widths_are_stored_or_else_found_from_the_groups_of_deaths():
    data = grouped("SWE_female", 5, 85)
    arrays, meta = unpack(stored := codec.dump_surface(data))
    del meta["group_widths"]
    for content in (stored, pack(arrays, meta)):
        widths = codec.load_surface(content).group_widths
        assert [widths.get(age) for age in (0, 1, 84, 85)] == [None, 4, 5, 26]
