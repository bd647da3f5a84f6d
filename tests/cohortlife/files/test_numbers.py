import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohortlife.files.numbers import NumberKind, decimal_evidence, parse_number, parse_numbers

seeded = settings(derandomize=True, deadline=None, database=None)


def cells(*values):
    return np.array(values, dtype=object)


@seeded
@given(
    st.integers(0, 10**11),
    st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ", ", ",\u00a0"]),
    st.sampled_from(["", " p", "*", " (e)"]),
)
def test_a_number_reads_back_however_it_is_written(cents, marks, flag):
    text = f"{cents // 100:,}".replace(",", marks[1:]) + f"{marks[0]}{cents % 100:02}{flag}"
    assert list(decimal_evidence(cells(text))) == [marks[0]]
    assert parse_numbers(cells(text), marks[0]).values[0] == cents / 100


@seeded
@given(st.text("0123456789.,-+e :px٣²", min_size=1, max_size=8), st.sampled_from(".,"))
def test_the_fast_path_agrees_with_the_slow(text, mark):
    numbers = parse_numbers(cells(text), mark)
    np.testing.assert_equal((numbers.values[0], numbers.kinds[0]), parse_number(text, mark))


@pytest.mark.parametrize(
    ("text", "mark"), [("1,234", None), ("1.234", None), ("0,123", ","), ("1,234,567", ".")]
)
def test_only_some_numbers_tell_their_decimal_mark(text, mark):
    assert list(decimal_evidence(cells(text, "12", 1.5))) == [mark]


@pytest.mark.parametrize("text", ["12k", "1O0", "1,23.4", "inf", "1e999", "12%", "1_000"])
def test_what_is_nearly_a_number_is_unreadable(text):
    assert parse_number(text, ".")[1] == NumberKind.UNREADABLE
