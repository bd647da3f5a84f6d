"""Check matrices of deaths and exposures, and turn them into a Surface."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cohortlife.arrays import Floats, Ints
from cohortlife.data.assembly import ExposureType, assemble
from cohortlife.data.counts import OPEN, Counts
from cohortlife.data.gaps import Blanks
from cohortlife.data.refusals import LARGEST_COUNT, check_labels, has_numeric_type
from cohortlife.data.regions import RegionSetting
from cohortlife.data.surface import Layout, Sex, Surface
from cohortlife.errors import MOST_FAULTS, Fault, InputError, spans
from cohortlife.options import OLDEST_AGE, validated

Matrix = ArrayLike | Sequence[Sequence[float | None]]


def from_matrices(
    deaths: Matrix,
    exposures: Matrix,
    *,
    ages: ArrayLike,
    cohorts: ArrayLike | None = None,
    years: ArrayLike | None = None,
    sex: Sex = "total",
    exposure_type: ExposureType = "central",
    age_widths: ArrayLike | Sequence[int | None] | None = None,
    open_age: bool = False,
    region: str | None = None,
) -> Surface:
    """Build a Surface from matrices whose rows are ages and whose columns are cohorts or years.

    Labels may come in any order. An unobserved cell is None in a list, or NaN in an array.

    Args:
        deaths: The number of deaths in each cell.
        exposures: The exposure to risk in each cell.
        ages: The age of each row, or the first age of its group.
        cohorts: The year of birth of each column. Give either this or `years`.
        years: The calendar year of each column.
        sex: `female`, `male` or `total`.
        exposure_type: `central` for person-years lived, or `initial` for lives at the start.
        age_widths: The years of age that each row spans. None makes the oldest row "and over".
        open_age: Whether the oldest row means "and over".
        region: Such as a country. In a fit of several, populations that share one are its sexes.

    Example:
        >>> deaths, exposures = [[19, 17], [22, 20]], [[908, 915], [880, 889]]
        >>> cohortlife.from_matrices(deaths, exposures, ages=[70, 71], years=[2000, 2001])
        <Surface of total period data, ages 70-71, cohorts 1929-1931, years 2000-2001>
    """
    if (cohorts is None) == (years is None):
        raise InputError("cohorts", "Label the columns with either cohorts or years, not both.")
    region = validated(RegionSetting, {"region": region}).region or None
    layout: Layout = "period" if cohorts is None else "cohort"
    axis = "year" if cohorts is None else "cohort"
    rows = _labels("ages", ages)
    columns = _labels(f"{axis}s", years if cohorts is None else cohorts)
    widths = np.ones_like(rows) if age_widths is None else _widths(age_widths, rows)
    if open_age:
        widths[rows.argmax()] = OPEN

    def counts(name: str, matrix: Matrix) -> Counts:
        values = _numbers(name, matrix, rows, columns, axis)
        down, across = np.nonzero(~np.isnan(values))
        return Counts(rows[down], widths[down], columns[across], values[down, across])

    died, lived = counts("deaths", deaths), counts("exposures", exposures)
    blanks = Blanks(columns)
    surface = assemble(
        died, lived, layout=layout, sex=sex, exposure_type=exposure_type, blanks=blanks
    )
    return replace(surface, region=region)


def _listed(given: Any) -> list[Any]:
    return list(given.tolist() if hasattr(given, "tolist") else given)


def _labels(name: str, given: Any) -> Ints:
    labels = _listed(given)
    if not labels:
        raise InputError(name, f"There are no {name}; label every row and column.")
    check_labels(name, labels)
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(name, f"{name} repeats {spans(repeated)}; give each label once.")
    return np.array(labels, dtype=np.int64)


def _widths(given: Any, ages: Ints) -> Ints:
    widths = _listed(given)
    if len(widths) != len(ages):
        message = f"age_widths has {len(widths)} values for {len(ages)} ages; give one for each."
        raise InputError("age_widths", message)
    for age, width in zip(ages, widths, strict=True):
        most = OLDEST_AGE + 1 - age
        is_open = width is None and age == ages.max()
        if not (
            is_open or (has_numeric_type(width) and 1 <= width <= most and width == int(width))
        ):
            raise InputError(
                "age_widths",
                f"The width at age {age} is {width!r:.30}; give a whole number from 1 to {most}. "
                "Only the oldest group can be open, with the width null.",
            )
    return np.array([OPEN if width is None else width for width in widths], dtype=np.int64)


def _numbers(name: str, matrix: Any, ages: Ints, columns: Ints, axis: str) -> Floats:
    """The matrix as floats with NaN where unobserved, or a refusal that names the bad cells."""
    if isinstance(matrix, np.ndarray | pd.DataFrame):
        matrix = np.where(pd.isna(matrix), None, matrix).tolist()  # type: ignore[call-overload]
    _check_shape(name, matrix, ages, columns, axis)
    faults = []
    for age, row in zip(ages, matrix, strict=True):
        for label, value in zip(columns, row, strict=True):
            if value is None or (has_numeric_type(value) and 0 <= value <= LARGEST_COUNT):
                continue
            message = (
                f"{name} at age {age}, {axis} {label} is {value!r:.30}; give a finite number "
                f"from 0 to {LARGEST_COUNT:g}, or null for an unobserved cell."
            )
            faults.append(Fault(f"{name}[age {age}, {axis} {label}]", message))
    if faults:
        raise InputError(faults[0].location, faults[0].message, faults[1:MOST_FAULTS])
    return np.array(matrix, dtype=float)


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
