"""The examples in the README and the docs run as they stand, and links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cohortlife.data.surface import Window
from cohortlife.data.synthetic import simulate_surface, synthetic_rates

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands_on_files():
    """The shell examples that work on the two files; the others start or install things."""
    return [block for page in PAGES for block in blocks(page, "sh") if "Deaths_1x1.txt" in block]


@pytest.fixture
def desk(tmp_path, monkeypatch, service):
    """A folder with synthetic files in the Human Mortality Database's layout, and a service."""
    ages, cohorts = np.arange(101), np.arange(1860, 2025)
    whole = simulate_surface(synthetic_rates(ages, cohorts), ages, cohorts, last_year=2024)
    cells = whole.restrict(Window(years=(1960, 2024))).cells().sort_values(["year", "age"])
    for name, values in (("Deaths", cells.deaths), ("Exposures", cells.exposure)):
        table = cells[["year", "age"]].assign(female=values, male=values, total=2 * values)
        text = table.rename(columns=str.title).to_string(index=False, float_format="%.2f")
        (tmp_path / f"{name}_1x1.txt").write_text(f"Synthetic, {name} (period 1x1)\n\n{text}\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COHORTLIFE_URL", str(service.http.base_url))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, desk, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("commands", commands_on_files(), ids=lambda block: block[:25])
def test_shell_examples_run(commands, desk):
    if missing := [tool for tool in ("curl", "jq") if tool in commands and not shutil.which(tool)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {missing[0]}")
    script = commands.replace(".venv/bin/", "")
    done = subprocess.run(["bash", "-eo", "pipefail", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    if "table.csv" in commands:
        assert (desk / "table.csv").read_text().startswith("cohort,age,year,mx,qx")


def test_links_lead_to_files():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
