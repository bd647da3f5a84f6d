import csv
import gzip
import io
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohortlife.errors import InputError
from cohortlife.files.grid import Limits
from cohortlife.files.reading import read_grids

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
PLAIN = b"year,age,deaths\n1990,0,12\n1990,1,3\n"
TABLE = [["year", "age", "deaths"], ["1990", "0", "12"], ["1990", "1", "3"]]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]


def rows_of(content):
    (grid,) = read_grids(content.encode() if isinstance(content, str) else content, "deaths")
    return [list(row) for row in grid.rows]


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


@st.composite
def tables(draw):
    group, point = draw(st.sampled_from([("", "."), ("", ","), (" ", ","), (",", "."), (".", ",")]))
    places = draw(st.sampled_from([0, 2]))
    amount = st.integers(0, 10**9).map(
        lambda n: f"{n / 100:,.{places}f}".translate({ord(","): group, ord("."): point})
    )
    age = st.sampled_from(["0", "1-4", "100", "110+", "85 and over", "Less than 1 year"])
    body = st.lists(st.tuples(st.just("1990"), age, amount, amount), min_size=4, max_size=12)
    return [["Année", "Age group", "Deaths", "Exposure"], *map(list, draw(body))]


@seeded
@given(
    tables(),
    st.sampled_from(",;\t|"),
    st.sampled_from([*ENCODINGS, "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_delimited_tables_come_back_however_saved(table, delimiter, encoding, end, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(table)
    saved = f"Deaths, by age; 1990 to 2020{end}{end}{text.getvalue()}Source: office, 2021{end}"
    assert rows_of(saved.encode(encoding))[2:-1] == table


@seeded
@given(tables(), st.sampled_from([str.ljust, str.rjust]))
def test_aligned_tables_keep_the_spaces_in_their_cells(table, justify):
    lines = ["".join(justify(cell, 19) for cell in row) for row in table]
    rows = rows_of("\n".join(["Deaths by age", *lines, "Source: the office"]))
    assert rows == [["Deaths by age"], *table, ["Source: the office"]]


@seeded
@given(st.binary(max_size=80) | st.text('01 ,;\t\n"=a.', max_size=60).map(str.encode))
def test_any_bytes_give_trimmed_cells_or_an_input_error(content):
    try:
        rows = rows_of(content)
    except InputError:
        return
    assert all(cell is None or cell == cell.strip() != "" for row in rows for cell in row)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN + b"\0\0\0",
        PLAIN + b"\x1a",
        PLAIN.replace(b"12", b'="12"'),
        PLAIN.replace(b",", " ,\u00a0".encode()),
        PLAIN.replace(b",", b", "),
        PLAIN.replace(b",", b" "),
        PLAIN.replace(b",", b"\t").replace(b"\t3", b"\t\t3"),
        b'"year age deaths",,\n"1990  0  12",,\n"1990  1  3",,\n',
        b'"year,age,deaths"\n"1990,0,12"\n"1990,1,3"\n',
        gzip.compress(PLAIN),
        zipped({"data/a.txt": PLAIN, "__MACOSX/._a.txt": b"\0"}),
    ],
    ids=range(11),
)
def test_other_ways_to_save_one_table(content):
    assert rows_of(content) == TABLE


def test_a_declared_delimiter_is_used_and_keeps_its_line():
    assert rows_of("sep=;\na,b;c\n1,5;2") == [[], ["a,b", "c"], ["1,5", "2"]]


def test_many_footnotes_do_not_decide_the_delimiter():
    notes = "Note 1, see 2\nRevised in 2021\n" * 9
    assert rows_of(f"a;b\n1;2\n{notes}")[:2] == [["a", "b"], ["1", "2"]]


def test_a_quoted_cell_can_hold_a_line_break():
    assert rows_of('age,"all\r\ndeaths"\r\n0,1\r\n') == [["age", "all\ndeaths"], ["0", "1"]]


def test_an_empty_aligned_cell_does_not_shift_its_neighbours():
    text = "       1990   1991\n  0      12     13\n  1             14\n  2      15     16"
    assert rows_of(text)[:3] == [[None, "1990", "1991"], ["0", "12", "13"], ["1", None, "14"]]


def test_narrow_columns_are_not_taken_for_thousands():
    text = "Year  Age Dth\n1990   10 123\n1990   11 456"
    assert rows_of(text)[1] == ["1990", "10", "123"]


@pytest.mark.parametrize("label", ["85 and over", "Under 1", "less than 1 year", "5 to 9 years"])
def test_a_label_among_single_spaces_is_joined(label):
    text = f"year age deaths\n1990 2 5\n1990 3 6\n1990 4 6\n1990 {label} 7"
    assert rows_of(text)[-1] == ["1990", label, "7"]


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [
        ("Décès", "cp1252"),
        ("Männer", "cp850"),
        ("Mężczyźni ogółem", "cp1250"),
        ("Возраст умерших мужчин", "cp1251"),
        ("年齢別の死亡数", "cp932"),
    ],
)
def test_legacy_code_pages(heading, encoding):
    (grid,) = read_grids(f"{heading};n\n1;2,5\n".encode(encoding), "deaths")
    assert (grid.rows, grid.encoding) == ([[heading, "n"], ["1", "2,5"]], encoding)


@seeded
@given(st.lists(st.integers(0xA1, 0xFE), min_size=1, max_size=9).map(bytes))
def test_no_code_page_changes_a_digit_or_a_delimiter(label):
    assert rows_of(b"a|b\n" + b"x%b|12.5\n" % label * 3)[-1][1:] == ["12.5"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n,,\n", "empty"),
        (b"%PDF-1.7\n", "PDF"),
        (b"\x89PNG\r\n", "image"),
        (b"\n<HTML><table>", "HTML"),
        ('<?xml version="1.0"?><Workbook>'.encode("utf-16"), "XML"),
        (b'[{"age": 1}]', "JSON"),
        (b'a,b\n1,"2\n3,4\n', "Line 2 has a quote"),
        (b'a,b\n1,"2\n3,"4"\n', "Line 2 has a quote"),
        (PLAIN.decode().encode("utf-16")[:-1], "cut short"),
        (bytes(range(256)), "binary"),
        (gzip.compress(PLAIN, mtime=0)[:-9], "damaged"),
        (zipped({"a": PLAIN, "b": PLAIN}), "2 files"),
        (gzip.compress(gzip.compress(gzip.compress(PLAIN))), "several times"),
    ],
    ids=range(14),
)
def test_refusals_name_the_cause_and_the_field(content, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        rows_of(content)
    assert refusal.value.faults[0].location == "deaths"


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (gzip.compress(b"0" * 10**6), "10,000 bytes"),
        (zipped({"a": b"0" * 10**6}), "10,000 bytes"),
        (b"1,2\n" * 60, "100 cells"),
        (b"1 2\n" * 60, "100 cells"),
        (b"\n" * 200, "100 cells"),
    ],
    ids=range(5),
)
def test_limits(content, limit):
    with pytest.raises(InputError, match=limit):
        read_grids(content, "deaths", Limits(unpacked_bytes=10_000, cells=100))
