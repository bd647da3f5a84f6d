"""The command gives the library's numbers for every kind of result, here and on a service."""

import io
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import cohortlife
from service.cli import app
from tests.populations import period_population

WOMEN = period_population(first_year=1996).cells().drop(columns="cohort")
FIT = "fit women.csv --model cbd"
INTERVALS = "--replicates 2 --paths 10 --seed 1"
BOOTSTRAP = {"replicates": 2, "paths": 10, "seed": 1}
ANNUITY = {"cohort": 1945, "age": 70, "interest": 0.03}
BASIS = "basis qx.csv --base-year 2020 --improvement 0.01"
VALUE = "value-scheme women.csv --sex female --members members.csv --valuation-date 2016-01-01"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COHORTLIFE_URL", raising=False)
    monkeypatch.setattr("service.commands.analyses.ONE_THREAD", {})
    WOMEN.assign(sex="female").to_csv("women.csv", index=False)
    WOMEN.assign(sex="female", deaths=WOMEN.deaths * 0.8).to_csv("fund.csv", index=False)
    Path("members.csv").write_text("id,sex,birth_year,pension,retirement_age\n1,F,1950,100,65\n")
    Path("coded.csv").write_text("id,sex,birth_year,pension,status\n1,F,1950,100,P\n")
    Path("qx.csv").write_text("age,qx\n98,0.3\n99,0.4\n100,1\n")
    Path("couple.csv").write_text("age,second_life,second_life_age\n70,wife,67\n")
    Path("annuity.json").write_text(json.dumps(ANNUITY))


@pytest.fixture
def url(service, monkeypatch):
    monkeypatch.setenv("COHORTLIFE_URL", str(service.http.base_url))


@pytest.fixture(params=["here", "on a service"])
def anywhere(request):
    if request.param != "here":
        request.getfixturevalue("url")


def run(line, status=0):
    done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done


def table(line):
    return pd.read_csv(io.StringIO(run(line).stdout))


def fitted(file="women.csv", model="cbd", **settings):
    return cohortlife.fit(cohortlife.read(file), model, **settings)


def assert_alike(line, expected, column):
    assert table(line)[column].tolist() == pytest.approx(expected[column].tolist())


def test_annuities_from_a_list_with_second_lives_on_another_fit(anywhere):
    Path("lives.csv").write_text(
        "cohort,age,interest,second_life_cohort,second_life_age,second_life_benefit\n"
        "1945,70,0.03,,,\n1945,70,0.03,1948,67,last_survivor\n"
    )
    spouse = {"cohort": 1948, "age": 67, "benefit": "last_survivor"}
    lives = [ANNUITY, ANNUITY | {"second_life": spouse}]
    expected = fitted().annuities(lives, second_lives=fitted("fund.csv"))
    line = f"{FIT} --annuities lives.csv --second-lives 'fit fund.csv --model cbd'"
    assert_alike(line, expected, "value")


def test_scenarios_diagnostics_and_observed_rates(anywhere):
    fit = fitted(bootstrap=BOOTSTRAP)
    run(f"{FIT} {INTERVALS} --result scenarios --cohort 1945 --output s.parquet")
    assert pd.read_parquet("s.parquet").mx.tolist() == pytest.approx(
        fit.scenarios(1945).mx.tolist()
    )
    found = json.loads(run(f"{FIT} --result diagnostics --format json").stdout)
    assert found["deviance"] == pytest.approx(fit.diagnostics["deviance"])
    observed = fit.life_table(1940, rates="observed")
    assert_alike(f"{FIT} --cohort 1940 --life-table-rates observed", observed, "ex")


def test_value_at_risk(anywhere):
    line = "value-at-risk women.csv --model cbd --annuities annuity.json --replicates 10 --seed 1"
    assert_alike(line, fitted().value_at_risk([ANNUITY], replicates=10, seed=1), "capital")
    assert "10 simulated years" in run(f"{line} --result report").stdout


def test_a_command_stands_for_a_job(anywhere):
    nation = fitted()
    expected = fitted("fund.csv").changes(nation, age=70)
    line = f"changes --job 'fit fund.csv --model cbd' --since '{FIT}' --age 70"
    assert_alike(line, expected, "ex_change")
    fund = fitted("fund.csv", "relative", reference=nation, ages=(60, 90))
    expected = fund.experience("total", levels=90)
    line = f"fit fund.csv --model relative --reference '{FIT}' --result experience --by total"
    assert_alike(f"{line} --ages 60-90 --levels 90", expected, "actual_over_expected_upper_90")
    expected = fitted("fund.csv", "li_lee", reference=cohortlife.read("women.csv")).summary()
    assert_alike(
        "fit fund.csv --model li_lee --reference women.csv --result summary", expected, "ex"
    )


def test_a_valuation_is_compared_with_others(anywhere):
    def value(interest, **settings):
        basis = {"valuation_date": "2016-01-01", "interest": interest}
        return cohortlife.value_scheme("members.csv", {"female": fitted()}, **basis, **settings)

    line = f"{VALUE} --model cbd --interest"
    expected = value(0.03).changes(value(0.02))
    assert_alike(f"{line} 0.03 --since '{line} 0.02'", expected, "change")
    expected = value(0.03, compare_with={"female": fitted(bootstrap=BOOTSTRAP)}).liability()
    assert_alike(f"{line} 0.03 --compare-with '{FIT} {INTERVALS}'", expected, "percentile")


def test_what_a_service_keeps_is_listed_used_and_deleted(url):
    dataset = json.loads(run("datasets upload women.csv --name Women").stdout)["id"]
    assert table("datasets list --limit 1").id.tolist() == [dataset]
    assert table(f"datasets cells {dataset}").equals(table("inspect women.csv --result cells"))
    line = f"fit --dataset-id {dataset} --model cbd --cohort 1945 --idempotency-key {dataset}"
    (job,) = {run(line).stderr.split("job: ")[1].split()[0] for _ in range(2)}
    assert json.loads(run(f"jobs get {job} --wait 1").stdout)["status"] == "succeeded"
    assert job in set(table("jobs list --status succeeded").id)
    assert_alike(f"jobs result {job} --result summary", fitted().summary(), "ex")
    expected = fitted(bootstrap=BOOTSTRAP).summary()
    assert_alike(f"bootstrap --fit-id {job} {INTERVALS} --result summary", expected, "ex_upper_80")

    base = json.loads(run("tables upload qx.csv --sex male").stdout)["id"]
    line = f"basis --table-id {base} --base-year 2020 --improvement 0.01 --result rates --age 99"
    assert table(f"{line} --year 2021").qx.tolist() == pytest.approx([0.4 * 0.99])

    assert "starts with dataset_" in run(f"datasets delete {job}", 1).stderr
    run(f"jobs cancel {job}", 1)
    for group, stored in {"jobs": job, "datasets": dataset, "tables": base}.items():
        run(f"{group} delete {stored}")
        run(f"{group} get {stored}", 1)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (f"{FIT} --result scenarios", "add --bootstrap"),
        (f"{FIT} --result annuities", "--annuities"),
        (f"{FIT} --annuities women.csv", "--annuities"),
        (f"{FIT} --annuities absent.csv", "Give --annuities as"),
        (f"{FIT} --annuities couple.csv", "second_life_age and so on"),
        (f"{FIT} --since job_1", "give --url"),
        (f"{FIT} --since women.csv", "the command that makes it"),
        (f"{FIT} --since '{FIT} --last-cohort 0'", "In --since: --last-cohort"),
        (f"{FIT} --reference fund.csv", "leave it out"),
        (f"{FIT} --callback-url https://example.org", "give --url"),
        ("fit --dataset-id dataset_1", "give --url"),
        ("basis --base-year 2020 --improvement 0.01", "either a file or --table-id"),
        (f"{BASIS} --table-fields '{{\"shet\": 1}}'", "In 'qx.csv': 'shet' in --table-fields"),
        (f"{VALUE.replace('members.csv', 'coded.csv')} --interest 0.03", "--members-labels says"),
    ],
)
def test_a_mistake_names_its_remedy(line, remedy):
    assert remedy in run(line, 1).stderr
