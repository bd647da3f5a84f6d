from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from cohortlife.errors import InputError
from cohortlife.files.grid import Limits
from cohortlife.files.reading import frame_grid, read_grids

LONG = pd.DataFrame({"year": [1990, 1991], "age": ["0", " 1 "], "deaths": [1.5, np.nan]})


@pytest.mark.parametrize(
    "frame", [LONG, LONG.set_axis([7, 3]), LONG.set_index("year"), LONG.set_index(["year", "age"])]
)
def test_only_a_meaningful_index_becomes_columns(frame):
    expected = [["year", "age", "deaths"], [1990, "0", 1.5], [1991, "1", None]]
    assert frame_grid(frame, "data").rows == expected
    assert read_grids(frame.to_parquet(), "data")[0].rows == expected


def test_a_matrix_keeps_its_index_and_each_level_of_its_columns():
    columns = pd.MultiIndex.from_product([["male"], [1990, 1991]])
    grid = frame_grid(pd.DataFrame([[1, 2]], index=[60], columns=columns), "data")
    assert grid.rows == [[None, "male", "male"], [None, 1990, 1991], [60, 1, 2]]
    assert not grid.warnings


def test_a_default_index_is_not_taken_for_labels_in_silence():
    grid = frame_grid(pd.DataFrame([[1, 2]], columns=[1990, 1991]), "data")
    assert [notice.code for notice in grid.warnings] == ["default_index"]


def test_parquet_types():
    frame = pd.DataFrame(
        {
            "born": pd.to_datetime(["1950-02-01", None]),
            "salary": [Decimal("10.25"), None],
            "share": np.float32([0.1, np.nan]),
            "active": [True, None],
            "number": pd.array([2**60 + 1, None], dtype="Int64"),
        }
    )
    (grid,) = read_grids(frame.to_parquet(), "data")
    assert grid.rows[1:] == [["1950-02-01", 10.25, 0.1, "TRUE", str(2**60 + 1)], [None] * 5]


def test_parquet_text_without_a_dictionary():
    content = LONG.to_parquet(use_dictionary=False, column_encoding={"age": "DELTA_BYTE_ARRAY"})
    assert read_grids(content, "data")[0].rows[1] == [1990, "0", 1.5]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LONG.to_parquet()[:-20], "damaged"),
        (LONG[:0].to_parquet(), "empty"),
        (pd.DataFrame({"a": [[1]]}).to_parquet(), "nested"),
        (pd.DataFrame({"a": np.zeros(101)}).to_parquet(), "100 cells"),
    ],
    ids=range(4),
)
def test_parquet_refusals(content, cause):
    with pytest.raises(InputError, match=cause):
        read_grids(content, "data", Limits(cells=100))
