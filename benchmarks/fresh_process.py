"""What is timed in a new Python process: the library's import, and `pclm` against the release."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import SHARED, print_table
from benchmarks.papers import BOOTSTRAP, PCLM, SWEDEN
from service.runtime.commands import ONE_THREAD

CHECKOUT, RELEASE = Path(__file__).resolve().parents[1], "5dda00e"
PEER = "import numpy, pandas, scipy.linalg"
IMPORTS = {
    "import cohortlife": True,
    "import cohortlife; cohortlife.fit; cohortlife.read": True,
    "import cohortlife; cohortlife.fit(cohortlife.example(), 'lee_carter')": False,
}
"""Each statement, and whether the targets hold for it. The last loads what the others defer."""
IMPORT_MUST, IMPORT_AIM, IMPORT_RUNS = 1.6, 1.2, 7
PCLM_MUST, PCLM_AIM, PCLM_RUNS = 2, 4, 2
PCLM_SETUP = f"""
import cohortlife, os, pandas
assert cohortlife.__file__.startswith(os.getcwd())
wide = pandas.read_csv({str(SHARED / SWEDEN)!r}).pivot(index="age", columns="cohort")
data = cohortlife.from_matrices(
    wide.deaths, wide.exposure, sex="female", ages=wide.index, cohorts=wide.deaths.columns
)
cohortlife.fit(data, "pclm", **{PCLM})
"""
PCLM_WORK = f'cohortlife.fit(data, "pclm", **{PCLM}).bootstrap(**{BOOTSTRAP})'


def _cpu_seconds(work, setup="", folder=CHECKOUT, **variables):
    clock = "time.process_time()"
    code = "\n".join(["import time", setup, f"began = {clock}", work, f"print({clock} - began)"])
    command = [sys.executable, "-W", "ignore", "-c", code]
    return float(
        subprocess.check_output(command, cwd=folder, env=os.environ | ONE_THREAD | variables)
    )


def imports():
    with tempfile.TemporaryDirectory() as cache:
        # The first run compiles, as an installer would have.
        compiled = {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        runs = [
            [_cpu_seconds(each, **compiled) for each in (PEER, *IMPORTS)]
            for _ in range(IMPORT_RUNS)
        ]
    peer, *own = map(min, zip(*runs, strict=True))
    targets = {"Must": f"at most {IMPORT_MUST}", "Aim": f"at most {IMPORT_AIM}"}
    rows = [
        {"Statement": f"`{code}`", "CPU s": seconds, "Peer, CPU s": peer, "Ratio": seconds / peer}
        | (targets if has_targets else {})
        for (code, has_targets), seconds in zip(IMPORTS.items(), own, strict=True)
    ]
    print_table(f"Starting, against `{PEER}`", rows)


def pclm():
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE, "cohortlife"], cwd=CHECKOUT)
        subprocess.run(["tar", "x"], input=archive, cwd=old, check=True)
        runs = [
            [_cpu_seconds(PCLM_WORK, PCLM_SETUP, folder) for folder in (CHECKOUT, old)]
            for _ in range(PCLM_RUNS)
        ]
    now, then = map(min, zip(*runs, strict=True))
    row = {
        "CPU s": now,
        f"At {RELEASE}, CPU s": then,
        "Times as fast": then / now,
        "Must": f"at least {PCLM_MUST}",
        "Aim": f"at least {PCLM_AIM}",
    }
    print_table("`pclm` with 200 by 5 scenarios, its fit included, in one process", [row])
