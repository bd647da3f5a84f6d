"""The examples in the README and the docs run as they stand, and links lead somewhere.

Lines that start a service, install or benchmark are not run: their commands and flags must exist.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import cohortlife
from cohortlife.data.members.reading import read_members
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from service.cli import app
from service.examples import dataset_body
from service.schemas.backtests import BacktestRequest

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = sorted([*ROOT.glob("*.md"), *DOCS.glob("**/*.md")])
ADDRESS = "localhost:8000"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def examples(language, holding=""):
    return [
        pytest.param(block, id=f"{page.name}-{number}")
        for page in PAGES
        for number, block in enumerate(blocks(page, language), 1)
        if re.search(holding, block)
    ]


@pytest.fixture(scope="module")
def papers(tmp_path_factory):
    """The files that the examples name, with synthetic numbers."""
    folder = tmp_path_factory.mktemp("papers")
    ages, cohorts = np.arange(50, 101), np.arange(1885, 1975)
    whole = simulate_surface(synthetic_rates(ages, cohorts), ages, cohorts, last_year=2024)
    surface = whole.restrict(Window(years=(1985, 2024)))
    cells = surface.cells().sort_values(["year", "age"])
    for name, women, men in (("Deaths", cells.deaths, 1.2), ("Exposures", cells.exposure, 0.9)):
        table = cells[["year", "age"]].assign(female=women, male=men * women)
        text = table.rename(columns=str.title).to_string(index=False, float_format="%.2f")
        (folder / f"{name}_1x1.txt").write_text(f"Synthetic, {name} (period 1x1)\n\n{text}\n")
    (folder / "dataset.json").write_text(json.dumps(dataset_body("Synthetic", surface)))
    (folder / "members.csv").write_text(blocks(DOCS / "walkthrough.md", "csv")[0])
    (folder / ".curlrc").write_text("fail-with-body\n")
    return folder


@pytest.fixture
def desk(papers, tmp_path, monkeypatch):
    shutil.copytree(papers, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COHORTLIFE_URL", raising=False)
    monkeypatch.setenv("CURL_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr("service.commands.analyses.ONE_THREAD", {})
    return tmp_path


@pytest.fixture(scope="module")
def stored(papers, api):
    """What `dataset_...` and `job_...` stand for, by sex."""
    files = {name.lower(): papers / f"{name}_1x1.txt" for name in ("Deaths", "Exposures")}
    datasets = {sex: api.upload(cohortlife.read(**files, sex=sex)) for sex in ("female", "male")}
    settings = {"model": {"name": "lee_carter"}, "bootstrap": {"replicates": 4, "paths": 10}}
    return datasets, {sex: api.fit(each, **settings)["id"] for sex, each in datasets.items()}


def shell(script):
    if missing := [tool for tool in ("curl", "jq") if tool in script and not shutil.which(tool)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {missing[0]}")
    done = subprocess.run(["bash", "-eo", "pipefail", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_written(example, desk):
    for name, start in (("table.csv", "cohort,age,year,mx,qx"), ("report.html", "<!doctype html")):
        if name in example:
            assert (desk / name).read_text().lower().startswith(start)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, desk, service, capsys):
    code = "\n".join(blocks(page, "python"))
    exec(code.replace(ADDRESS, service.http.base_url.netloc.decode()), {})
    assert capsys.readouterr().out
    assert_written(code, desk)


@pytest.mark.parametrize("example", examples("sh", r"cohortlife (fit|backtest|value-scheme) "))
def test_commands_run(example, desk):
    """The shell expands each command, and this process runs it, which saves its imports."""
    printing = 'cohortlife() { printf "%q " cohortlife "$@"; echo; }\n'
    lines = shell(printing + example.replace(".venv/bin/", "")).splitlines()
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("cohortlife ")]
    assert commands
    for words in commands:
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
    assert_written(example, desk)


@pytest.mark.parametrize("example", examples("sh", "curl "))
def test_requests_succeed(example, desk, service, stored, monkeypatch):
    """In a route, `job_...` is the job that the example last submitted."""
    monkeypatch.setenv("COHORTLIFE_URL", str(service.http.base_url))
    datasets, fits = stored
    script = (
        example.replace(ADDRESS, service.http.base_url.netloc.decode())
        .replace(" -sf ", " -s ")  # it would clash with .curlrc
        .replace("dataset_...", datasets["female"])
        .replace(".male=job_...", f".male={fits['male']}")
    )
    job = fits["female"]
    for step in re.split(r"\n(?=curl)", script) if "job_..." in script else [script]:
        reply = shell(step.replace("/job_...", f"/{job}").replace("job_...", fits["female"]))
        if submitted := re.match(r'\{\s*"id":\s*"(job_\w+)"', reply):
            job = submitted[1]
    assert_written(example, desk)


@pytest.mark.parametrize("example", examples("json"))
def test_json_examples_are_accepted(example, api):
    body = json.loads(example)
    if "deaths" in body:
        assert api.post("/v1/datasets", json=body).status_code == 201
    elif "models" in body:
        assert BacktestRequest.model_validate(body).origins
    else:
        assert body["type"] == f"job.{body['data']['status']}"


def test_each_layout_of_a_file_is_read():
    long, wide, sexes, triangles, coded = (b.encode() for b in blocks(DOCS / "files.md", "text"))

    def deaths(text, year, ages, sex):
        exposures = pd.DataFrame({"year": year, "age": ages, "exposure": 1e6})
        return cohortlife.read(deaths=text, exposures=exposures, sex=sex).deaths.sum()

    assert cohortlife.read(long).cells().values.tolist() == [[70, 2000, 1930, 19, 908]]
    assert cohortlife.read(sexes, sex="male").deaths.sum() == 902 + 987
    assert deaths(triangles, 2000, [70], "female") == 270 + 267
    assert deaths(coded, 2000, ["70", "71+"], "female") == pytest.approx(2388 + 1702)
    assert deaths(wide, 1999, ["0", "1-4", "5-84", "85+"], "male") == pytest.approx(210 + 52 + 9120)


def test_the_member_file_is_read():
    members = read_members(blocks(DOCS / "member-files.md", "text")[0].encode())
    assert (members.ids.tolist(), members.pensions.tolist()) == (["007", "008"], [12000.5, 8300])


def test_commands_that_are_not_run_exist():
    text = "\n".join(page.read_text() for page in PAGES)
    code = "\n".join(re.findall(r"^```sh\n(?s:.*?)^```|`[^`\n]+`|^    \S.*", text, re.MULTILINE))
    code = re.sub(" # .*", "", code)
    targets = set(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    assert {"demo", "test"} <= set(re.findall(r"\bmake (\w+)", code)) <= targets
    assert all(map(find_spec, re.findall(r"python -m (benchmarks\.\w+)", code)))
    for line in re.findall(r"\bcohortlife ([a-z][^\n`]*)", code):
        command, words = get_command(app), line.split()
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        flags = {flag for option in command.params for flag in option.opts} | {"--help"}
        assert {word for word in words if word.startswith("--")} <= flags, line


def test_links_lead_to_files_and_headings():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}

    links = [
        (page.parent / file if file else page, anchor)
        for page in PAGES
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    ]
    assert links
    assert [(f, a) for f, a in links if not f.exists() or (a and a not in anchors(f))] == []
