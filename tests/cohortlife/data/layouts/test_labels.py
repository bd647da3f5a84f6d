import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohortlife.data.counts import OPEN
from cohortlife.data.layouts import labels
from cohortlife.data.layouts.dataset import FileOptions, read_files
from cohortlife.data.layouts.labels import age_label, year_label
from cohortlife.data.layouts.vocabulary import ROLES, census_day, quantity_in, sex_in

AGES = {
    (70, 1): "70|70.0|Y70|X70|70 years|70 ans|70 år|70-Jährige|70 bis unter 71 Jahre|Age 70",
    (0, 1): "Less than 1 year|< 1 year|Y_LT1|unter 1 Jahr|Under 1|Moins d'un an",
    (70, 5): "70-74|70 \u2013 74|Y70-74|70 to 74 years|De 70 a 74 años|[70,75)|Y70T74",
    (85, OPEN): "85+|85 and over|85 years or over|Y_GE85|85 ans ou plus|85 Jahre und mehr|85+ år"
    "|85 y más años|>=85|>84|85 & over",
    (labels.OPEN_END, OPEN): "Open-ended age class|Y_OPEN",
    (labels.TOTAL, 1): "Total|All ages|Insgesamt|Females aged 50-99",
    (labels.UNKNOWN, 1): "UNK|Not Stated|Alter unbekannt",
    (labels.UNREAD, 1): "Oct-14|70.5|-1|74-70|3 months|1990|Median age",
}
AGES_IN_OTHER_WORDS = {
    (70, 1): "Residents, 70 years|Y70:70 years|A70: 70|70-åringar|70 éves|70歳|70세|70 лет"
    "|70-J\ufffdhrige|70-J??hrige|70 \ufffdr|70 a?os",
    (0, 1): "In 1st year|On 1st year|First year of life|im 1. Lebensjahr|Á 1. ári|Infants"
    "|unter einem Jahr|Menos de un año|Residents under 1 year of age",
    (0, 5): "Population (hist&proj)  00-04|0-4 Years old|0104: 0-4|Children (0-4)|0\uff5e4歳"
    "|0 - 4세|0\ufffd4|0-4 metai|4 years and under|fino a 4 anni|bis 4 Jahre|LESS_5|5歳未満",
    (85, OPEN): "Population (hist&proj) 85+|Residents, 85 years and over|85 ja vanemad|85歳以上"
    "|85세 이상|85 y m\ufffds|85- år|[85,Inf)|085 85 år eller eldre|85+ 85+ years",
    (labels.UNREAD, 1): "COVID-19|C00-97|I00-I99|D199L505|Region 5|Table 1-2|ICD-10 113 Cause List"
    "|1-11 months|28 to 364 days|Under 28 days|Residents 1950-54|Residents 2000 0-4|1 July 2001"
    "|01 Stockholm|Over 85 years|85 years ir vyresni|85-ročné|iki 1 years|85 years (ir vyresni)"
    "|Exposures, ages 50-99|Note: 90+ estimated|Residents excluding 0-4"
    "|5-year age groups|12:30|???",
}
SEXES = {
    "total": "Männer und Frauen|Men and women|Males & Females|Totaal mannen en vrouwen"
    "|män och kvinnor|Mehed ja naised|MÃ¤nner und Frauen|M\ufffdnner und Frauen",
    "male": "m\ufffdnnlich|M?nner|M\ufffdnd|m\ufffd\ufffdn|Mann|PopMale|남자|男|Males?",
    "female": "Frau|DeathFemale|F\ufffdminin|여자|женщины",
    None: "Males Females Total|Male/female|???|The mortality of men and women in the far north",
}
DAYS = {
    "1 January": "Bevölkerung zu Jahresbeginn|am Jahresanfang|zu Beginn des Jahres|en début d'année"
    "|en d\ufffdbut d'ann\ufffde|a inizio anno|al 1º gennaio|a principio de año|vid årets början"
    "|aan het begin van het jaar|vuoden alussa|Rahvaarv, 1. jaanuar|at the start of the year",
    "31 December": "am Jahresende|Ende des Jahres|en fin d'année|a fine anno|vid årets slut"
    "|ved utgangen av året|vuoden lopussa|stan w dniu 31 XII|Year-end population",
    None: "Mean year ended June|Jahresdurchschnitt|Mid-year population|Final data by year"
    "|1 July 2001",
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


@pytest.mark.parametrize(("text", "label"), cases(AGES) + cases(AGES_IN_OTHER_WORDS))
def test_ages(text, label):
    assert age_label(text) == age_label(text.upper()) == label


@pytest.mark.parametrize(("text", "label"), cases(YEARS))
def test_years(text, label):
    assert year_label(text) == label


@pytest.mark.parametrize(("text", "sex"), cases(SEXES))
def test_sexes(text, sex):
    assert sex_in(text) == sex


@pytest.mark.parametrize(("text", "day"), cases(DAYS))
def test_days_of_a_count(text, day):
    assert census_day(text) == day


def test_headings_are_known_without_their_accented_letters():
    assert [*map(ROLES.exact, ["\ufffdge", "Ann?e", "K\ufffdn"])] == ["age", "year", "sex"]
    assert [*map(quantity_in, ["D?c?s", "Bev\ufffdlkerungsstand"])] == ["deaths", "exposures"]


@pytest.mark.parametrize("first", ["55-60", "under 60"])
def test_groups_that_touch_stop_short_of_their_second_age(first):
    groups = [first, "60-65", "65-70", "70-75"]
    rows = [f"{group},2000,{10 * n},{5000 - n}" for n, group in enumerate(groups, 1)]
    surface = read_files(table="\n".join(["age,year,deaths,exposure", *rows]).encode()).surface
    assert surface.ages[-1] == 74
    assert surface.cells().query("60 <= age < 65").deaths.sum() == pytest.approx(20)
    assert "ages_read_as_groups" in [notice.code for notice in surface.warnings]


def test_sexes_may_be_coded_under_a_longer_heading():
    table = b"CD_SEX,age,year,deaths,exposure\n1,70,2000,19,908\n2,70,2000,11,950\n"
    assert read_files(table=table, options=FileOptions(sex="female")).surface.deaths.sum() == 11


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.text("0159 -+<>.,yt[)٣²", min_size=1) | st.text(min_size=1) | st.floats())
def test_any_cell_gives_a_label_in_range(cell):
    age, width = age_label(cell)
    assert labels.UNREAD <= age <= 130
    assert width >= 0
    assert year_label(cell)[0] <= 2200
