"""PC-Axis, JSON-stat and SDMX-CSV, which declare their dimensions."""

import json

import pytest

from cohortlife.errors import InputError
from cohortlife.files.grid import Limits
from cohortlife.files.reading import read_grids

AXES = 'STUB="age";HEADING="year";VALUES("age")="70","71";VALUES("year")="2000","2001";\n'


def rows_of(content, limits=Limits(), select=None):  # noqa: B008 (frozen)
    content = json.dumps(content) if isinstance(content, dict) else content
    content = content.encode() if isinstance(content, str) else content
    (grid,) = read_grids(content, "deaths", limits, select)
    return [list(row) for row in grid.rows if any(cell is not None for cell in row)]


def px(header=AXES, data="1 2 3 4"):
    return f'CHARSET="ANSI";\n{header}DATA=\n{data};\n'


def stat(**changes):
    age = {"label": "age", "category": {"index": {"Y71": 1, "Y70": 0}, "label": {"Y70": "70"}}}
    dimension = {"age": age, "Tid": {"category": {"index": ["2000", "2001"]}}}
    layout = {"id": ["age", "Tid"], "size": [2, 2], "role": {"time": ["Tid"]}}
    return {"class": "dataset", **layout, "dimension": dimension, "value": [1, 2, 3, 4], **changes}


def test_pcaxis_dots_are_marks_and_a_dash_is_nil():
    assert rows_of(px(data='1.234,"-"\n"......"\t"."')) == [
        ["age", "year", "value"],
        ["70", "2000", 1.234],
        ["70", "2001", 0],
        ["71", "2000", ".."],
        ["71", "2001", ".."],
    ]


def test_pcaxis_texts_run_over_lines_and_hold_any_sign():
    header = 'TITLE="Deaths; DATA=a,"\n" by age";UNITS="1000";REFPERIOD="31 Dec";STUB="a (b)";'
    assert rows_of(px(header + 'VALUES("a (b)")="x;"\r\n"y",\n"z";', "1 2")) == [
        ["Deaths; DATA=a, by age"],
        ["31 Dec"],
        ["Unit (1000)"],
        ["a (b)", "value"],
        ["x;y", 1],
        ["z", 2],
    ]


@pytest.mark.parametrize("actual", ["cp1257", "utf-8", "utf-16"])
def test_pcaxis_code_page_is_followed_unless_the_file_was_converted(actual):
    content = px('CODEPAGE="windows-1257";TITLE="Mirušie vīrieši";' + AXES).encode(actual)
    assert rows_of(content)[0] == ["Mirušie vīrieši"]


def test_pcaxis_is_read_in_english_with_each_contents_own_unit_and_day():
    header = """LANGUAGE="sv";STUB="mått";STUB[en]="measure";HEADING="tid";HEADING[en]="period";
        CONTVARIABLE="mått";VALUES("mått")="Döda","Folk";VALUES[en]("measure")="Deaths","People";
        TIMEVAL("tid")=TLIST(A1,"2000"-"2001");UNITS[en]("People")="thousands";
        REFPERIOD[en]("People")="31 December";"""
    assert rows_of(px(header)) == [
        ["31 December"],
        ["measure", "period (time)", "value"],
        ["Deaths", "2000", 1],
        ["Deaths", "2001", 2],
        ["People (thousands)", "2000", 3],
        ["People (thousands)", "2001", 4],
    ]
    assert ["31 December"] not in rows_of(px(header), select={"mått": ["Döda"]})


@pytest.mark.parametrize(("kind", "key"), [("VALUES", "71"), ("CODES", "b")])
def test_pcaxis_rows_that_keys_leave_out_are_zero(kind, key):
    content = px(f'{AXES}CODES("age")="a","b";KEYS("age")={kind};', f'"{key}",3 4')
    assert [row[-1] for row in rows_of(content)[1:]] == [0, 0, 3, 4]


def test_jsonstat_follows_the_index_and_marks_what_is_null():
    assert rows_of(stat(label="Deaths", value={"0": 1, "3": 4}, status={"0": "p", "1": "c"})) == [
        ["Deaths"],
        ["age", "Tid (time)", "value", "flag"],
        ["70", "2000", 1, "p"],
        ["70", "2001", "confidential", None],
        ["Y71", "2000", ":", None],
        ["Y71", "2001", 4, None],
    ]


def test_jsonstat_texts_can_always_be_encoded():
    assert rows_of(stat(label="Deaths 😀"))[0] == ["Deaths 😀"]
    for label in ("Deaths\ud800", "Deaths\\\ud800", "Dea\0ths"):
        with pytest.raises(InputError, match=r"Row 1 holds (half|a NUL)"):
            rows_of(stat(label=label))


def test_the_datasets_of_a_bundle_or_collection_are_like_sheets():
    new = stat()
    old = {"dimension": new["dimension"] | {key: new[key] for key in ("id", "size", "role")}}
    bundle = {"deaths": old | {"value": [1, 2, 3, 4]}, "pop": old | {"value": [5, 6, 7, 8]}}
    grids = read_grids(json.dumps(bundle).encode(), "table")
    assert [(grid.sheet, grid.rows[-1][-1]) for grid in grids] == [("deaths", 4), ("pop", 8)]
    assert rows_of({"class": "collection", "link": {"item": [new]}}) == rows_of(new)


def test_jsonstat_keeps_the_unit_and_day_of_a_lone_measure():
    category = {"label": {"P": "Population"}, "unit": {"P": {"base": "thousands"}}}
    measure = {"category": category, "extension": {"refperiod": {"P": "1 January"}}}
    rows = rows_of(stat(id=["m"], size=[1], dimension={"m": measure}, value=[7]))
    assert rows == [["1 January"], ["Population"], ["m", "value"], ["Population (thousands)", 7]]


def test_sdmx_cells_keep_their_labels_and_the_multiplier_is_put_in_words():
    content = "SEX: Sex,age,UNIT_MULT,UPDATED,OBS_VALUE\n1: Males,Y1:1 year,3,2020-01-01T10:00,5\n"
    assert rows_of(content)[1] == ["Males", "1 year", "thousands", "2020-01-01T10:00", "5"]


def test_of_a_table_over_the_limit_only_what_is_selected_is_read():
    small = Limits(cells=40)
    ages = ",".join(f'"{age}"' for age in range(20))
    cube = px(AXES.replace('"70","71"', ages), " ".join(map(str, range(40))))
    assert rows_of(cube, small, {"Age": ["7"]})[1:] == [["7", "2000", 14], ["7", "2001", 15]]
    lines = "geo,age,value\n" + "".join(f"G{n}: Land {n},70,{n}\n" for n in range(20))
    assert rows_of(lines, small, {"geo": ["G7"]})[1:] == [["G7: Land 7", "70", "7"]]
    for content in (cube, lines):
        with pytest.raises(InputError, match=r"limit.*`select`"):
            rows_of(content, small)


def huge(count, size):
    axis = {"category": {"index": [*map(str, range(size))]}}
    ids = [f"d{n}" for n in range(count)]
    return stat(id=ids, size=[size] * count, dimension=dict.fromkeys(ids, axis), value={})


REFUSED = [
    (px(data="1 2 3"), "3 values where its labels call for 4"),
    (px(data="1,5 2 3 4"), "5 values"),
    (px()[:60], "no DATA"),
    (px('STUB="age";'), "no VALUES for 'age'"),
    (px(AXES + 'KEYS("age")=VALUES;', '"72",1 2'), "key '72'"),
    (px(AXES + 'KEYS("age")=VALUES;', '"70",1 2 "70",3 4'), "same keys"),
    (px(AXES + 'KEYS("age")=VALUES;', '"70",1'), "wrong length"),
    (stat(value=[1, 2, 3]), "3 entries for 4 cells"),
    (stat(value={"4": 1}), "outside"),
    (stat(size=[2, 10**12]), "`size`"),
    (stat(size=[2, float("inf")]), "`size` or"),
    (stat(id=["age", "age"]), "two with one name"),
    (stat(id=["age", "other"]), "`dimension`"),
    (json.dumps(stat())[:-9], "not JSON"),
    ('{"dimension":' + "[" * 100_000, "nested too deeply"),
    ({"class": "dataset", "dimension": {}, "href": "elsewhere"}, "no JSON-stat dataset"),
    (huge(12, 100), "limit"),
    (huge(40, 1), "over 32 dimensions"),
    ("AGE,UNIT_MULT,OBS_VALUE\n70,2,5\n", "UNIT_MULT is '2'"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        rows_of(content)
