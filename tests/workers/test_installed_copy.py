import os
import subprocess
import sys
from pathlib import Path

import workers

PROGRAM = """
from celery.utils.imports import import_from_cwd
print(import_from_cwd("workers.tasks").__doc__)
"""


def test_celery_started_inside_the_checkout_runs_the_installed_workers(tmp_path):
    (tmp_path / "workers").mkdir()
    (tmp_path / "workers/__init__.py").touch()
    (tmp_path / "workers/tasks.py").write_text('"installed"')
    printed = subprocess.check_output(
        [sys.executable, "-P", "-c", PROGRAM],
        cwd=Path(workers.__file__).parents[1],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        text=True,
    )
    assert printed == "installed\n"
