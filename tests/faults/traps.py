"""Stop a bootstrap part of the way through, so that a fault strikes there whatever the timing."""

import io
import os
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

import pandas as pd

from tests.api import QUICK, eventually

BOOTSTRAP = {"replicates": 6, "paths": 2, "seed": 5}
TRAPPED_BATCH = 2  # each batch has one replicate


class Trap:
    """Works on processes started with its `environment`; see site/sitecustomize.py."""

    def __init__(self, folder):
        self._file = folder / str(BOOTSTRAP["seed"])
        self._caught = self._file.with_suffix(".caught")
        path = [str(Path(__file__).parent / "site"), os.environ.get("PYTHONPATH")]
        self.environment = {"TRAPS": str(folder), "PYTHONPATH": os.pathsep.join(filter(None, path))}

    def catch(self, api, dataset, action="wait", **changes):
        """A new job, once one of its batches is in the trap."""
        self._caught.write_text("")
        self._file.write_text(f"{action} {uuid4()}")
        job = submit(api, dataset, **changes)
        eventually(self.caught, 120)
        return job

    def caught(self):
        """The process of each attempt at the trapped batch."""
        return [int(pid) for pid in self._caught.read_text().split()]

    def release(self):
        self._file.unlink(missing_ok=True)


def results(api, job):
    """All that a caller can learn of a bootstrap's numbers, once it has succeeded."""
    job = api.finish(job)
    reply = api.get(f"{job['links']['self']}/scenarios").raise_for_status()
    scenarios = pd.read_parquet(io.BytesIO(reply.content)).select_dtypes("number")
    digest = sha256(scenarios.to_numpy().tobytes()).hexdigest()
    return job["warnings"], api.table(job, "summary").to_csv(), digest


def submit(api, dataset, **changes):
    """A bootstrap of one dataset, or of several by name."""
    data = {"populations" if isinstance(dataset, dict) else "dataset_id": dataset}
    return api.submit("fits", **data, model=QUICK, bootstrap=BOOTSTRAP | changes)
