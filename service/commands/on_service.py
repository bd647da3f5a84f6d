"""A command's work, done through the client."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cohortlife.client import Client, Job
from cohortlife.errors import InputError
from service import catalogue
from service.commands.flags import Given
from service.commands.output import Output, show_differences


@dataclass(frozen=True)
class OnService:
    client: Client
    progress: Callable[[float], None]
    submission: Given = field(default_factory=dict)
    """The callback and the idempotency key, which are only for the job that gives the result."""

    def for_a_step(self) -> "OnService":
        return replace(self, submission={})

    def read(self, data: Given, label: str | None = None) -> Any:
        if "dataset_id" not in data:
            return self.client.upload(**data)
        if extra := [name for name in data if name not in ("dataset_id", "sex")]:
            raise InputError(extra[0], f"A stored dataset is already read; leave `{extra[0]}` out.")
        dataset = self.client.get(data["dataset_id"])
        if "total_deaths" not in dataset:
            raise InputError("dataset_id", f"{data['dataset_id']!r} is not the id of a dataset.")
        if data.get("sex", dataset["sex"]) != dataset["sex"]:
            raise InputError("sex", f"The sex of {dataset['id']!r} is {dataset['sex']}.")
        return dataset

    def sex(self, data: Any) -> str:
        return data["sex"]

    def totals(self, data: Any) -> set[float]:
        return {data["total_deaths"], data["total_exposure"]}

    def fit(self, data: Any, settings: Given, query: Given | None = None) -> Any:
        return self._run(self.client.fit, data, **settings)

    def bootstrap(self, fit_id: str, settings: Given) -> Any:
        return self._run(self.client.bootstrap, fit_id, **settings)

    def read_table(self, file: Path, fields: Given) -> Any:
        return self.client.upload_table(file, **fields)

    def stored(self, stored_id: str) -> Any:
        return stored_id if stored_id.startswith("table_") else self.client.job(stored_id)

    def population(self, fit: Job, name: str) -> Job:
        return fit[name]

    def basis(self, table: Any, improvement: Any, settings: Given) -> Any:
        return self._run(self.client.basis, table, improvement=improvement, **settings)

    def backtest(self, data: Any, settings: Given) -> Any:
        return self._run(self.client.backtest, data, **settings)

    def value_scheme(self, fits: Any, scheme: Given) -> Any:
        return self._run(self.client.value_scheme, jobs=fits, **scheme)

    def value_at_risk(self, fit: Any, settings: Given) -> Any:
        return self._run(self.client.value_at_risk, fit, **settings)

    def offer(self, result: Job) -> catalogue.Offer:
        return catalogue.OFFER_BY_KIND[result.state["kind"]]

    def content(self, result: Job, output: Output) -> bytes:
        result.wait(progress=self.progress)
        query = dict(output.query)
        if output.result == "annuities":
            query = output.arguments | {"format": query["format"]}
            if (other := query.pop("second_lives")) is not None:
                for each in query["annuities"]:
                    if each.get("second_life"):
                        each["second_life"].setdefault("job_id", other)
        content = result.download(output.result, **query)
        if output.result == "changes":
            show_differences(result.changes(**query | {"format": "json"}))
        return content

    def _run(self, submit: Callable[..., Job], *arguments: Any, **settings: Any) -> Job:
        job = submit(*arguments, **settings, **self.submission)
        print(f"job: {job.id}", file=sys.stderr)
        try:
            return job.wait(progress=self.progress)
        except KeyboardInterrupt:
            job.cancel()
            raise
