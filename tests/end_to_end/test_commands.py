"""`cohortlife fit`, `backtest` and `value-scheme`: their numbers, and their answers to mistakes."""

import io
import shlex

import pandas as pd
import pytest
from typer.testing import CliRunner

import cohortlife
from service.cli import app
from service.commands.flags import reworded
from tests.populations import period_population

WOMEN = period_population(first_year=1996).cells().drop(columns="cohort")
MEN = WOMEN.assign(deaths=WOMEN.deaths * 1.5, exposure=WOMEN.exposure + 1)
MEMBERS = "id,sex,birth_year,pension,retirement_age\n1,F,1950,100,65\n2,M,1945,200,65\n"
FIT = "fit both.csv --sex female --model cbd"
VALUE = "value-scheme --members members.csv --valuation-date 2016-01-01 --interest 0.03 --model cbd"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COHORTLIFE_URL", raising=False)
    monkeypatch.setattr("service.commands.analyses.ONE_THREAD", {})
    pd.concat([WOMEN.assign(sex="female"), MEN.assign(sex="male")]).to_csv("both.csv", index=False)
    WOMEN.assign(sex="female").to_csv("women.csv", index=False)
    WOMEN.to_csv("unlabelled.csv", index=False)
    (tmp_path / "members.csv").write_text(MEMBERS)


@pytest.fixture(params=["here", "on a service"])
def where(request):
    if request.param == "here":
        return ""
    return f"--url {request.getfixturevalue('service').http.base_url}"


def run(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def table(line):
    done = run(line)
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.mark.filterwarnings("ignore::cohortlife.CohortlifeWarning")
@pytest.mark.parametrize("pairing", ["", "--pairing rank"])
def test_a_scheme_is_valued_on_one_joint_fit_unless_a_pairing_is_asked(pairing, where):
    data = {sex: cohortlife.read("both.csv", sex=sex) for sex in ("female", "male")}
    asked = {"model": "cbd", "bootstrap": {"replicates": 2, "paths": 10, "seed": 1}}
    if pairing:
        fits = {sex: cohortlife.fit(each, **asked) for sex, each in data.items()}
    else:
        fits = cohortlife.fit(data, **asked)
    basis = {"valuation_date": "2016-01-01", "interest": 0.03, "frequency": 12}
    expected = cohortlife.value_scheme("members.csv", fits, **basis).liability()
    intervals = "--replicates 2 --paths 10 --seed 1"
    found = table(f"{VALUE} both.csv --frequency 12 {intervals} {pairing} {where}")
    for column in ("liability", "liability_upper_80"):
        assert found[column].tolist() == pytest.approx(expected[column].tolist())


def test_models_are_compared(where):
    data = cohortlife.read("women.csv")
    expected = cohortlife.backtest(data, ["cbd", "apc"], origins=[2011, 2012], horizon=3).scores()
    found = table(
        f"backtest women.csv --model cbd --model apc --origins 2011-2012 --horizon 3 {where}"
    )
    assert found.model.tolist() == ["cbd"] * 3 + ["apc"] * 3
    assert found.deviance.tolist() == pytest.approx(expected.deviance.tolist())


@pytest.mark.parametrize(
    ("file", "cause"), [("unlabelled.csv", "do not tell the sexes apart"), ("women.csv", "one sex")]
)
def test_one_sex_never_stands_in_for_both_unasked(file, cause, where):
    done = run(f"{VALUE} {file} {where}")
    assert (done.exit_code, done.stdout) == (1, "")
    assert cause in done.stderr
    assert "--sex total" in done.stderr


def test_a_file_named_html_gets_the_report(tmp_path):
    assert run(f"{VALUE} unlabelled.csv --sex total --output r.html").exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert "The liability is" in page
    assert cohortlife.read("unlabelled.csv").checksum() in page


def test_a_warning_on_the_data_is_printed_once():
    WOMEN.assign(mx=WOMEN.deaths / WOMEN.exposure).drop(columns="deaths").to_csv(
        "mx.csv", index=False
    )
    assert run("fit mx.csv --model cbd --cohort 1950").stderr.count("deaths_from_rates") == 1


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("fit both.csv", "Set --sex to"),
        ("fit both.csv women.csv", "follows no flag"),
        ("fit women.csv --model leecarter", "--model: 'leecarter' is unknown"),
        ("fit women.csv --model li_lee", "li_lee needs --reference"),
        ("fit women.csv --url localhost", "Give --url or COHORTLIFE_URL in the form http://"),
        (f"{FIT} --model apc", "Give --model once"),
        (f"{FIT} --deaths-sheet 1", "leave --deaths-sheet out"),
        (f"{FIT} --cohort 2050 --replicates 100000", "--last-cohort 2050"),
        (f"{FIT} --cohort 1960-1950", "Give --cohort as"),
        (f"{FIT} --levels 95", "add --bootstrap"),
        (f"{FIT} --replicates 0", "--replicates: "),
        (f"{FIT} --cohort 1950 --output r.html", "The report takes no --cohort"),
        (f"{FIT} --output table.pdf", "end --output with one of .csv"),
        (f"{FIT} --result report --output r.pdf", "end --output with .html"),
        ("backtest women.csv --origins 2015", "Give --origins inside"),
        (f"{VALUE} both.csv --sex female", "so give the data of males"),
        (f"{VALUE} both.csv --escalation 3%", "such as 0.03 for 3%"),
    ],
)
def test_a_mistake_is_answered_with_flags(line, remedy):
    done = run(line)
    assert (done.exit_code > 0, done.stdout) == (True, "")
    assert remedy in " ".join(done.stderr.replace("│", "").split())


def test_what_a_message_quotes_is_not_reworded():
    message = "The scheme's file has no sheet 'last_cohort'; set last_cohort."
    assert reworded(message, {"last_cohort": "--last-cohort"}).endswith(
        "'last_cohort'; set --last-cohort."
    )


def test_workers_change_no_result_and_are_not_for_a_service(service):
    line = f"{FIT} --replicates 4 --seed 1 --result summary --workers"
    pd.testing.assert_frame_equal(table(f"{line} 2"), table(f"{line} 1"), check_exact=True)
    assert "--workers: give a whole number" in run(f"{line} 0").stderr
    refused = run(f"{line} 2 --url {service.http.base_url}")
    assert (refused.exit_code, "leave --workers out" in refused.stderr) == (1, True)
