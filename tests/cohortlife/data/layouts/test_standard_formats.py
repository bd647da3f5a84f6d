"""From the WHO's layout and the formats that declare their dimensions, to cells."""

import json

import pytest

from cohortlife.data.layouts.dataset import FileOptions, read_files
from cohortlife.data.layouts.who import with_who_ages
from cohortlife.errors import InputError
from cohortlife.files.grid import Limits
from cohortlife.files.reading import read_grids
from tests.cohortlife.files.test_r_tables import demogdata, rda, rds, stmomo

NUMBERED = range(1, 27)
DEATHS = "Country,Admin1,SubDiv,Year,List,Cause,Sex,Frmat,IM_Frmat," + ",".join(
    [*(f"Deaths{j}" for j in NUMBERED), "IM_Deaths1"]
)
POP = "Country,Admin1,SubDiv,Year,Sex,Frmat," + ",".join([*(f"Pop{j}" for j in NUMBERED), "Lb"])
# The columns that each format fills, and its last two groups, from the WHO's documentation.
FORMATS = {
    "00": ([*range(2, 26)], "1", "90-94", "95+"),
    "01": ([*range(2, 24)], "1", "80-84", "85+"),
    "02": ([2, 3, *range(7, 24)], "1-4", "80-84", "85+"),
    "03": ([*range(2, 22)], "1", "70-74", "75+"),
    "04": ([2, 3, *range(7, 22)], "1-4", "70-74", "75+"),
    "05": ([2, 3, *range(7, 21)], "1-4", "65-69", "70+"),
    "06": ([2, 3, *range(7, 20)], "1-4", "60-64", "65+"),
    "07": ([2, 3, *range(7, 22, 2)], "1-4", "65-74", "75+"),
    "08": ([2, 3, *range(7, 20, 2)], "1-4", "55-64", "65+"),
}


def line(keys, code="00", scale=1, unknown=0):
    """Column j holds j times the scale."""
    cells = {j: j * scale for j in FORMATS[code][0]} | {26: unknown}
    cells[1] = sum(cells.values())
    return ",".join([keys, *(str(cells.get(j, "")) for j in NUMBERED), "7"])


def file(*lines):
    return "\n".join(lines).encode()


def long(*lines):
    (grid,) = read_grids(file(DEATHS, *lines), "deaths")
    return with_who_ages(grid, "deaths", Limits(), {})


def read(limits=Limits(), **given):  # noqa: B008 (frozen)
    files = {key: given.pop(key) for key in ("table", "deaths", "exposures") if key in given}
    return read_files(**files, options=FileOptions(**given), limits=limits)


def codes(reading):
    return {notice.code for notice in reading.surface.warnings}


@pytest.mark.parametrize("code", FORMATS)
def test_each_who_format_has_its_own_age_groups(code):
    columns, *labels = FORMATS[code]
    rows = long(line(f"1,,,2000,104,AAA,2,{code},08", code, unknown=5)).rows[1:]
    assert [int(row[-1]) for row in rows] == [*columns, 5, sum(columns) + 5]
    assert [rows[i][-2] for i in (0, 1, -4, -3, -2, -1)] == ["0", *labels, "Unknown", "Total"]
    assert {row[-3] for row in rows} == {"female"}


def test_who_rows_without_the_stated_age_groups_are_of_unknown_age():
    grid = long("1,,,2000,104,AAA,1,09,08,50", line("1,,,2001,104,AAA,1,00,08", "02"))
    assert [row[-2] for row in grid.rows[1:]] == ["Unknown", "Total"] * 2
    assert "rows 3 do not have" in grid.warnings[0].message
    with pytest.raises(InputError, match=r"Row 2 .* '12' as its `Frmat`"):
        long(line("1,,,2000,104,AAA,1,12,08"))


def test_who_files_that_were_saved_again_read_the_same():
    again = long(line("1.0,901.0,,2000,104,AAA,1.0,0.0,8.0"), "Source: WHO")
    assert again.rows == long(line("1,901,,2000,104,AAA,1,00,08")).rows


WHO = {
    "deaths": file(
        DEATHS,
        *(
            line(f"{country},{region},,{year},{edition},{cause},{sex},00,08", "00", scale, 3)
            for country in range(1, 21)
            for region in ("", "901")
            for year, edition, whole in (
                (2000, 101, 1000),
                (2001, 104, "AAA"),
                (2002, "10M", "AAA"),
            )
            for cause, scale in (("A000", 1), (whole, country + 1))
            for sex in (1, 2, 9)
        ),
    ),
    "exposures": file(
        POP,
        *(
            line(f"{country},,,{year},{sex},00", scale=1000)
            for country in (1, 2)
            for year in (2000, 2001, 2002)
            for sex in (1, 2)
        ),
    ),
}


@pytest.mark.parametrize(("cause", "years"), [("AAA", 2), ("*", 3)])
@pytest.mark.parametrize("limits", [Limits(), Limits(cells=8000)])
def test_who_all_causes_of_one_country(cause, years, limits):
    select = {"Country": "2", "Admin1": "national", "Cause": cause}
    reading = read(limits, **WHO, sex="male", select=select)
    assert reading.sources[0].total == years * 3 * sum(range(2, 26))
    assert reading.sources[0].ages == [0, 95]
    assert "unknown_age" in codes(reading)


@pytest.mark.parametrize(
    ("select", "cause"),
    [
        ({}, "split by 'Country'"),
        ({"Country": "2"}, "split by 'Admin1' \\('national', '901'"),
        ({"Country": "2", "Admin1": "*"}, "'1000', 'AAA', 'A000'.*all causes"),
        ({"Country": "99"}, "gives '99' for 'Country'"),
    ],
)
def test_who_refusals_say_what_to_select(select, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(**WHO, sex="male", select=select)
    assert refusal.value.faults[0].location == "select"


PX = """CHARSET="ANSI";TITLE="Population and deaths";STUB="region","contents","age";HEADING="Aasta";
CONTVARIABLE="contents";VALUES("region")="North","South";CODES("region")="N1","S1";
VALUES("contents")="Deaths","Population";UNITS("Deaths")="number";UNITS("Population")="thousands";
VALUES("age")="70","71";TIMEVAL("Aasta")=TLIST(A1),"2000","2001";
DATA=1 2 3 4 5 6 7 8 10 20 30 "-" 1.125 2 3 4;"""


@pytest.mark.parametrize("region", ["South", "S1"])
def test_pcaxis_is_selected_by_label_or_code_and_scaled(region):
    reading = read(table=PX.encode(), select={"region": region})
    assert [source.total for source in reading.sources] == [60, 10_125]


def test_pcaxis_says_on_which_day_it_counted():
    dated = PX.replace("DATA", 'REFPERIOD("Population")="31 December each year";DATA')
    with pytest.raises(InputError, match="populations on 31 December"):
        read(table=dated.encode(), select={"region": "S1"})


def test_sparse_jsonstat_as_eurostat_gives_it():
    ages = {"TOTAL": "Total", "Y_LT1": "Less than 1 year", "Y1": "1 year", "UNK": "Unknown"}
    axes = {
        "freq": ("Time frequency", {"A": "Annual"}),
        "age": ("Age class", ages),
        "geo": ("Geopolitical entity (reporting)", {"ES": "Spain", "PT": "Portugal"}),
        "time": ("Time", {"2000": "2000", "2001": "2001"}),
    }
    dimension = {
        key: {"label": label, "category": {"index": [*values], "label": values}}
        for key, (label, values) in axes.items()
    }
    value = {"0": 9, "2": 40, "3": 60, "4": 9, "6": 10, "7": 20, "10": 30, "11": 40}
    deaths = {"id": [*axes], "size": [1, 4, 2, 2], "dimension": dimension, "value": value}
    deaths |= {"label": "Deaths by age and sex", "status": {"7": "p"}}
    exposures = b"age,2000,2001\n0,900,900\n1,900,900\n"
    reading = read(deaths=json.dumps(deaths).encode(), exposures=exposures, select={"geo": "PT"})
    assert reading.surface.deaths.tolist() == [[0, 10, 20], [30, 40, 0]]  # by cohort


def test_sdmx_is_selected_by_code_and_scaled():
    lines = [
        f"{geo},{measure},A{age}: {age},{year},{value},{power}"
        for geo in ("1: North", "2: South")
        for measure, value, power in (("D: Deaths", geo[0], 0), ("P: Population", 2, 3))
        for age in (70, 71)
        for year in (2000, 2001)
    ]
    header = "REGION: Region,MEASURE: Measure,AGE: Age,TIME_PERIOD: Time,OBS_VALUE,UNIT_MULT"
    reading = read(table=file(header, *lines), select={"REGION": "2"})
    assert [source.total for source in reading.sources] == [8, 8000]


@pytest.mark.parametrize(("kind", "exposure"), [("central", 1000), ("initial", 1000 - 10 / 2)])
def test_stmomo_exposures_are_of_the_type_that_they_state(kind, exposure):
    surface = read(table=rda(EWMaleData=stmomo(kind))).surface
    assert (surface.sex, surface.deaths[0, 1], surface.exposures[0, 1]) == ("male", 10, exposure)


def test_only_the_heading_that_is_read_makes_exposures_initial():
    rows = [f"{age},{year},10,1005,1000" for age in (70, 71) for year in (2000, 2001)]
    table = file("age,year,deaths,initial exposure,etr", *rows)
    for column in ("etr", "initial exposure"):
        assert read(table=table, exposures_column=column).surface.exposures[0, 1] == 1000


def test_demogdata_gives_the_deaths_of_one_sex():
    surface = read(table=rds(demogdata()), sex="male").surface
    assert surface.deaths[0, 1:].tolist() == pytest.approx([0.5 * 5, 0.7 * 7])
