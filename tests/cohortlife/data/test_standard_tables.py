"""Standard tables, in XTbML and as people lay them out."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from pymort import MortXML

import cohortlife
from benchmarks.standard_tables import outcome, shipped
from cohortlife import InputError, read_table
from service.formats import file_bytes

pytestmark = pytest.mark.filterwarnings("ignore::cohortlife.CohortlifeWarning")

QX = [0.0125, 0.014, 0.0155]
SCALE = [[0.01, 0.012], [-0.002, 0.011], [0.008, 0.0]]


def workbook(**sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return file.getvalue()


def read(text, **options):
    return read_table(text.replace("/", "\n").encode(), **options)


@pytest.mark.parametrize(
    ("number", "part", "expected"),
    [
        (3534, None, "read as base"),
        (3610, None, "read as improvement"),
        (924, None, "read as improvement"),
        (107, None, "read as base, age_basis"),
        (3587, None, "read as base, ages_differ"),
        (2703, None, "read as base, irregular_rates"),
        (3123, None, "Choose a table"),
        (3123, 2, "read as base"),
        (3215, None, "select table"),
        (3215, 1, "select table"),
        (3215, 2, "ultimate_only"),
        (811, 1, "select table"),
        (2153, None, "select table"),
        (1933, None, "Termination Voluntary"),
        (1370, None, "Claim Incidence"),
        (2718, None, "survivors"),
        (1501, None, "generational"),
        (23004, 1, "abridged"),
        (3139, None, "too high"),
        (1441, None, "negative"),
        (2963, None, "exponents"),
        (2953, None, "not a calendar year"),
    ],
)
def test_a_published_table_is_read_as_pymort_reads_it_or_refused(number, part, expected):
    assert expected in outcome(shipped(number), part)


def test_xtbml_is_the_same_in_any_encoding_or_wrapping():
    text = shipped(3534).decode("utf-8-sig")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("t.xml", text)
    spaced = text.replace("<XTbML>", '<XTbML xmlns="urn:tables">')
    expected = MortXML(text).Tables[0].Values.vals.tolist()
    for content in (
        text.encode("utf-16"),
        text.encode("cp1252", "replace"),
        gzip.compress(text.encode()),
        packed.getvalue(),
        spaced.encode(),
        text.replace(">0.", ">0,").encode(),
    ):
        table = read_table(content)
        assert (table.values.ravel().tolist(), table.sex) == (expected, "male")


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda text: text[:-200], {}, "cut short"),
        (lambda text: text.replace("<XTbML>", "<!DOCTYPE XTbML><XTbML>"), {}, "DOCTYPE"),
        (lambda text: text.replace("Factor>0<", "Factor>3<"), {}, "ScalingFactor"),
        (str, {"kind": "improvement"}, "death probabilities"),
        (str, {"sex": "female"}, "holds 'male'"),
        (str, {"part": 2}, "Choose a table"),
    ],
)
def test_xtbml_that_is_damaged_or_not_as_asked_is_refused(change, options, cause):
    with pytest.raises(InputError, match=cause):
        read_table(change(shipped(3534).decode("utf-8-sig")).encode(), **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,qx/65,0.0125/66,0.014/67,0.0155", {}),
        ("age,qx/67,0.0155/66,0.014/65,1.25E-2", {}),
        ('age,qx/65,"0,0125"/66,"0,014"/67,"0,0155"', {}),
        ("Âge;Quotient (‰)/65;12,5/66;14/67+;15,5", {}),
        ("Age\t1000 qx/65\t12.5/66\t14/67\t15.5", {}),
        ("Age,q (%)/65,1.25/66,1.4/67,1.55", {}),
        ("Age,qx/65,1.25%/66,1.4 %/67,1.55%", {}),
        ("Mortality rates per 100 000//Age,Rate/65,1250/66,1400/67,1550//Source: ours", {}),
        ("95% of a table/Age,qx/65,0.0125/66,0.014/67,0.0155", {}),
        ("65,0.0125/66,0.014/67,0.0155", {"kind": "base"}),
        ("age,rate/65,12.5/66,14/67,15.5", {"kind": "base", "rates_per": 1000}),
        ("Age,qx,lx/(years),(%),/65,1.25,1000/66,1.4,987/67,1.55,973", {}),
        ("sex,age,qx/F,65,0.01/MALE,65,0.0125/male,66,0.014/male,67,0.0155", {"sex": "male"}),
        ("Age,65,66,67/qx,0.0125,0.014,0.0155", {}),
        (",age,qx/0,65,0.0125/1,66,0.014/2,67,0.0155", {}),
        ("x,mx,qx,lx/65,0.0126,0.0125,1000/66,0.0141,0.014,987/67,0.0156,0.0155,973", {}),
        ("Age,qx,Age,qx/65,0.0125,67,0.0155/66,0.014,,", {}),
        ("Age,qx/65,0.0125/66,0.014//Age,qx/67,0.0155", {}),
        (
            "Age,M,F/64,0.02,/65,0.02,0.0125/66,0.02,0.014/67,0.02,0.0155",
            {"kind": "base", "sex": "female"},
        ),
        ("sex,age,qx/F,65,0.01/M,65,0.0125/,66,0.014/,67,0.0155", {"sex": "male"}),
        ("Females/Age,qx/65,0.01//Males/Age,qx/65,0.0125/66,0.014/67,0.0155", {"sex": "male"}),
        (
            "collar,age,qx/white,65,0.01/blue,65,0.0125/blue,66,0.014/blue,67,0.0155",
            {"select": {"collar": "blue"}},
        ),
        ("year,age,qx/2011,65,0.01/2012,65,0.0125/2012,66,0.014/2012,67,0.0155", {"year": 2012}),
        ("age,qx/60-64,0.05/65,0.0125/66,0.014/67,0.0155", {"ages": (65, 67)}),
        (
            ",Females,,Males,/Age,Employee,Retiree,Employee,Retiree/65,.01,.01,.01,.0125/"
            "66,.01,.01,.01,.014/67,.01,.01,,.0155",
            {"kind": "base", "sex": "male", "column": "retiree"},
        ),
    ],
)
def test_a_base_table_is_read_in_any_layout_and_unit(text, options):
    table = read(text, **options)
    assert (table.kind, table.ages.tolist(), table.years) == ("base", [65, 66, 67], None)
    assert table.values.ravel() == pytest.approx(QX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp1250"])
@pytest.mark.parametrize("separator", [";", "\t", "|"])
def test_the_encoding_and_separator_change_nothing(encoding, separator):
    text = "Sterbetafel in ‰\r\nAlter;Männer;Frauen\r\n65;12,5;7\r\n66;14;8\r\n67;15,5;9\r\n"
    table = read_table(text.replace(";", separator).encode(encoding), sex="male")
    assert table.values.ravel() == pytest.approx(QX)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Scale MP-2020/Age,2035,2036+/<=20,0.01,0.012/21,-0.002,0.011/22,0.008,0", {}),
        ("Improvement in %/,Year,/Age,2035,2036/≤ 20,1,1.2/21,-0.2,1.1/22+,0.8,0", {}),
        (";2035;2036/20;1%;1,2%/21;-0,2%;1,1%/22;0,8%;0", {"kind": "improvement"}),
        ("Year,20,21,22/2035,0.01,-0.002,0.008/2036,0.012,0.011,0", {"kind": "improvement"}),
        (
            "age,2035,2036/20,-0.01,-0.012/21,0.002,-0.011/22,-0.008,0",
            {"kind": "improvement", "improvement_sign": "negative"},
        ),
        (
            "year,age,improvement/2035,20,0.01/2035,21,-0.002/2035,22,0.008/2036,20,0.012/"
            "2036,21,0.011/2036,22,0",
            {},
        ),
    ],
)
def test_a_scale_is_read_as_a_grid_or_a_list(text, options):
    table = read(text, **options)
    assert (table.ages.tolist(), table.years.tolist()) == ([20, 21, 22], [2035, 2036])
    assert table.kind == "improvement"
    np.testing.assert_allclose(table.values, SCALE)


def test_a_row_with_a_mistyped_sex_is_not_dropped():
    with pytest.raises(InputError, match="row 4, 'mlae' names no sex"):
        read("sex,age,qx/female,65,0.01/male,65,0.0125/mlae,66,0.014", sex="male")


def test_a_rate_for_a_band_of_ages_holds_at_each():
    table = read("age,improvement/60-62,0.02/63-64,0.01")
    assert table.values.ravel().tolist() == [0.02, 0.02, 0.02, 0.01, 0.01]


def test_a_workbook_has_a_sheet_for_each_sex():
    def sheet(rates):
        rows = [[age, *row] for age, row in zip(["≤ 20", 21, 22], rates, strict=True)]
        return [["Mortality Improvement Scale"], [None, 2035, "2036+"], *rows]

    file = workbook(Notes=[["See the report"]], Male=sheet(SCALE), Female=sheet([[0.02] * 2] * 3))
    with pytest.raises(InputError, match="Choose with `sex`"):
        read_table(file)
    assert read_table(file, sex="male").values.tolist() == SCALE
    assert read_table(file, sheet="Female").sex == "female"


@pytest.mark.parametrize("heading", ["qx (%)", "improvement (%)"])
def test_cells_that_a_spreadsheet_shows_as_percentages_are_not_divided_twice(heading):
    file = workbook(Rates=[["Age", heading], *zip([65, 66, 67], QX, strict=True)])
    with pytest.raises(InputError, match="rates_per"):
        read_table(file)
    assert read_table(file, rates_per=1).values.ravel().tolist() == QX


@pytest.mark.parametrize(
    ("positive", "negative"),
    [("0.01", "(0.002)"), ("0.01", "0.002-"), ("1.0%", "(0.2%)"), ("1,0%", "(0,2)%")],
)
def test_negative_improvements_may_be_written_as_accountants_do(positive, negative):
    text = f"age;2020;2021\n65;{positive};{negative}\n66;{negative};{positive}\n"
    found = read_table(text.encode(), kind="improvement").values
    np.testing.assert_allclose(found, [[0.01, -0.002], [-0.002, 0.01]])


def test_a_dataframe_and_parquet_are_read():
    frame = pd.DataFrame({"age": [65, 66, 67], "qx": QX})
    for file in (frame, frame.set_index("age"), frame.to_parquet()):
        pd.testing.assert_frame_equal(read_table(file).cells(), frame)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("age,rate/65,0.0125/66,0.014", "`kind`"),
        ("age,qx/65,1.25/66,1.4", "rates_per"),
        ("age,qx/30,0.08/31,0.09/32,0.09", "rates_per"),
        ("age,improvement/65,0.9/66,0.8", "rates_per"),
        ("age,improvement/65,-0.01/66,-0.02", "improvement_sign"),
        ("age;qx per 1000/65;9,125/66;9,875", "`decimal`"),
        ("age;qx/65;0,0125/66;0.014", "mix decimal marks"),
        ("age,qx/65,0,0125/66,0,014", "no heading"),
        ("age,qx/65,1.25%/66,0.014", "one unit"),
        ("age,qx/65,0.0125/66,/67,0.0155", "no rate for age 66"),
        ("age,qx/65,0.0125/66,0.014/67,O.0155", "not a rate"),
        ("age,qx/65,0.0125/66,0.014/67.5,0.0155", "not an age"),
        ("age,qx/65,0.0125/66,0.014/66,0.0155", "second rate"),
        ("age,qx/60-64,0.05/65-69,0.08", "group of ages"),
        ("Improvement/age,2020,2021/65,0.01,(1)/66,0.01,(1)", "not a rate"),
        ("Improvement/age,2020,2021/65,0.01,/66,0.01,", "no rates for 2021"),
        ("age,mx/65,0.0125/66,0.014", "central rates"),
        ("age,lapse rate/65,0.0125/66,0.014", "other than death"),
        ("age,0,1,ultimate/65,0.01,0.011,0.012/66,0.01,0.011,0.012", "select table"),
        ("age,duration,qx/65,0,0.01/65,1,0.011", "select table"),
        ("duration,qx/1,0.001/2,0.001/3,0.001", "No table by age"),
        ("year,age,qx/2011,65,0.01/2012,65,0.01", "Choose with `year`"),
        ("age,qx male,qx female/65,0.02,0.01/66,0.02,0.01", "Choose with `sex`"),
        ("Improvement/age,2020,2025/65,0.01,0.01/66,0.01,0.01", "year 2021-2024"),
        ("Improvement/age,2020,2021/65,0.01,0.01/66,0.01,", "empty cells"),
        ("Improvement by year of birth/age,1950,1951/65,0.01,0.01/66,0.01,0.01", "year of birth"),
    ],
)
def test_what_could_be_misread_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("shape", ["long", "grid"])
def test_a_scale_exports_as_xtbml_that_both_readers_read(shape):
    fit = cohortlife.fit(cohortlife.example(), "cbd", ages=(70, 95), years=(2010, 2024))
    content = file_bytes(fit.improvement_scale(shape=shape), {"sex": "female"}, "xtbml")
    expected = fit.improvement_scale().set_index(["age", "year"]).improvement
    assert MortXML(content.decode()).Tables[0].Values.vals.to_dict() == expected.to_dict()
    table = read_table(content)
    found = table.cells().set_index(["age", "year"]).improvement
    assert found[expected.index].tolist() == expected.tolist()
    assert (table.sex, [each.code for each in table.warnings]) == ("female", ["cohorts_carried"])
    assert found[70].iloc[-1] == expected[70].iloc[-1]
