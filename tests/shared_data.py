"""Real data and peers' results, read from the folder `shared` beside the checkout."""

import os
from pathlib import Path

import pandas as pd
import pytest

from cohortlife.data.matrices import from_matrices

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(relative):
    """The path of a shared file. Without it the test skips, or fails when CI is set."""
    path = SHARED / relative
    if not path.exists():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"needs ../shared/{relative}, which is not part of the repository")
    return path


def shared_surface(relative, sex=None):
    """A long CSV of deaths and exposures, such as data/cohort/SWE_female.csv."""
    cells = pd.read_csv(shared(relative))
    axis = "cohort" if "cohort" in cells else "year"
    deaths, exposures = (
        cells.pivot(index="age", columns=axis, values=name) for name in ("deaths", "exposure")
    )
    sex = sex or ("female" if "female" in relative else "male")
    labels = {"ages": deaths.index, f"{axis}s": deaths.columns}
    return from_matrices(deaths, exposures, sex=sex, **labels)
