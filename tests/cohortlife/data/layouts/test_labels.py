import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohortlife.data.counts import OPEN
from cohortlife.data.layouts import labels
from cohortlife.data.layouts.labels import age_label, year_label

AGES = {
    (70, 1): "70|70.0|Y70|X70|70 years|70 ans|70 år|70-Jährige|70 bis unter 71 Jahre|Age 70",
    (0, 1): "Less than 1 year|< 1 year|Y_LT1|unter 1 Jahr|Under 1|Moins d'un an",
    (70, 5): "70-74|70 \u2013 74|Y70-74|70 to 74 years|De 70 a 74 años|[70,75)|Y70T74",
    (85, OPEN): "85+|85 and over|85 years or over|Y_GE85|85 ans ou plus|85 Jahre und mehr|85+ år"
    "|85 y más años|>=85|>84|85 & over",
    (labels.OPEN_END, OPEN): "Open-ended age class|Y_OPEN",
    (labels.TOTAL, 1): "Total|All ages|Insgesamt",
    (labels.UNKNOWN, 1): "UNK|Not Stated|Alter unbekannt",
    (labels.UNREAD, 1): "Oct-14|70.5|-1|74-70|3 months|1990|Median age",
}
YEARS = {
    (1959, 0): "1959|1959.0|X1959|Deaths 1959|31.12.1959|1959 (provisional)|1959-01-01|1959¹",
    (1959, labels.BEFORE): "1959-",
    (1959, labels.AFTER): "1959+",
    (labels.SEVERAL_YEARS, 0): "1955-1959|1955-59|2019/20",
    (labels.UNREAD, 0): "1959.5|19590|59",
}


def cases(table):
    return [(text, label) for label, texts in table.items() for text in texts.split("|")]


@pytest.mark.parametrize(("text", "label"), cases(AGES))
def test_ages(text, label):
    assert age_label(text) == age_label(text.upper()) == label


@pytest.mark.parametrize(("text", "label"), cases(YEARS))
def test_years(text, label):
    assert year_label(text) == label


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.text("0159 -+<>.,yt[)٣²", min_size=1) | st.text(min_size=1) | st.floats())
def test_any_cell_gives_a_label_in_range(cell):
    age, width = age_label(cell)
    assert labels.UNREAD <= age <= 130
    assert width >= 0
    assert year_label(cell)[0] <= 2200
