"""Every number is used, checked, not selected or reported, and the caller can settle the rest."""

from dataclasses import astuple

import pytest

from cohortlife.errors import InputError
from tests.cohortlife.data.layouts.test_dataset import (
    ACROSS,
    AGES,
    CLEAN,
    YEARS,
    alive,
    assert_true_cells,
    body,
    dead,
    long,
    read,
    wide,
)
from tests.cohortlife.data.layouts.test_mismatches import codes, workbook

CELLS = len(AGES) * len(YEARS)
PARTS = {"North": lambda d: d - 70, "South": lambda d: 30, "East": lambda d: 40}


def split(parts, heading="region"):
    rows = [
        f"{n},{a},{y},{part(dead(a, y))}" for n, part in parts.items() for a in AGES for y in YEARS
    ]
    return "\n".join([f"{heading},age,year,deaths", *rows])


def totals(label="Total", error=0):
    return f"{label}," + ",".join(str(sum(dead(a, y) for a in AGES) + error) for y in YEARS) + "\n"


def ages_across(header, row="{y},{values}"):
    values = {y: ",".join(str(dead(a, y)) for a in AGES) for y in YEARS}
    return "\n".join([header, *(row.format(y=y, values=values[y]) for y in YEARS)])


@pytest.mark.parametrize(("error", "warns"), [(0, False), (2, False), (40, True), (-40, True)])
def test_a_total_over_ages_is_checked_to_within_rounding(error, warns):
    reading = read(deaths=wide() + totals(error=error))
    assert ("totals_differ" in codes(reading)) == warns
    assert astuple(reading.sources[0].numbers) == (CELLS, len(YEARS), 0, 0)


def test_unknown_ages_count_towards_the_total_and_are_left_out():
    reading = read(deaths=wide() + "Unknown,50,50,50,50,50\n" + totals(error=50))
    assert "totals_differ" not in codes(reading)
    assert astuple(reading.sources[0].numbers) == (CELLS, len(YEARS), 0, len(YEARS))


@pytest.mark.parametrize("error", [0, 40])
def test_subtotals_of_ages_and_the_total_of_the_sexes_are_checked(error):
    assert ("totals_differ" in codes(read(deaths=wide() + totals("60-65", error)))) == bool(error)
    sexes = long("age,year,female,male,total", f"{{a}},{{y}},{{d}},{error},{{d}}")
    assert ("totals_differ" in codes(read(deaths=sexes, sex="total"))) == bool(error)


def test_subtotals_may_cut_across_the_finest_groups():
    groups = {"10-14": 5, "15-19": 7, "20-24": 9, "18-24": 12, "10-24": 21}
    deaths = "age,year,deaths\n" + "".join(f"{age},2000,{n}\n" for age, n in groups.items())
    exposures = long("age,year,exposure", "{a},{y},{e}", ages=range(10, 25))
    reading = read(deaths=deaths, exposures=exposures)
    assert reading.surface.deaths.sum() == pytest.approx(21)
    assert astuple(reading.sources[0].numbers) == (3, 1, 0, 1)


def test_a_row_with_no_label_is_left_out_and_is_no_total():
    reading = read(deaths=wide() + totals(""))
    assert "rows_skipped" in codes(reading)
    assert astuple(reading.sources[0].numbers) == (CELLS, 0, 0, len(YEARS))


def test_the_total_of_the_sexes_is_checked_when_one_sex_is_read():
    for error in (0, 40):
        sexes = long("age,year,female,male,total", f"{{a}},{{y}},{error},{{d}},{{d}}")
        reading = read(deaths=sexes, sex="male")
        assert_true_cells(reading)
        assert ("totals_differ" in codes(reading)) == bool(error)


@pytest.mark.parametrize("error", [0, 40])
def test_in_a_large_file_the_total_of_the_sexes_is_checked_in_some_years(error):
    cells = [(a, y) for a in range(100) for y in range(1950, 2000)]
    rows = [f"{a},{y},11,22,{33 + error * (y == 1999)}" for a, y in cells]
    deaths = "\n".join(["age,year,female,male,total", *rows])
    exposures = "\n".join(["age,year,exposure", *(f"{a},{y},900" for a, y in cells)])
    reading = read(deaths=deaths, exposures=exposures, sex="male")
    assert ("totals_differ" in codes(reading)) == bool(error)


@pytest.mark.parametrize("row", [2, 20])
@pytest.mark.parametrize("text", [wide() + totals(), long("age,year,deaths", "{a},{y},{d}")])
def test_numbers_beyond_the_last_heading_are_reported(text, row):
    lines = text.splitlines()
    lines[min(row, len(lines) - 1)] += ",7,note,8"
    reading = read(deaths="\n".join(lines))
    assert_true_cells(reading)
    assert "columns_skipped" in codes(reading)
    assert reading.sources[0].numbers.left_out == 2


def test_a_total_beside_columns_of_regions_is_checked_and_is_no_sex():
    regions = long("age,year,North,South,Total", "{a},{y},{d},0,{d}")
    reading = read(deaths=regions)
    assert_true_cells(reading)
    assert "total_selected" in codes(reading)
    assert reading.sources[0].sex is None
    wrong = regions.replace(",0,", ",50,")
    with pytest.raises(InputError, match="'Total' is not the sum"):
        read(deaths=wrong)
    assert_true_cells(read(deaths=wrong, deaths_column="North", sex="male"))
    assert_true_cells(read(deaths=wrong, select={"header row 1": "Total"}))


def test_a_negative_measure_beside_the_population_calls_for_select():
    rows = "Population,{a},{y},{e}\nPopulation growth,{a},{y},-{d}"
    exposures = long("contents,age,year,value", rows)
    with pytest.raises(InputError, match=r"'Population growth'\. Set `select`"):
        read(deaths=wide(), exposures=exposures)
    assert_true_cells(read(deaths=wide(), exposures=exposures, select={"contents": "Population"}))
    with pytest.raises(InputError, match="is negative"):
        read(deaths=wide(), exposures=exposures, select={"contents": "*"})


@pytest.mark.parametrize("label", ["Males {a} years", "{a}-year-old men", "M{a}"])
def test_a_sex_inside_the_age_label_is_named_as_the_cause(label):
    across = ages_across("year," + ",".join(label.format(a=a) for a in AGES))
    for text in (wide(stub=label + ","), long("age,year,deaths", label + ",{y},{d}"), across):
        with pytest.raises(InputError, match="sex and the age share one label"):
            read(deaths=text)


WHOLE = {"Total": lambda d: d}
NESTED = {"Land": lambda d: d, "North": lambda d: d - 70, "Coast": lambda d: 70}
NESTED |= {"South": lambda d: 30, "East": lambda d: 40}
CODED = {"01 Capital": lambda d: d, "02 Coast": lambda d: 7}
SELECTIONS = {
    "all": (split(PARTS), {"Region": "*"}),
    "all, beside a total": (split(WHOLE | PARTS), {"region": "*"}),
    "all, beside totals with no such label": (split(NESTED), {"region": "*"}),
    "a list": (split(PARTS | CODED), {"region": list(PARTS)}),
    "a total that matches": (split(PARTS | WHOLE), None),
    "by label": (split(CODED), '{"region": "capital"}'),
    "by code": (split(CODED), {"region": 1}),
    "numbers": (split({"7": lambda d: d, "8": lambda d: 1}, "plan"), {"plan": "7"}),
    "code and label": (
        split({"C,Capital": lambda d: d, "S,Coast": lambda d: 1}, "geo,Place"),
        {"geo": "Capital"},
    ),
    "block titles": ("North\n" + wide() + "\nSouth\n" + wide(cell="1"), {"title": "North"}),
}


@pytest.mark.parametrize("name", SELECTIONS)
def test_select(name):
    text, select = SELECTIONS[name]
    assert_true_cells(read(deaths=text, select=select))


def test_each_file_takes_the_keys_that_it_has():
    exposures = long("plan,age,year,exposure", "A,{a},{y},{e}\nB,{a},{y},5")
    select = {"region": "*", "plan": "A"}
    assert_true_cells(read(deaths=split(PARTS), exposures=exposures, select=select))


def test_select_chooses_among_kinds_of_population_beside_the_deaths():
    rows = "Deaths,{a},{y},{d}\nMean population,{a},{y},{e}\nPopulation on 1 January,{a},{y},7000"
    table = long("measure,age,year,value", rows)
    assert_true_cells(read(table=table, select={"measure": "mean population"}))
    with pytest.raises(InputError, match="exposure_type"):
        read(table=table, select={"measure": "Population on 1 January"})


def test_a_sum_with_a_withheld_part_is_unobserved():
    text = split(PARTS).replace("South,60,2000,30", "South,60,2000,Suppressed")
    reading = read(deaths=text, select={"region": "*"})
    assert len(reading.surface.cells()) == CELLS - 1
    assert reading.sources[0].numbers.left_out == 2


SEXES_UNREAD = {"Total": lambda d: d, "Xx": lambda d: d - 9, "Xy": lambda d: 9}
REFUSALS = [
    ({"deaths": split(PARTS)}, "'region': 'North', 'South', 'East'. Set `select`"),
    ({"deaths": split(PARTS | {"Total": lambda d: 2 * d})}, "not the sum"),
    ({"deaths": split(SEXES_UNREAD, "group"), "sex": "male"}, "If they are the sexes"),
    ({"deaths": split(PARTS), "select": {"county": "*"}}, "'county'.*Choose from 'region'"),
    ({"deaths": split(PARTS), "select": {"region": "West"}}, "'West'.*'North'"),
    ({"deaths": split(PARTS | {"Total": lambda d: 99}), "select": {"region": "*"}}, "more than"),
    ({"rates": split(PARTS).replace("deaths", "mx"), "select": {"region": "*"}}, "Rates cannot"),
    (
        {
            "deaths": split(PARTS),
            "exposures": long("region,age,year,pop", "South,{a},{y},{e}"),
            "select": {"region": "North"},
        },
        "leaves no exposures",
    ),
    ({"deaths": wide(), "labels": {"x": "young"}}, "means 'young'"),
    ({"table": CLEAN.replace(",60,", ",Newest,")}, "'Newest' as its age.*`labels`"),
    ({"deaths": long("age,deaths", "{a},{d}")}, "but no year"),
    ({"deaths": wide(stub="band-z{a}z,")}, "but no age.*'band-z60z'"),
    ({"deaths": wide(cell="many")}, "no values.*many"),
    ({"deaths": ages_across("Year," + ",".join(f"Deaths{n}" for n in range(1, 7)))}, "'Deaths1'"),
    (
        {
            "deaths": long("sex,age,year,deaths", "1,{a},{y},9\n2,{a},{y},4\n3,{a},{y},5"),
            "sex": "male",
        },
        "'3'",
    ),
]


@pytest.mark.parametrize(("given", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_refusals_name_the_cause_and_the_field(given, cause):
    with pytest.raises(InputError, match=cause):
        read(**given)


NUMBERED = {f"Deaths{n}": str(age) for n, age in enumerate(AGES, 1)}
CODES = long("sex,age,year,deaths", "5,{a},{y},{d}\n6,{a},{y},5\n61,{a},{y},6")
LABELS = {
    "an age": (wide().replace("\n60,", "\nYoungest,"), {"youngest": "60"}),
    "a year": (wide().replace("2004", "Latest"), {"Latest": 2004}),
    "a total": (wide() + totals("Everyone"), {"Everyone": "total"}),
    "numbered columns": (ages_across("Year," + ",".join(NUMBERED)), NUMBERED),
    "codes that are also ages and values": (CODES, {"5": "male", "6": "female", "61": "unknown"}),
}


@pytest.mark.parametrize("name", LABELS)
def test_labels(name):
    text, labels = LABELS[name]
    assert_true_cells(read(deaths=text, labels=labels, sex="male"))


def test_a_label_that_no_file_holds_gives_a_warning():
    assert "labels_unused" in codes(read(deaths=wide(), labels={"Newest": "0"}))


AGE_LIST = ",".join(map(str, AGES))
LAYOUTS = {
    "a heading for both sexes": f"age,{ACROSS}\n{totals('Men and women')}{body(wide(cell='9'))}"
    + totals("Men")
    + body(wide()),
    "a median age": ages_across(
        f"Year,Age,,,,,,Median age\n,{AGE_LIST},\n,n,,,,,,years", "{y},{values},62.5"
    ),
    "sexes 1, 2 and their total": long(
        "sex,age,year,deaths", "1,{a},{y},{d}\n2,{a},{y},0\n3,{a},{y},{d}"
    ),
    "ages over their own totals": f",{ACROSS}\n"
    + "".join(
        f"{a} years,{','.join(str(dead(a, y) + 1) for y in YEARS)}\nFemales,1,1,1,1,1\n"
        f"{body(wide(stub='Males,')).split()[a - 60]}\n"
        for a in AGES
    ),
    "a note that marks totals": long("Notes,age,year,deaths", ",{a},{y},{d}") + "Total,,2000,1425",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_of_offices(name):
    reading = read(deaths=LAYOUTS[name], sex="male")
    assert_true_cells(reading)
    assert not {"totals_differ", "rows_skipped"} & codes(reading)


def test_groups_coded_by_number_take_their_labels():
    text = "AGE,Age,Year,Value\n" + "".join(
        f"{a - 59},{a} years,{y},{dead(a, y)}\n" for a in AGES for y in YEARS
    )
    assert_true_cells(read(deaths=text))


def test_a_power_of_ten_is_a_unit():
    rows = "".join(f"{a},{y},3,{alive(a, y) / 1000}\n" for a in AGES for y in YEARS)
    assert_true_cells(read(deaths=wide(), exposures="age,year,PowerCode,Value\n" + rows))


def test_a_sheet_of_exposures_wins_over_one_of_populations():
    reading = read(table=workbook("All deaths", "Population", "Exposures"))
    assert reading.sources[1].sheet == "Exposures"
