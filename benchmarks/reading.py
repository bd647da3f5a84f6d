"""Reading a pair of files from the Human Mortality Database, and ten times their rows."""

import io
import threading
import time
from functools import partial

import httpx
import numpy as np
import pandas as pd

import cohortlife
from benchmarks.harness import SHARED, cpu_seconds, print_table, started

PAIR = {name: SHARED / f"data/hmd/SWE.{name.title()}_lexis.txt" for name in ("deaths", "exposures")}


def _first_lines(content, share):
    lines = content.splitlines(keepends=True)
    return b"".join(lines[: 3 + int((len(lines) - 3) * share) // 221 * 221])


def _pandas(files):
    return [pd.read_csv(io.BytesIO(each), sep=r"\s+", skiprows=2) for each in files.values()]


def main():
    whole, rows = {name: path.read_bytes() for name, path in PAIR.items()}, []
    for share in (0.1, 1):
        files = {name: _first_lines(content, share) for name, content in whole.items()}
        rows.append(
            {
                "Each file, MB": len(files["deaths"]) / 1e6,
                "CPU s": cpu_seconds(partial(cohortlife.read, **files, sex="female")),
                "pandas, parsing only": cpu_seconds(partial(_pandas, files)),
            }
        )
    print_table("Reading Sweden's Lexis triangles", rows)

    with started(workers=1) as service, httpx.Client(base_url=service.http.base_url) as other:
        upload = partial(service.call, "POST", "/datasets", files=whole, data={"sex": "female"})
        upload()
        thread, began, waits = threading.Thread(target=upload), time.perf_counter(), []
        thread.start()
        while thread.is_alive():
            waits.append(other.get("/healthz").elapsed.total_seconds())
            time.sleep(0.02)
        seconds = time.perf_counter() - began
    print(f"\nOver HTTP: {seconds:.2f} s; other requests waited at most {np.max(waits):.3f} s.")
