"""Text that cannot be stored or served is refused by the library too."""

import io

import pandas as pd
import pytest

import cohortlife
from cohortlife.data.members.reading import read_members
from cohortlife.errors import InputError

MEMBER = {"id": "1", "sex": "female", "birth_year": 1950, "pension": 1, "retirement_age": 65}


@pytest.mark.parametrize(("text", "cause"), [("a\udc00", "U\\+DC00"), ("a\0b", "NUL")], ids=ascii)
def test_in_rows_frames_and_settings(text, cause):
    rows = [MEMBER, MEMBER | {"id": text}]
    with pytest.raises(InputError, match=f"members.1.id: .*{cause}"):
        read_members(rows)
    with pytest.raises(InputError, match=f"Row 3 .*{cause}"):
        read_members(pd.DataFrame(rows, dtype=object))
    with pytest.raises(InputError, match=f"region: .*{cause}"):
        cohortlife.from_matrices([[1]], [[90]], ages=[70], years=[2000], region=text)


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_excel])
def test_in_files(write):
    write(pd.DataFrame([MEMBER | {"id": "a\0b"}]), file := io.BytesIO(), index=False)
    with pytest.raises(InputError, match="Row 2 holds a NUL"):
        read_members(file.getvalue())


def test_whole_characters_are_kept():
    assert read_members([MEMBER | {"id": "😀å"}]).ids.tolist() == ["😀å"]
