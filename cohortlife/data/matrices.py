"""Check matrices of deaths and exposures, and turn them into a Surface."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Layout, Sex, Surface, Window
from cohortlife.errors import Fault, InputError, Notice, spans
from cohortlife.options import FIRST_YEAR, LAST_YEAR, OLDEST_AGE

ExposureType = Literal["central", "initial", "january_population"]
Matrix = ArrayLike | Sequence[Sequence[float | None]]

LARGEST_COUNT = 1e12
MOST_FAULTS = 20
# So few live past this age that an open group starting here is as good as a single age.
NEGLIGIBLE_OPEN_AGE = 110


def from_matrices(
    deaths: Matrix,
    exposures: Matrix,
    *,
    ages: ArrayLike,
    cohorts: ArrayLike | None = None,
    years: ArrayLike | None = None,
    sex: Sex = "total",
    exposure_type: ExposureType = "central",
    open_age: bool = False,
) -> Surface:
    """Build a Surface from matrices whose rows are ages and whose columns are cohorts or years.

    Labels may come in any order. An unobserved cell is None in a list, or NaN in an array.
    """
    if sex not in ("female", "male", "total"):
        raise InputError("sex", f"The sex {sex!r} is unknown; give female, male or total.")
    if (cohorts is None) == (years is None):
        raise InputError("cohorts", "Label the columns with either cohorts or years, not both.")
    layout: Layout = "period" if cohorts is None else "cohort"
    axis = "year" if cohorts is None else "cohort"
    rows = _labels("ages", ages, 0, OLDEST_AGE)
    columns = (
        _labels("years", years, FIRST_YEAR + OLDEST_AGE, LAST_YEAR)
        if cohorts is None
        else _labels("cohorts", cohorts, FIRST_YEAR, LAST_YEAR - OLDEST_AGE)
    )
    died, lived = (
        _on_consecutive_labels(_numbers(name, matrix, rows, columns, axis), rows, columns)
        for name, matrix in (("deaths", deaths), ("exposures", exposures))
    )
    notices = [*_gaps("ages", rows), *_gaps(f"{axis}s", columns)]
    rows, columns = (np.arange(labels.min(), labels.max() + 1) for labels in (rows, columns))

    _refuse_mix_ups(died, lived, rows)
    lived = _central_exposures(died, lived, exposure_type)
    if open_age and rows[-1] < NEGLIGIBLE_OPEN_AGE:
        died[-1] = np.nan
        message = f"The open group {rows[-1]}+ is not a single age, so it is left out of fits."
        notices.append(Notice("open_age_left_out", message))
    observed = (lived > 0) & ~np.isnan(died)
    if not observed.any():
        raise InputError("exposures", "No cell has both deaths and a positive exposure.")
    if (stranded := (died > 0) & ~observed).any():
        row, column = np.argwhere(stranded)[0]
        message = (
            f"{stranded.sum()} cells have deaths ({died[stranded].sum():g} in all) but no "
            f"exposure, and count as unobserved. The first is age {rows[row]}, {axis} "
            f"{columns[column]}."
        )
        notices.append(Notice("deaths_without_exposure", message))

    died, lived = np.where(observed, died, 0.0), np.where(observed, lived, 0.0)
    if layout == "period":
        columns = np.arange(columns[0] - rows[-1], columns[-1] - rows[0] + 1)
        died, lived = _by_cohort(died), _by_cohort(lived)
    surface = Surface(rows, columns, died, lived, sex, layout, warnings=tuple(notices))
    return surface.restrict(Window())


def _labels(name: str, given: Any, lowest: int, highest: int) -> Ints:
    labels = given.tolist() if hasattr(given, "tolist") else list(given)
    if not labels:
        raise InputError(name, f"There are no {name}; label every row and column.")
    for label in labels:
        if not (_is_number(label) and lowest <= label <= highest and label == int(label)):
            message = f"{name} holds {label!r:.30}; give whole numbers from {lowest} to {highest}."
            raise InputError(name, message)
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(name, f"{name} repeats {spans(repeated)}; give each label once.")
    steps = np.diff(np.sort(labels))
    if (steps > 1).sum() > max(1, len(steps) / 2):
        message = f"{name} go up in steps of {np.median(steps):g}; give data by single years."
        raise InputError(name, message)
    return np.array(labels, dtype=np.int64)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _numbers(name: str, matrix: Any, ages: Ints, columns: Ints, axis: str) -> Floats:
    """The matrix as floats with NaN where unobserved, or a refusal that names the bad cells."""
    if isinstance(matrix, np.ndarray | pd.DataFrame):
        matrix = np.where(pd.isna(matrix), None, matrix).tolist()  # type: ignore[call-overload]
    _check_shape(name, matrix, ages, columns, axis)
    faults = []
    for age, row in zip(ages, matrix, strict=True):
        for label, value in zip(columns, row, strict=True):
            if value is None or (_is_number(value) and 0 <= value <= LARGEST_COUNT):
                continue
            message = (
                f"{name} at age {age}, {axis} {label} is {value!r:.30}; give a finite number "
                f"from 0 to {LARGEST_COUNT:g}, or null for an unobserved cell."
            )
            faults.append(Fault(f"{name}[age {age}, {axis} {label}]", message))
    if faults:
        raise InputError(faults[0].location, faults[0].message, faults[1:MOST_FAULTS])
    return np.array(matrix, dtype=float) + 0.0  # adding zero turns -0.0 into 0.0


def _check_shape(name: str, matrix: Any, ages: Ints, columns: Ints, axis: str) -> None:
    if not isinstance(matrix, list | tuple):
        raise InputError(name, f"{name} must be a list of rows, one for each age.")
    if len(matrix) != len(ages):
        message = f"{name} has {len(matrix)} rows for {len(ages)} ages; give one row for each age."
        hint = " It looks transposed." if len(matrix) == len(columns) else ""
        raise InputError(name, message + hint)
    for age, row in zip(ages, matrix, strict=True):
        is_row = isinstance(row, list | tuple | np.ndarray)
        if not is_row or len(row) != len(columns):
            found = f"has {len(row)} values" if is_row else "is not a list"
            raise InputError(
                f"{name}[age {age}]",
                f"The row of {name} for age {age} {found}, but there are {len(columns)} {axis}s; "
                "fill unobserved cells with null.",
            )


def _on_consecutive_labels(values: Floats, rows: Ints, columns: Ints) -> Floats:
    grid = np.full((np.ptp(rows) + 1, np.ptp(columns) + 1), np.nan)
    grid[np.ix_(rows - rows.min(), columns - columns.min())] = values
    return grid


def _gaps(name: str, labels: Ints) -> list[Notice]:
    missing = np.setdiff1d(np.arange(labels.min(), labels.max()), labels)
    message = f"The {name} {spans(missing)} are absent, and count as unobserved."
    return [Notice("missing_labels", message)] if missing.size else []


def _refuse_mix_ups(deaths: Floats, exposures: Floats, ages: Ints) -> None:
    # Deaths can exceed exposure at the top ages, but not over all ages below 100 together.
    both = (deaths > 0) & (exposures > 0) & (ages[:, None] < 100)
    if both.sum() > 1 and np.array_equal(deaths[both], exposures[both]):
        raise InputError("exposures", "Deaths and exposures are identical; one was given twice.")
    if deaths[both].sum() > exposures[both].sum():
        raise InputError(
            "deaths",
            f"Deaths ({deaths[both].sum():,.0f}) exceed exposures ({exposures[both].sum():,.0f}) "
            "below age 100. The two look swapped, or exposures are not in person-years.",
        )


def _central_exposures(deaths: Floats, exposures: Floats, kind: ExposureType) -> Floats:
    match kind:
        case "central":
            return exposures
        case "initial":
            return exposures - deaths / 2
        case "january_population":
            next_year = np.pad(exposures[:, 1:], ((0, 0), (0, 1)), constant_values=np.nan)
            return (exposures + next_year) / 2
    raise InputError("exposure_type", "Give central, initial or january_population.")


def _by_cohort(by_year: Floats) -> Floats:
    ages, years = by_year.shape
    rows = np.arange(ages)[:, None]
    by_cohort = np.zeros((ages, years + ages - 1))
    by_cohort[rows, np.arange(years) + ages - 1 - rows] = by_year
    return by_cohort
