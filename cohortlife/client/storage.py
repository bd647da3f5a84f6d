"""What a service keeps: datasets and tables to upload, list, read and delete, and its jobs."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cohortlife.client.bodies import FileToUpload, file_bytes, form_fields, id_of, path_of
from cohortlife.client.job import as_json, without_none
from cohortlife.client.transport import Transport

PAGE_ROWS = 1000


class Storage(Transport):
    """The part of a `Client` that starts no work."""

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

    def upload_matrices(self, deaths: Any, exposures: Any, **fields: Any) -> dict[str, Any]:
        """Store a dataset that is given as to `cohortlife.from_matrices`.

        Args:
            deaths: A row for each age. NaN or None is an unobserved cell.
            exposures: Of the same shape.
            **fields: The other fields of `POST /v1/datasets` as JSON, such as `ages` and `years`.

        Example:
            >>> client.upload_matrices([[19], [23]], [[908], [877]], ages=[70, 71], years=[2020])[
            ...     "total_deaths"
            ... ]
            42.0
        """
        body = {"deaths": _rows(deaths), "exposures": _rows(exposures), **fields}
        return self._send("POST", "/datasets", json=as_json(body)).json()

    def datasets(self, limit: int | None = None) -> pd.DataFrame:
        """List the stored datasets, newest first.

        Args:
            limit: The most rows. Left out, all.

        Example:
            >>> dataset["id"] in set(client.datasets()["id"])
            True
        """
        return self._listed("/datasets", limit)

    def tables(self, limit: int | None = None) -> pd.DataFrame:
        """List the stored base tables and improvement scales, newest first.

        Args:
            limit: The most rows. Left out, all.

        Example:
            >>> len(client.tables(limit=1)) <= 1
            True
        """
        return self._listed("/tables", limit)

    def jobs(self, limit: int | None = None, status: str | None = None) -> pd.DataFrame:
        """List the jobs, newest first.

        Args:
            limit: The most rows. Left out, all.
            status: Only those that are queued, running, succeeded, failed or cancelled.

        Example:
            >>> fit.id in set(client.jobs(status="succeeded")["id"])
            True
        """
        return self._listed("/jobs", limit, status=status)

    def get(self, stored: str | Mapping[str, Any]) -> dict[str, Any]:
        """Describe a dataset, a table or a job.

        Args:
            stored: Its id, or what the upload returned.

        Example:
            >>> client.get(dataset["id"])["sex"]
            'female'
        """
        return self._send("GET", path_of(id_of(stored))).json()

    def cells(self, stored: str | Mapping[str, Any]) -> pd.DataFrame:
        """Fetch the cells of a dataset or a table, as they were read.

        Args:
            stored: Its id, or what the upload returned.

        Example:
            >>> list(client.cells(dataset))
            ['age', 'year', 'cohort', 'deaths', 'exposure']
        """
        return pd.DataFrame(json.loads(self.download_cells(stored, "json"))["rows"])

    def download_cells(self, stored: str | Mapping[str, Any], format: str = "csv") -> bytes:
        """Fetch the same cells as the bytes of a file.

        Args:
            stored: As for `cells`.
            format: csv, json, xlsx or parquet.

        Example:
            >>> client.download_cells(dataset)
            b'age,year,cohort,deaths,exposure...'
        """
        path = path_of(id_of(stored), ("dataset", "table"))
        return self._send("GET", f"{path}/cells", params={"format": format}).content

    def delete(self, stored: str | Mapping[str, Any]) -> None:
        """Remove a dataset, a table or a job. Jobs keep their own copies of data and tables.

        Args:
            stored: Its id, or what the upload returned.

        Example:
            >>> client.delete(client.upload(cohortlife.example().cells()))
        """
        self._send("DELETE", path_of(id_of(stored)))

    def _listed(self, path: str, limit: int | None, **filters: Any) -> pd.DataFrame:
        rows: list[Any] = []
        cursor = None
        while True:
            size = PAGE_ROWS if limit is None else min(limit - len(rows), PAGE_ROWS)
            query = without_none({"limit": size, "cursor": cursor, **filters})
            page = self._send("GET", path, params=query).json()
            rows += page["rows"]
            if not (cursor := page["meta"]["next_cursor"]) or len(rows) == limit:
                return pd.DataFrame(rows, columns=None if rows else ["id"])


def _rows(matrix: Any) -> list[list[Any]]:
    rows = matrix.to_numpy() if isinstance(matrix, pd.DataFrame) else matrix
    return [[None if pd.isna(cell) else cell for cell in row] for row in rows]
