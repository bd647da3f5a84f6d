"""A Job on the service and its results, and Python values as the JSON of a request."""

import io
import json
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import httpx
import pandas as pd

from cohortlife.client.errors import ServiceError
from cohortlife.errors import Notice, announce

if TYPE_CHECKING:
    from cohortlife.client.connection import Client

Progress = Callable[[float], None]
ANNUITY_QUERY = ("population", "format")  # the other fields of annuities go in the body


class Job:
    """A job on the service, as a `Client` returns it. Asking for a result waits for it first.

    Args:
        client: The connection to the service.
        state: The job as the service described it.
        population: The one that it stands for, of a joint job.

    Example:
        The examples of the methods go on from this one.

        >>> from cohortlife.client import Client
        >>> client = Client("http://localhost:8000")
        >>> dataset = client.upload(cohortlife.example().cells(), sex="female")
        >>> job = client.fit(dataset, "lee_carter", ages=(60, 100))
        >>> job.state["kind"]
        'fit'
    """

    def __init__(
        self, client: "Client", state: dict[str, Any], population: str | None = None
    ) -> None:
        self._client, self._path, self._has_warned = client, f"/jobs/{state['id']}", False
        self._own = {} if population is None else {"population": population}
        self.id: str = "/".join([state["id"], *self._own.values()])
        self.state = state
        """The job as last seen: `status`, `progress`, `warnings`, `settings` and the rest."""

    def __repr__(self) -> str:
        return f"<Job {self.id}, {self.state['kind']}, {self.state['status']}>"

    def __getitem__(self, population: str) -> "Job":
        """One population of a joint job. Its results are that one's, and its id is `JOB_ID/NAME`.

        To cancel or delete it is to cancel or delete the whole job.
        """
        if population not in (names := list(self.state["settings"].get("populations") or ())):
            held = f"name one of {', '.join(map(repr, names))}" if names else "it names none"
            raise ServiceError(f"{self.state['id']} has no population {population!r}; {held}.")
        narrowed = Job(self._client, self.state, population)
        narrowed._has_warned = self._has_warned
        return narrowed

    __iter__ = None  # or Python would iterate by asking for job[0]

    def __getattr__(self, name: str) -> Callable[..., pd.DataFrame]:
        """Each table is a method, as in the library: `job.liability(by="status")`."""
        if name in ("self", "state") or name not in self.state["links"]:
            raise AttributeError(f"This job has no result or attribute named {name!r}.")
        return partial(self.table, name)

    def wait(self, seconds: float | None = None, progress: Progress | None = None) -> Self:
        """Wait until the job has succeeded, and raise its warnings as `CohortlifeWarning`.

        Args:
            seconds: The longest to wait. Left out, there is no limit.
            progress: Called about twice a second with the share that is done, from 0 to 1.

        Returns:
            The job itself.

        Raises:
            ServiceError: The job failed or was cancelled.
            TimeoutError: The time ran out. The job goes on, and can be waited for again.

        Example:
            >>> job.wait(seconds=120).state["status"]
            'succeeded'
        """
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
        """Stop a job that is queued or running. It then has no results.

        Example:
            >>> long_job = client.bootstrap(job, replicates=5000, paths=1)
            >>> long_job.cancel()
            >>> long_job.state["status"]
            'cancelled'
        """
        self.state = self._client._send("POST", f"{self._path}/cancel").json()

    def delete(self) -> None:
        """Remove the job and its results. It is refused while another job depends on this one.

        Example:
            >>> unwanted = client.fit(dataset, "cbd", ages=(60, 100))
            >>> unwanted.delete()
        """
        self._client._send("DELETE", self._path)

    def table(self, name: str, **query: Any) -> pd.DataFrame:
        """Fetch any of the job's tables.

        Args:
            name: The last part of its route, such as `rates`, `scores` or `cash-flows`.
            **query: The route's query parameters, such as `population` for a joint job.

        Example:
            >>> set(job.table("rates", cohort=1950)["cohort"])
            {1950}
        """
        if name == "scenarios":
            return pd.read_parquet(io.BytesIO(self.download(name, **query)))
        if name in ("report", "diagnostics"):
            raise ServiceError(f"The result {name!r} is no table; ask for `Job.{name}`.")
        return self._table(self._result(name, query))

    def life_table(self, cohort: int | Iterable[int] | None = None, **query: Any) -> pd.DataFrame:
        """Fetch the life tables of a fit or a bootstrap, with a row for each cohort and age.

        Args:
            cohort: One year of birth or several.
            **query: The route's other query parameters, such as `levels`, or `year` for a period
                table.

        Example:
            >>> job.life_table(1950)[["cohort", "age", "year"]].head(2)
               cohort  age  year
            0    1950   60  2010
            1    1950   61  2011
        """
        return self.table("life-table", cohort=cohort, **query)

    def summary(self, age: int = 65, **query: Any) -> pd.DataFrame:
        """Fetch life expectancy and other measures at one age, with a row for each cohort.

        Args:
            age: The age at which they are measured.
            **query: The route's other query parameters, such as `cohort` and `levels`.

        Example:
            >>> job.summary(65, cohort=[1940, 1950])["ex"].is_monotonic_increasing
            True
        """
        return self.table("summary", age=age, **query)

    def annuities(
        self, annuities: Any, *, population: str | None = None, **fields: Any
    ) -> pd.DataFrame:
        """Value annuities of 1 a year on the rates of a fit or a bootstrap.

        Args:
            annuities: A list of mappings or a DataFrame, with one annuity to a row.
            population: Of a joint job, for the annuities that name none.
            **fields: The other fields of the route's body, such as `levels`.

        Example:
            >>> one_payment = {"cohort": 1950, "age": 65, "interest": 0.03, "term": 1}
            >>> job.annuities([one_payment])["value"].tolist()
            [1.0]
        """
        return self.table("annuities", annuities=annuities, population=population, **fields)

    def changes(self, since: "Job | str", **query: Any) -> pd.DataFrame:
        """Fetch what has changed since an earlier fit, basis or valuation.

        For fits and bases, the table's `attrs["differences"]` lists those of data and settings.

        Args:
            since: The earlier job, or its id.
            **query: The route's other query parameters, such as `age` and `interest`.

        Example:
            >>> job.changes(since=job).attrs["differences"]
            []
        """
        reply = self._result("changes", {"since": since, **query})
        table, meta = self._table(reply), reply.json()["meta"]
        kept = ("differences", "earlier_liability", "liability", "change")
        table.attrs = {name: meta[name] for name in kept if name in meta}
        return table

    @property
    def diagnostics(self) -> dict[str, Any]:
        """What a fit says about itself, such as whether it converged. A joint job gives totals.

        Example:
            >>> job.diagnostics["converged"]
            True
        """
        return self._result("diagnostics", {}).json()

    def report(self, population: str | None = None) -> str:
        """Fetch one self-contained page of HTML, with the answer, its warnings and charts.

        Args:
            population: Of a joint job, for that one's own report.

        Example:
            >>> "</html>" in job.report()
            True
        """
        return self._result("report", {"population": population}).text

    def download(self, name: str, **query: Any) -> bytes:
        """Fetch a result as the bytes of a file.

        Args:
            name: The name of a table, as for `table`, or `report` for an HTML page.
            **query: The route's query parameters. `format` chooses the kind of file.

        Example:
            >>> job.download("life-table", cohort=1950, format="csv")
            b'cohort,age,year,mx,qx,...'
        """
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
        if route == "annuities":
            body = as_json({**query, "annuities": as_records(query.get("annuities"))})
            params = self._own | without_none({n: body.pop(n, None) for n in ANNUITY_QUERY})
            return self._client._send("POST", f"{self._path}/{route}", json=body, params=params)
        params = self._own | without_none(as_json(query))
        if isinstance(params.get("levels"), list):
            params["levels"] = ",".join(map(str, params["levels"])) or "none"
        return self._client._send("GET", f"{self._path}/{route}", params=params)


def _warn(notices: Iterable[Mapping[str, str]]) -> None:
    announce(Notice(each["code"], each["message"]) for each in notices)


def as_records(rows: Any) -> Any:
    if not isinstance(rows, pd.DataFrame):
        return rows
    return [
        without_none(row) for row in json.loads(rows.to_json(orient="records", double_precision=15))
    ]


def as_json(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Turn numpy's numbers, ranges and dates into JSON values, and a job into its id."""

    def convert(value: Any) -> Any:
        if isinstance(value, Job):
            return value.wait().id
        if hasattr(value, "tolist"):
            return value.tolist()
        return list(value) if isinstance(value, Iterable) else str(value)

    return json.loads(json.dumps(fields, default=convert))


def without_none(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
