"""The Client, and the work that it submits."""

import json
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

from cohortlife.client.bodies import (
    DatasetOrId,
    FileToUpload,
    data_fields,
    file_bytes,
    id_of,
    improvement_field,
    model_as_mapping,
    path_of,
)
from cohortlife.client.job import Job, as_json, as_records, without_none
from cohortlife.client.storage import Storage


class Client(Storage):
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
        job = Job(self, self._send("GET", path_of(bare_id, ("job",))).json())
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
