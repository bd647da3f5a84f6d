"""The Client, which uploads datasets, submits jobs and repeats requests that fail for a time."""

import json
import logging
import ssl
import time
import uuid
from collections.abc import Iterable, Mapping
from typing import Any, Self

import httpx
import pandas as pd

from cohortlife.client.bodies import (
    DatasetOrId,
    FileToUpload,
    data_fields,
    file_bytes,
    form_fields,
    id_of,
    improvement_field,
    model_as_mapping,
)
from cohortlife.client.errors import ServiceError
from cohortlife.client.job import Job, as_json, as_records, without_none

RETRIED_STATUSES = (429, 502, 503, 504)
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 5.0
# A restart lets running work finish before it starts anew, so it can take the longer time.
RETRY_SECONDS, RESTART_SECONDS = 30, 120

log = logging.getLogger(__package__)


class Client:
    """A connection to a running service. Use it in a `with` block, or call `close`.

    Each submission returns a `Job` without waiting for it. It carries an idempotency key, so a
    repeated request never starts a second job. To make that hold across runs of your program,
    pass your own `idempotency_key` among the settings.

    Args:
        url: The address of the service, with its path prefix if it has one.
        key: An API key, if the service needs one.
        retry_seconds: How long to repeat a request while the service is away or busy. Left
            out, it is 30, and 120 once the service has answered, which is enough for a restart.

    Example:
        The examples of the methods go on from this one.

        >>> from cohortlife.client import Client
        >>> client = Client("http://localhost:8000")
        >>> dataset = client.upload(cohortlife.example().cells(), sex="female")
        >>> fit = client.fit(dataset, "lee_carter", ages=(60, 100), years=(1995, 2024))
        >>> fit.wait()
        <Job job_..., fit, succeeded>
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        key: str | None = None,
        retry_seconds: float | None = None,
    ) -> None:
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.retry_seconds, self._has_answered = retry_seconds, False
        self._http = httpx.Client(base_url=f"{url.rstrip('/')}/v1", headers=headers, timeout=300)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. Jobs go on running on the service.

        Example:
            >>> Client("http://localhost:8000").close()
        """
        self._http.close()

    def models(self) -> pd.DataFrame:
        """List the models that the service offers, one to a row.

        Example:
            >>> "lee_carter" in set(client.models()["name"])
            True
        """
        return pd.DataFrame(self._send("GET", "/models").json()["rows"])

    def upload(
        self,
        table: FileToUpload | None = None,
        *,
        deaths: FileToUpload | None = None,
        exposures: FileToUpload | None = None,
        rates: FileToUpload | None = None,
        records: FileToUpload | None = None,
        **fields: Any,
    ) -> dict[str, Any]:
        """Store a dataset. Each file is a path, bytes or a DataFrame.

        Args:
            table: One file with both deaths and exposures.
            deaths: The deaths, where they have a file of their own.
            exposures: The exposures that go with `deaths` or `rates`.
            rates: Death rates, in place of `deaths`.
            records: A row for each life, to go with `study_start` and `study_end`.
            **fields: The form fields of `POST /v1/datasets`, such as `name`, `sex` and `layout`.

        Returns:
            The dataset as the service understood it, with its `id` and `warnings`.

        Example:
            >>> cohortlife.example().cells().to_csv("cells.csv", index=False)
            >>> client.upload("cells.csv", sex="female")["id"]
            'dataset_...'
        """
        given = {
            "table": table,
            "deaths": deaths,
            "exposures": exposures,
            "rates": rates,
            "records": records,
        }
        files = {name: file_bytes(file) for name, file in given.items() if file is not None}
        return self._send("POST", "/datasets", files=files, data=form_fields(fields)).json()

    def upload_table(self, file: FileToUpload, **fields: Any) -> dict[str, Any]:
        r"""Store a base table or an improvement scale, and return what was read, with its `id`.

        Args:
            file: A path, bytes or a DataFrame.
            **fields: The form fields of `POST /v1/tables`, such as `kind` and `sex`.

        Example:
            >>> client.upload_table(b"age,qx\n65,0.012\n66,0.013\n")["ages"]
            [65, 66]
        """
        files = {"file": file_bytes(file)}
        return self._send("POST", "/tables", files=files, data=form_fields(fields)).json()

    def fit(
        self,
        dataset_id: DatasetOrId | None = None,
        model: str | Mapping[str, Any] = "ensemble",
        *,
        populations: Mapping[str, DatasetOrId] | None = None,
        peers: Iterable[DatasetOrId] | None = None,
        **settings: Any,
    ) -> Job:
        """Submit a fit, of one population or of several together.

        Args:
            dataset_id: What `upload` returned, or its id; or several by name, as `populations`.
            model: A model's name, or a mapping of its `name` and options.
            populations: Datasets by the names that you give them, in place of `dataset_id`.
            peers: Datasets that inform the fit and get no tables.
            **settings: The other fields of `POST /v1/fits`, such as `ages` and `bootstrap`.

        Example:
            >>> client.fit(dataset, "cbd", ages=(60, 100)).wait()
            <Job job_..., fit, succeeded>
        """
        data = data_fields(dataset_id, populations, peers)
        return self._submit("/fits", **data, model=model_as_mapping(model), **settings)

    def bootstrap(self, fit: Job | str, **settings: Any) -> Job:
        """Wait for a fit, then submit a job that gives its results intervals.

        Args:
            fit: The fit, or its id.
            **settings: The other fields of `POST /v1/bootstraps`, such as `replicates` and `seed`.

        Example:
            >>> job = client.bootstrap(fit, replicates=4, paths=10, seed=1)
            >>> "ex_upper_95" in job.summary(cohort=1950)
            True
        """
        return self._submit("/bootstraps", fit_id=self._id_once_finished(fit), **settings)

    def basis(
        self,
        table_id: str | Mapping[str, Any],
        *,
        improvement: Mapping[str, Any] | Job | str | float,
        **settings: Any,
    ) -> Job:
        r"""Submit a basis: a base table with its improvements. It serves wherever a fit does.

        Args:
            table_id: What `upload_table` returned for the base table, or its id.
            improvement: Likewise for a scale; or a fit or its id, which is waited for; or a rate.
            **settings: The other fields of `POST /v1/bases`. It needs `base_year`.

        Example:
            >>> table = client.upload_table(b"age,qx\n98,0.3\n99,0.4\n100,1\n")
            >>> job = client.basis(table, base_year=2020, sex="male", improvement=0.01)
            >>> job.table("rates", age=99, year=2021)["qx"].tolist()
            [0.396]
        """
        source = improvement_field(improvement)
        if source.get("job_id"):
            source["job_id"] = self._id_once_finished(source["job_id"])
        return self._submit("/bases", table_id=id_of(table_id), improvement=source, **settings)

    def backtest(
        self,
        dataset_id: DatasetOrId | None = None,
        models: str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]] = "ensemble",
        *,
        populations: Mapping[str, DatasetOrId] | None = None,
        peers: Iterable[DatasetOrId] | None = None,
        **settings: Any,
    ) -> Job:
        """Submit a backtest, which scores forecasts on years that their fits did not see.

        Args:
            dataset_id: As for `fit`.
            models: One model or several, each as for `fit`.
            populations: As for `fit`.
            peers: As for `fit`.
            **settings: The other fields of `POST /v1/backtests`, such as `origins` and `horizon`.

        Example:
            >>> job = client.backtest(dataset, "cbd", ages=(60, 100), origins=[2019], horizon=5)
            >>> set(job.table("scores")["model"])
            {'cbd'}
        """
        listed = [models] if isinstance(models, str | Mapping) else models
        named = [model_as_mapping(model) for model in listed]
        data = data_fields(dataset_id, populations, peers)
        return self._submit("/backtests", **data, models=named, **settings)

    def value_at_risk(self, fit: Job | str, annuities: Any, **settings: Any) -> Job:
        """Wait for a fit, then submit a job for the one-year longevity capital of annuities.

        Args:
            fit: The fit, or its id.
            annuities: A list of mappings or a DataFrame, with one annuity to a row.
            **settings: The other fields of `POST /v1/value-at-risk`, such as `level` and `seed`.

        Example:
            >>> annuity = {"cohort": 1955, "age": 70, "interest": 0.03}
            >>> job = client.value_at_risk(fit, [annuity], replicates=10, seed=1)
            >>> len(job.table("capital"))
            1
        """
        body = {"fit_id": self._id_once_finished(fit), "annuities": as_records(annuities)}
        return self._submit("/value-at-risk", **body, **settings)

    def value_scheme(
        self,
        members: FileToUpload | list[Any],
        jobs: Mapping[str, Job | str] | Job | str,
        **settings: Any,
    ) -> Job:
        """Wait for the job of each sex, then submit the valuation of a pension scheme.

        Args:
            members: The member list, as a path, bytes, a DataFrame or a list of mappings.
            jobs: For `female`, `male` or both, a fit or a bootstrap, or its id. Or one joint
                job that holds both sexes. A key may be narrower, such as `ill_health.male`.
            **settings: The other fields of `POST /v1/valuations`. It needs `valuation_date` and
                `interest`.

        Example:
            >>> member = dict(id=1, sex="female", birth_year=1950, pension=900, retirement_age=65)
            >>> job = client.value_scheme(
            ...     [member], {"female": fit}, valuation_date="2025-12-31", interest=0.03
            ... )
            >>> job.table("liability")["group"].tolist()
            ['total', 'female']
        """
        by_sex = jobs if isinstance(jobs, Mapping) else {"female": jobs, "male": jobs}
        ids = {sex: self._id_once_finished(job) for sex, job in by_sex.items()}
        if isinstance(members, list):
            return self._submit("/valuations", members=members, jobs=ids, **settings)
        return self._submit("/valuations", {"members": file_bytes(members)}, jobs=ids, **settings)

    def job(self, job_id: str) -> Job:
        """Find a job that was submitted earlier.

        Args:
            job_id: The job's `id`, or `JOB_ID/NAME` for one population of a joint job.

        Example:
            >>> client.job(fit.id)
            <Job job_..., fit, succeeded>
        """
        bare_id, is_narrowed, population = job_id.partition("/")
        job = Job(self, self._send("GET", f"/jobs/{bare_id}").json())
        return job[population] if is_narrowed else job

    def _id_once_finished(self, job: Job | str) -> str:
        return (self.job(job) if isinstance(job, str) else job).wait().id

    def _submit(
        self,
        route: str,
        files: Mapping[str, bytes] | None = None,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Job:
        headers = {"Idempotency-Key": idempotency_key or str(uuid.uuid4())}
        body = as_json(fields)
        if files is None:
            return Job(self, self._send("POST", route, headers=headers, json=body).json())
        form = {
            k: v if isinstance(v, str) else json.dumps(v) for k, v in without_none(body).items()
        }
        return Job(self, self._send("POST", route, headers=headers, files=files, data=form).json())

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        deadline, pause, where = None, FIRST_PAUSE, self._http.base_url.netloc.decode()
        if (patience := self.retry_seconds) is None:
            patience = RESTART_SECONDS if self._has_answered else RETRY_SECONDS
        while True:
            try:
                reply = self._http.request(method, path, **options)
            except (httpx.UnsupportedProtocol, httpx.InvalidURL) as error:
                message = f"Give `url` in the form http://127.0.0.1:8000. {error}"
                raise ServiceError(message) from None
            except httpx.TransportError as error:
                if _is_untrusted(error):
                    raise ServiceError(
                        f"The certificate of {where} is not trusted ({error}). If your own "
                        "authority signed it, name that one's certificate in SSL_CERT_FILE."
                    ) from None
                failure = ServiceError(
                    f"No answer from {where} ({error}). Is the service running? "
                    "Start it with `cohortlife serve`, or correct `url`."
                )
            else:
                # An attempt whose reply was lost may have done the deleting.
                is_gone = method == "DELETE" and reply.status_code == 404 and deadline is not None
                if reply.is_success or is_gone:
                    self._has_answered = True
                    return reply
                failure = _refusal(reply)
                if reply.status_code not in RETRIED_STATUSES:
                    raise failure
                if (asked := reply.headers.get("Retry-After", "")).isdigit():
                    pause = float(asked)
            if deadline is None and pause < patience:
                log.warning("%s is away or busy; trying again for %g s.", where, patience)
            deadline = deadline or time.monotonic() + patience
            if time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause)
            pause = min(max(2 * pause, FIRST_PAUSE), LONGEST_PAUSE)


def _is_untrusted(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def _refusal(reply: httpx.Response) -> ServiceError:
    if "problem+json" in reply.headers.get("content-type", ""):
        return ServiceError(reply.json()["detail"], reply.json())
    message = f"{reply.url} answered {reply.status_code} {reply.reason_phrase}; is it cohortlife?"
    return ServiceError(message, {"status": reply.status_code})
