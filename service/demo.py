"""`cohortlife demo`: the whole path over HTTP, on a synthetic population."""

from typing import Any

import httpx
from rich.console import Console
from rich.table import Table

from cohortlife import example
from service.examples import dataset_body
from service.runtime.scratch import scratch_service

COHORT = 1960
FIT = {"bootstrap": {"replicates": 40, "paths": 10, "seed": 1}}


def run_demo() -> None:
    console = Console()
    with scratch_service() as service:
        rows, warnings = _complete(service.http, console)
    table = Table(title=f"Synthetic women born in {COHORT}, with 95% intervals", box=None)
    for heading in ("age", "year", "qx", "qx interval", "lx", "ex", "ex interval", "source"):
        table.add_column(heading, justify="right")
    for row in rows[::5]:
        table.add_row(
            str(row["age"]),
            str(row["year"]),
            f"{row['qx']:.4f}",
            f"{row['qx_lower_95']:.4f}-{row['qx_upper_95']:.4f}",
            f"{row['lx']:,.0f}",
            f"{row['ex']:.1f}",
            f"{row['ex_lower_95']:.1f}-{row['ex_upper_95']:.1f}",
            row["source"],
        )
    console.print(table)
    for warning in warnings:
        console.print(f"Warning: {warning['message']}", markup=False)


def _complete(http: httpx.Client, console: Console) -> tuple[list[Any], list[Any]]:
    def call(method: str, path: str, **options: Any) -> Any:
        console.print(method, path, style="dim", highlight=False)
        return http.request(method, path, **options).raise_for_status().json()

    dataset = call("POST", "/v1/datasets", json=dataset_body("Synthetic women", example()))
    job = call("POST", "/v1/fits", json={"dataset_id": dataset["id"], **FIT})
    while job["status"] in ("queued", "running"):
        job = call("GET", f"{job['links']['self']}?wait=60")
    return call("GET", f"{job['links']['life_table']}?cohort={COHORT}")["rows"], job["warnings"]
