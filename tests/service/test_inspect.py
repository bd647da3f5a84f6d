"""`cohortlife inspect` shows how files are understood."""

import json

import pytest
from typer.testing import CliRunner

from service.cli import app

TABLE = """sex,age,year,deaths,exposure
male,70,2000,19,908
male,71,2000,23,877.5
male,unknown,2000,2,0
female,70,2000,11,950
"""


@pytest.fixture
def inspect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("service.commands.analyses.ONE_THREAD", {})
    monkeypatch.setenv("COHORTLIFE_URL", "no service is asked")

    def run(text, *flags):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        done = CliRunner().invoke(app, ["inspect", "data.csv", *flags], catch_exceptions=False)
        assert [file.name for file in tmp_path.iterdir()] == ["data.csv"]
        return done

    return run


def test_a_person_sees_ranges_totals_and_warnings(inspect):
    lines = [" ".join(line.split()) for line in inspect(TABLE, "--sex", "male").stdout.splitlines()]
    assert {"Deaths, from data.csv", "ages 70-71", "total 42", "exposure 1,785.50"} <= set(lines)
    assert any(line.startswith("unknown_age: ") for line in lines)


def test_a_program_gets_the_fields_of_a_dataset(inspect):
    found = json.loads(inspect(TABLE, "--sex", "male", "--format", "json").stdout)
    assert (found["ages"], found["total_deaths"]) == ([70, 71], 42)
    assert [source["total"] for source in found["sources"]] == [42, 1785.5]
    assert "unknown_age" in [warning["code"] for warning in found["warnings"]]


def test_select_and_labels_are_json_in_flags(inspect):
    table = "geo,age,year,deaths,pop\nN,Newest,2000,3,900\nS,Newest,2000,4,800\n"
    flags = "--select", '{"geo": "S"}', "--labels", '{"Newest": "0"}', "--format", "json"
    found = json.loads(inspect(table, *flags).stdout)
    assert (found["ages"], found["total_deaths"]) == ([0, 0], 4)


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [([], "Set --sex"), (["--sex", "x"], "--sex"), (["--format", "csv"], "--format is text or")],
)
def test_a_refusal_names_the_flag(inspect, flags, remedy):
    done = inspect(TABLE, *flags)
    assert (done.exit_code, done.stdout) == (1, "")
    assert remedy in done.stderr


@pytest.mark.parametrize("form", ["text", "json"])
def test_users_text_stays_text(inspect, form):
    table = TABLE.replace("deaths", "[red]deaths[/red] \x1b[2J\u202e")
    shown = inspect(table, "--sex", "male", "--format", form).stdout
    assert "[red]deaths[/red]" in shown
    assert all(line.isprintable() for line in shown.split("\n"))
