import csv
import io
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

from cohortlife.errors import InputError, Notice
from service.formats import file_bytes, parquet_chunks

TEXTS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "{=A1}", "007", "-1.5", "a\r=1", "<r>&</r>"]
TABLE = pd.DataFrame({"id": TEXTS, "value": -0.25})
META = {"job_id": "job_1", "cohort": [1950], "warnings": [Notice("odd", "=Look.")]}


def sheets(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_xlsx_keeps_text_as_text_and_says_where_it_came_from():
    found = sheets(file_bytes(TABLE, META, "xlsx"))
    assert found["Table"] == [["id", "value"], *([text, -0.25] for text in TEXTS)]
    assert found["About"][1:] == [
        ["job_id", "job_1", ""],
        ["cohort", "[1950]", ""],
        ["warning", "odd", "=Look."],
    ]


def test_csv_disarms_formulas_and_leaves_numbers():
    rows = list(csv.reader(io.StringIO(file_bytes(TABLE, META, "csv").decode(), newline="")))
    assert [row[0] for row in rows[1:]] == [f"'{text}" for text in TEXTS[:4]] + TEXTS[4:]
    assert {row[1] for row in rows[1:]} == {"-0.25"}
    assert TABLE["id"].tolist() == TEXTS


def test_parquet_is_exact_and_carries_the_warnings():
    file = io.BytesIO(file_bytes(TABLE, META, "parquet"))
    pd.testing.assert_frame_equal(pd.read_parquet(file), TABLE)
    meta = json.loads(pq.read_schema(file).metadata[b"cohortlife"])
    assert meta["warnings"] == [{"code": "odd", "message": "=Look."}]


def test_missing_values_are_empty():
    table = pd.DataFrame({"a": pd.array([None, 1], "Int64"), "b": [np.nan, 2], "c": [None, "x"]})
    assert sheets(file_bytes(table, {}, "xlsx"))["Table"][1:] == [["", "", ""], [1, 2, "x"]]
    assert file_bytes(table, {}, "csv") == b"a,b,c\n,,\n1,2.0,x\n"


def test_parquet_parts_are_handed_over_before_the_next_is_made():
    tables = iter([TABLE, TABLE])
    assert b"@SUM" in next(parquet_chunks(tables, {}))
    assert len(list(tables)) == 1


def test_what_a_format_cannot_hold_is_refused():
    with pytest.raises(InputError, match="1,048,575"):
        file_bytes(pd.DataFrame({"a": np.zeros(1_048_576)}), {}, "xlsx")
    with pytest.raises(InputError, match="32,767"):
        file_bytes(pd.DataFrame({"a": ["x" * 32_768]}), {}, "xlsx")
    with pytest.raises(InputError, match="Only a life table"):
        file_bytes(TABLE, {}, "xtbml")
