"""Make the default's bundled prior from a folder of COUNTRY_sex.csv files.

python -m benchmarks.international FOLDER > cohortlife/models/ensemble/international.csv
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import read_surface
from cohortlife.data.surface import Window
from cohortlife.models.ensemble.pace import FIRST_AGES, AgeGroupLevels

YEARS = np.arange(1950, 2020)  # after the war and before the pandemic
HEADING = """\
# The mean fall in log mortality from the year before, in percent, by the first age of each group.
# No row depends on a later year. Made by benchmarks/international.py from men and women in
# {countries}.
# Derived from the Human Mortality Database (Max Planck Institute for Demographic Research,
# University of California Berkeley and INED; www.mortality.org), under CC BY 4.0."""


def mean_levels(surfaces):
    """Each year's change is the mean over the populations that have both years."""
    changes, says = np.zeros((2, len(FIRST_AGES), len(YEARS)))
    for surface in surfaces:
        own = AgeGroupLevels.of(surface.restrict(Window(years=(int(YEARS[0]), int(YEARS[-1])))))
        columns = own.years[1:] - YEARS[0]
        # The mean of both years, since a weight from one would favour the years that fell.
        say = (own.weights[:, 1:] + own.weights[:, :-1]) / 2
        changes[:, columns] += say * np.diff(own.values)
        says[:, columns] += say
    values = (changes / np.maximum(says, 1e-300)).cumsum(axis=1)
    return AgeGroupLevels(YEARS, values, np.ones(values.shape))


if __name__ == "__main__":
    files = sorted(Path(sys.argv[1]).resolve().glob("*male.csv"))
    print(HEADING.format(countries=", ".join(sorted({f.name.split("_")[0] for f in files}))))
    print("year", *FIRST_AGES, sep=",")
    falls = -100 * np.diff(mean_levels(map(read_surface, files)).values, prepend=0)
    for year, row in zip(YEARS, falls.T, strict=True):
        print(year, *(f"{value + 0:.2f}" for value in row), sep=",")
