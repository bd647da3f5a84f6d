"""One known population, written in many layouts, must give the same cells or a refusal."""

import json
import random
from dataclasses import asdict

import pandas as pd
import pytest

from cohortlife.data.layouts.dataset import FileOptions, read_files
from cohortlife.errors import InputError
from tests.shared_data import shared

AGES, YEARS, SEXES = range(60, 66), range(2000, 2005), ("female", "male")


def dead(age, year, sex="male"):
    return 3 * age + year - 2000 + (50 if sex == "male" else 0)


def alive(age, year, sex="male"):
    return 30_000 - 100 * age + 7 * (year - 2000) + (500 if sex == "female" else 0)


def long(header, row, sexes=("male",), ages=AGES):
    keys = [(a, y, s) for s in sexes for y in YEARS for a in ages]
    rows = [
        row.format(a=a, y=y, s=s, S=s[0].upper(), d=dead(a, y, s), e=alive(a, y, s), i=i + 1)
        for i, (a, y, s) in enumerate(keys)
    ]
    return "\n".join([header, *rows]) + "\n"


def wide(corner="age,", stub="{a},", sex="male", cell="{}", sep=",", value=dead, year="{}"):
    rows = [stub.format(a=a) + sep.join(cell.format(value(a, y, sex)) for y in YEARS) for a in AGES]
    return "\n".join([corner + sep.join(map(year.format, YEARS)), *rows]) + "\n"


def body(text):
    return text.split("\n", 1)[1]


def by_sex(header, stub):
    rows = [
        stub.format(a=a) + ",".join(str(dead(a, y, s)) for s in SEXES for y in YEARS) for a in AGES
    ]
    return header + "\n".join(rows)


def read(**given):
    files = {k: given.pop(k) for k in ("table", "deaths", "exposures", "rates") if k in given}
    if "table" not in files:
        files.setdefault("exposures", wide(value=alive))
    files = {k: v.encode() if isinstance(v, str) else v for k, v in files.items()}
    return read_files(**files, options=FileOptions(**given))


def assert_true_cells(reading):
    cells = reading.surface.cells()
    assert len(cells) == len(AGES) * len(YEARS)
    assert cells.deaths.tolist() == pytest.approx(dead(cells.age, cells.year).tolist())
    assert cells.exposure.tolist() == pytest.approx(alive(cells.age, cells.year).tolist())


CLEAN = long("year,age,deaths,exposure", "{y},{a},{d},{e}")
BOTH = long("sex,year,age,deaths,exposure", "{s},{y},{a},{d},{e}", SEXES)
ACROSS = ",".join(map(str, YEARS))
TABLES = {
    "clean": CLEAN,
    "both sexes": BOTH,
    "R row names": long('"","Year","Age","Dx","Ex"', '"{i}",{y},{a},{d},{e}'),
    "R without a corner": long("Year Age Dx Ex", "{i} {y} {a} {d} {e}"),
    "German": long("Jahr;Alter;Gestorbene;Bevölkerung", "{y};{a} Jahre;{d},0;{e},00"),
    "quantity in rows": long("year,age,what,value", "{y},{a},deaths,{d}\n{y},{a},exposure,{e}"),
    "sex in headings": long("age,year,male_deaths,male_pop,female_deaths", "{a},{y},{d},{e},1"),
    "two header rows": long("Year,Age,Deaths,,Population,\n,,F,M,F,M", "{y},{a},1,{d},9,{e}"),
    "heading above": long(",,Deaths,,Population,\nYear,Age,F,M,F,M", "{y},{a},1,{d},9,{e}"),
    "totals and notes": f"Mortality by age and year\n\n{CLEAN}2000,Total,9,99\n,,9,99\nSource: us",
    "thousands": long("year,age,deaths,Population (thousands)", "{y},{a},{d},{e}e-3"),
    "repeated rows": CLEAN + body(CLEAN),
    "blocks": "Deaths\n" + wide() + "\nPopulation\n" + wide(value=alive),
    "frame": pd.DataFrame(
        [(a, y, dead(a, y), alive(a, y)) for a in AGES for y in YEARS],
        columns=["age", "year", "deaths", "exposure"],
    ),
}
DEATHS = {
    "R matrix": wide('"",', year="X{}"),
    "R matrix without a corner": wide("", "{a} ", sep=" "),
    "melted": long("Var1,Var2,value", "{a},{y},{d}"),
    "ages across": "year,"
    + ",".join(map(str, AGES))
    + "".join(f"\n{y}," + ",".join(str(dead(a, y)) for a in AGES) for y in YEARS),
    "SDMX": long(
        "DATAFLOW,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
        "ESTAT:DEMO_MAGEC(1.0),A,NR,{S},Y{a},ES,{y},{d},p",
        SEXES,
    ),
    "keys in one cell": wide(
        "unit,sex,age,geo\\TIME_PERIOD\t", "NR,M,Y{a},ES\t", "male", "{} p", "\t"
    ),
    "flag columns": wide("TIME,", "{a} years,", cell="{},p", year="{},"),
    "Swedish": wide('"ålder","kön",', '"{a} år","män",', year='"Döda {}"'),
    "French": long("ANNEE;SEXE;AGE;NB", "{y};H;{a};{d}\n{y};F;{a};1"),
    "Spanish initials": long("año;sexo;edad;defunciones", "{y};H;{a};{d}\n{y};M;{a};1"),
    "Canadian": long(
        "REF_DATE,GEO,Age at time of death,Sex,UOM,UOM_ID,SCALAR_FACTOR,VALUE,STATUS,DECIMALS",
        '{y},Canada,"Age at time of death, {a} years",{s}s,Number,223,units,{d},,0',
        SEXES,
    ),
    "no headings over labels": long("Gestorbene;;;\n;;männlich;weiblich", "{y};{a}-Jährige;{d};1"),
    "sexes over years": by_sex(f",Females,,,,,Males,,,,\nAge,{ACROSS},{ACROSS}\n", "{a},"),
    "sex in titles": "Females\n" + wide(sex="female") + "\nMales\n" + wide(),
    "sex in headings": f"age,{ACROSS}\nWomen\n{body(wide(sex='female'))}Men\n{body(wide())}",
    "sex written once": wide("sex,age,", ",{a},", "female").replace("\n,60", "\nF,60")
    + body(wide(stub=",{a},")).replace(",60,", "M,60,", 1),
    "total column": wide().replace("\n", ",999\n").replace("2004,999", "2004,Total"),
    "subtotal": wide() + "60-64,1,1,1,1,1\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_one_table_holds_both_quantities(name):
    assert_true_cells(read(table=TABLES[name], sex="male"))


@pytest.mark.parametrize("name", DEATHS)
def test_deaths_in_every_layout(name):
    assert_true_cells(read(deaths=DEATHS[name], sex="male"))


@pytest.mark.parametrize("seed", range(8))
def test_case_padding_and_order_change_nothing(seed):
    rng = random.Random(seed)
    header, *rows = (line.split(",") for line in (BOTH if seed % 2 else wide()).splitlines())
    order = rng.sample(range(len(header)), len(header))
    rows = [header, *rng.sample(rows, len(rows))]
    text = "\n\n".join(";".join(f" {row[j].upper()} " for j in order) for row in rows)
    assert_true_cells(read(**{"table" if seed % 2 else "deaths": text}, sex="male"))


def rates(title, per):
    return title + wide(value=lambda a, y, _: f"{per * dead(a, y) / alive(a, y):.10f}")


def test_rates_are_scaled_by_their_title_or_the_field():
    assert_true_cells(read(rates=rates("Death rates per 100,000\n", 1e5)))
    assert_true_cells(read(rates=rates("", 1e3), rates_per=1000))


def test_total_adds_the_sexes():
    deaths = read(table=BOTH, sex="total").surface.deaths.sum()
    assert deaths == sum(dead(a, y, s) for a in AGES for y in YEARS for s in SEXES)


def test_a_change_of_territory_is_averaged_on_each_side():
    people = long("Year,Age,Population", "{y},{a},1000").replace("2002,", "2002-,")
    people += "".join(f"2002+,{a},3000\n" for a in AGES)
    reading = read(deaths=wide(), exposures=people, exposure_type="january_population")
    assert reading.surface.cells().query("age == 60").exposure.tolist() == [1000, 1000, 2000, 1000]


def test_december_populations_open_the_next_year():
    people = wide(value=alive, year="31.12.{}")
    cells = read(
        deaths=wide(), exposures=people, exposure_type="january_population"
    ).surface.cells()
    assert cells.query("age == 60 and year == 2001").exposure.item() == alive(60, 2000.5)


def test_the_reply_says_what_was_skipped():
    text = CLEAN.replace("2000,60,230", "2000,60,Suppressed") + "2001,Unknown,17,0\n"
    reading = read(table=text)
    assert {"suppressed_cells", "unknown_age"} <= {w.code for w in reading.surface.warnings}
    deaths = json.loads(json.dumps(asdict(reading.sources[0])))
    assert deaths["total"] == sum(dead(a, y) for a in AGES for y in YEARS) - 230
    assert "17 deaths of unknown age, in 2001" in deaths["skipped"]


def test_fields_settle_what_is_ambiguous():
    grouped = wide(value=alive, cell='"{:,}"')
    assert_true_cells(read(deaths=wide(), exposures=grouped, decimal="."))
    two = long("year,age,deaths,covid deaths,pop", "{y},{a},{d},1,{e}")
    assert_true_cells(read(table=two, deaths_column="Deaths"))
    dashed = read(table=CLEAN.replace("2000,60,230", "2000,60,-"), dash="zero")
    assert dashed.surface.cells().query("age == 60 and year == 2000").deaths.item() == 0


TRIANGLE = "year,age,deaths,pop\n" + "".join(
    f"{y},{a},5,900\n" for y in YEARS for a in AGES if y + a <= 2065
)
REFUSALS = [
    ({"table": BOTH}, "Set `sex`"),
    ({"table": CLEAN + "2000,60,1,24000"}, "conflicting duplicate"),
    ({"table": long("geo,year,age,deaths,pop", "N,{y},{a},1,9\nS,{y},{a},2,9")}, "'geo'"),
    ({"table": long("plan,year,age,deaths,pop", "A,{y},{a},1,9\nC,{y},{a},2,9")}, "'plan'"),
    ({"table": long("year,age,deaths,pop", "{y}-2009,{a},1,9")}, "five-year"),
    ({"table": long("year,age,mx", "{y},{a},0.1")}, "exposures"),
    ({"table": long("year,age,qx,lx,dx,ex", "{y},{a},0.1,90,9,12")}, "probabilities"),
    ({"table": CLEAN.replace(",61,", ",Oct-14,")}, "'Oct-14' as its age"),
    ({"table": CLEAN.replace(",230,", ",23O,")}, "'23O' in row 2"),
    ({"table": "In thousands\n" + CLEAN}, "unit"),
    ({"table": TRIANGLE}, "triangle"),
    ({"table": "hello"}, "No table"),
    ({"deaths": wide(), "exposures": wide(value=alive, cell='"{:,}"')}, "`decimal`"),
    ({"deaths": wide(), "exposures": wide()}, "same"),
    ({"deaths": "Population\n" + wide()}, "swapped"),
    ({"deaths": "Males\n" + wide(), "exposures": "Females\n" + wide(value=alive)}, "disagree"),
    ({"deaths": "Deaths by year of birth\n" + wide()}, "cohort"),
    ({"deaths": wide(), "exposures": "On 1 January\n" + wide(value=alive)}, "exposure_type"),
    ({"rates": rates("", 1e3)}, "rates_per"),
    ({"rates": rates("Probability of death\n", 1)}, "probabilities"),
]


@pytest.mark.parametrize(("given", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_refusals_name_the_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        read(**given)


def damaged(text, rng):
    junk = ["", "Total", "male", "1959+", "85+", "Y_OPEN", "UNK", "age", "year", "cohort", "-", "0"]
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(rng.randint(1, 5)):
        row = rng.choice(rows[: rng.choice([2, 99])])
        at = rng.randrange(len(row) + 1)
        row[at : at + rng.randint(0, 2)] = rng.choices(junk, k=rng.randint(0, 2))
    return "\n".join(map(",".join, rows[: rng.choice([2, 3, 999, 999])]))


def test_damaged_files_are_read_or_refused():
    rng, outcomes = random.Random(1), set()
    files = [("deaths", text) for text in DEATHS.values()]
    files += [("table", text) for text in TABLES.values() if isinstance(text, str)]
    for field, text in rng.choices(files, k=200):
        try:
            outcomes.add(read(**{field: damaged(text, rng)}, sex="male").surface.sex)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"male", "refused"}


def test_real_files():
    for case in json.loads(shared("checks/files.json").read_text()):
        files = {key: shared(f"data/{name}").read_bytes() for key, name in case["files"].items()}
        if "cause" in case:
            with pytest.raises(InputError, match=case["cause"]):
                read(**files, **case["fields"])
            continue
        expect = case["expect"]
        cells = read(**files, **case["fields"]).surface.cells().query(expect["where"])
        assert [cells.deaths.sum(), cells.exposure.sum()] == pytest.approx(
            [expect["deaths"], expect["exposure"]], rel=expect.get("tolerance", 1e-3)
        )


def test_a_header_repeated_without_end_is_refused():
    with pytest.raises(InputError, match="repeats its header"):
        read(table="year,age,deaths,pop\n2000,60,1,9\n" * 1002)
