"""The Python client of a running service. It speaks only HTTP, and computes nothing itself."""

import inspect
import json
import logging
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

import httpx
import pandas as pd

from cohortlife.errors import CohortlifeWarning

__all__ = ["Client", "Job", "ServiceError"]

File = str | PathLike[str] | bytes | pd.DataFrame
Dataset = str | Mapping[str, Any]
Progress = Callable[[float], None]
PASSING_STATUSES = (429, 502, 503, 504)
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 5.0

log = logging.getLogger(__name__)


class ServiceError(RuntimeError):
    """A refusal, a failed job or no answer. The message is the service's own where it gave one."""

    def __init__(self, message: str, problem: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.problem = dict(problem or {})
        """The problem document, with `status`, `type` and `errors`; or a failed job's `error`."""


class Client:
    """Requests that meet a passing fault are repeated for up to `retry_seconds`.

    Each submission carries an idempotency key, so a repeat never starts a second job.
    """

    def __init__(
        self, url: str = "http://127.0.0.1:8000", key: str | None = None, retry_seconds: float = 30
    ) -> None:
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.retry_seconds = retry_seconds
        self._http = httpx.Client(base_url=f"{url.rstrip('/')}/v1", headers=headers, timeout=300)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def models(self) -> pd.DataFrame:
        return pd.DataFrame(self._send("GET", "/models").json()["rows"])

    def upload(
        self,
        table: File | None = None,
        *,
        deaths: File | None = None,
        exposures: File | None = None,
        rates: File | None = None,
        **fields: Any,
    ) -> dict[str, Any]:
        """Store a dataset from paths, bytes or DataFrames, and return what was understood."""
        given = {"table": table, "deaths": deaths, "exposures": exposures, "rates": rates}
        files = {name: _content(file) for name, file in given.items() if file is not None}
        return self._send("POST", "/datasets", files=files, data=_without_none(fields)).json()

    def fit(
        self, dataset_id: Dataset, model: str | Mapping[str, Any] = "ensemble", **settings: Any
    ) -> "Job":
        """Submit a fit of what `upload` returned, or of its id.

        Like every submission it returns at once, and takes `idempotency_key`.
        """
        return self._submit("/fits", dataset_id=_id(dataset_id), model=_named(model), **settings)

    def bootstrap(self, fit: "Job | str", **settings: Any) -> "Job":
        return self._submit("/bootstraps", fit_id=self._finished(fit), **settings)

    def backtest(
        self,
        dataset_id: Dataset,
        models: str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]] = "ensemble",
        **settings: Any,
    ) -> "Job":
        listed = [models] if isinstance(models, str | Mapping) else models
        named = [_named(model) for model in listed]
        return self._submit("/backtests", dataset_id=_id(dataset_id), models=named, **settings)

    def value_at_risk(self, fit: "Job | str", annuities: Any, **settings: Any) -> "Job":
        body = {"fit_id": self._finished(fit), "annuities": _records(annuities)}
        return self._submit("/value-at-risk", **body, **settings)

    def value_scheme(
        self, members: File | list[Any], jobs: Mapping[str, "Job | str"], **settings: Any
    ) -> "Job":
        """Submit a valuation of a member list, once the job for each sex has finished."""
        ids = {sex: self._finished(job) for sex, job in jobs.items()}
        if isinstance(members, list):
            return self._submit("/valuations", members=members, jobs=ids, **settings)
        return self._submit("/valuations", {"members": _content(members)}, jobs=ids, **settings)

    def job(self, job_id: str) -> "Job":
        """A job that was submitted earlier."""
        return Job(self, self._send("GET", f"/jobs/{job_id}").json())

    def _finished(self, job: "Job | str") -> str:
        return (self.job(job) if isinstance(job, str) else job).wait().id

    def _submit(
        self,
        route: str,
        files: Mapping[str, bytes] | None = None,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> "Job":
        headers = {"Idempotency-Key": idempotency_key or str(uuid.uuid4())}
        body = _plain(fields)
        if files is None:
            return Job(self, self._send("POST", route, headers=headers, json=body).json())
        form = {
            k: v if isinstance(v, str) else json.dumps(v) for k, v in _without_none(body).items()
        }
        return Job(self, self._send("POST", route, headers=headers, files=files, data=form).json())

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        deadline, pause, where = None, FIRST_PAUSE, self._http.base_url.netloc.decode()
        while True:
            try:
                reply = self._http.request(method, path, **options)
            except (httpx.UnsupportedProtocol, httpx.InvalidURL) as error:
                message = f"Give `url` in the form http://127.0.0.1:8000. {error}"
                raise ServiceError(message) from None
            except httpx.TransportError as error:
                failure = ServiceError(
                    f"No answer from {where} ({error}). Is the service running? "
                    "Start it with `cohortlife serve`, or correct `url`."
                )
            else:
                if reply.is_success:
                    return reply
                failure = _refusal(reply)
                if reply.status_code not in PASSING_STATUSES:
                    raise failure
                if (asked := reply.headers.get("Retry-After", "")).isdigit():
                    pause = float(asked)
            if deadline is None and pause < self.retry_seconds:
                log.warning("%s is away or busy; trying again for %g s.", where, self.retry_seconds)
            deadline = deadline or time.monotonic() + self.retry_seconds
            if time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause)
            pause = min(max(2 * pause, FIRST_PAUSE), LONGEST_PAUSE)


class Job:
    """A job on the service. Asking for a result waits for the job first."""

    def __init__(self, client: Client, state: dict[str, Any]) -> None:
        self._client, self._path, self._has_warned = client, f"/jobs/{state['id']}", False
        self.id: str = state["id"]
        self.state = state
        """The job as last seen: `status`, `progress`, `warnings`, `settings` and the rest."""

    def __repr__(self) -> str:
        return f"<Job {self.id}, {self.state['kind']}, {self.state['status']}>"

    def wait(self, seconds: float | None = None, progress: Progress | None = None) -> Self:
        """Return once it has succeeded; otherwise raise ServiceError or TimeoutError."""
        deadline = time.monotonic() + (float("inf") if seconds is None else seconds)
        while self.state["status"] in ("queued", "running"):
            left = max(deadline - time.monotonic(), 0)
            pause = {"wait": min(left, 0.5 if progress else 30)}
            self.state = self._client._send("GET", self._path, params=pause).json()
            if progress:
                progress(self.state["progress"])
            if not left and self.state["status"] in ("queued", "running"):
                raise TimeoutError(f"{self.id} is still {self.state['status']}; wait again.")
        if self.state["status"] != "succeeded":
            error = self.state["error"] or {"code": "cancelled", "message": "It was cancelled."}
            raise ServiceError(f"{self.id}: {error['message']}", error)
        if not self._has_warned:
            _warn(self.state["warnings"])
            self._has_warned = True
        return self

    def cancel(self) -> None:
        self.state = self._client._send("POST", f"{self._path}/cancel").json()

    def delete(self) -> None:
        self._client._send("DELETE", self._path)

    def table(self, name: str, **query: Any) -> pd.DataFrame:
        """Any table by its route's name, such as summary, scores, liability or cash-flows."""
        return self._table(self._result(name, query))

    def life_table(self, cohort: int | Iterable[int] | None = None, **query: Any) -> pd.DataFrame:
        return self.table("life-table", cohort=cohort, **query)

    def summary(self, age: int = 65, **query: Any) -> pd.DataFrame:
        return self.table("summary", age=age, **query)

    def annuities(self, annuities: Any, **fields: Any) -> pd.DataFrame:
        body = _plain({"annuities": _records(annuities), **fields})
        reply = self._client._send("POST", f"{self.wait()._path}/annuities", json=body)
        return self._table(reply)

    @property
    def diagnostics(self) -> dict[str, Any]:
        return self._result("diagnostics", {}).json()

    def download(self, name: str, **query: Any) -> bytes:
        """A result as a file: `download("report")`, or `download("life-table", format="xlsx")`."""
        return self._result(name, query).content

    def _table(self, reply: httpx.Response) -> pd.DataFrame:
        table = reply.json()
        _warn(each for each in table["meta"]["warnings"] if each not in self.state["warnings"])
        return pd.DataFrame(table["rows"])

    def _result(self, name: str, query: Mapping[str, Any]) -> httpx.Response:
        links = self.wait().state["links"]
        results = [each.replace("_", "-") for each in links if each not in ("self", "cancel")]
        if (route := name.replace("_", "-")) not in results:
            kind, names = self.state["kind"], ", ".join(results)
            raise ServiceError(f"A {kind} has no result named {name!r}; choose from {names}.")
        params = _without_none(_plain(query))
        if isinstance(params.get("levels"), list):
            params["levels"] = ",".join(map(str, params["levels"])) or "none"
        return self._client._send("GET", f"{self._path}/{route}", params=params)


def _refusal(reply: httpx.Response) -> ServiceError:
    if "problem+json" in reply.headers.get("content-type", ""):
        return ServiceError(reply.json()["detail"], reply.json())
    message = f"{reply.url} answered {reply.status_code} {reply.reason_phrase}; is it cohortlife?"
    return ServiceError(message, {"status": reply.status_code})


def _warn(notices: Iterable[Mapping[str, str]]) -> None:
    """From the caller's line: Python shows a warning only once for each place that raises it."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals is globals():
        level, frame = level + 1, frame.f_back
    for notice in notices:
        warnings.warn(f"{notice['code']}: {notice['message']}", CohortlifeWarning, stacklevel=level)


def _content(file: File) -> bytes:
    if isinstance(file, pd.DataFrame):
        # A matrix, with years for headings, keeps its row labels; a list's row numbers go.
        is_matrix = any(str(heading).isdigit() for heading in file.columns)
        return file.to_csv(index=is_matrix or any(file.index.names)).encode()
    return file if isinstance(file, bytes) else Path(file).expanduser().read_bytes()


def _records(rows: Any) -> Any:
    if not isinstance(rows, pd.DataFrame):
        return rows
    return [
        _without_none(row)
        for row in json.loads(rows.to_json(orient="records", double_precision=15))
    ]


def _plain(fields: Mapping[str, Any]) -> dict[str, Any]:
    """With numpy's numbers, ranges, dates and jobs as JSON values."""

    def convert(value: Any) -> Any:
        if isinstance(value, Job):
            return value.wait().id
        if hasattr(value, "tolist"):
            return value.tolist()
        return list(value) if isinstance(value, Iterable) else str(value)

    return json.loads(json.dumps(fields, default=convert))


def _without_none(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _named(model: str | Mapping[str, Any]) -> Mapping[str, Any]:
    return {"name": model} if isinstance(model, str) else model


def _id(dataset: Dataset) -> str:
    return dataset["id"] if isinstance(dataset, Mapping) else dataset
