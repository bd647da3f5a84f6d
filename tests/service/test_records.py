import json

import pytest
from typer.testing import CliRunner

import cohortlife
from cohortlife.client import Client, ServiceError
from service.cli import app
from tests.records import pensioners

STUDY = {"study_start": "2015-01-01", "study_end": "2016-12-31", "weight": "amounts"}
RECORDS = pensioners(2000)


def test_records_give_the_same_experience_over_http_as_in_the_library(service):
    nation, data = cohortlife.example(), cohortlife.read(records=RECORDS, **STUDY)
    own = cohortlife.fit(data, "relative", reference=cohortlife.fit(nation, "cbd"))
    with Client(str(service.http.base_url)) as client:
        dataset = client.upload(records=RECORDS, **STUDY)
        reference = client.fit(client.upload(nation.cells(), sex="female"), "cbd").wait()
        model = {"name": "relative", "reference_job_id": reference.id}
        job = client.fit(dataset, model).wait()
        assert dataset["checksum"] == data.checksum()
        for by in ("age", "year", "total"):
            found, expected = job.table("experience", by=by), own.experience(by)
            assert list(found) == list(expected)
            assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)
        with pytest.raises(ServiceError, match="a second time"):
            client.fit(dataset, model, dispersion=9000)
        with pytest.raises(ServiceError, match="Row 3: id overlaps in time with row 2"):
            client.upload(records=RECORDS.iloc[[0, 0]], **STUDY)


def test_the_command_shows_how_records_were_read(tmp_path, monkeypatch):
    monkeypatch.setattr("service.commands.analyses.ONE_THREAD", {})
    RECORDS.to_csv(file := tmp_path / "records.csv", index=False)
    words = [
        "inspect",
        "--records",
        str(file),
        "--study-start=2015-01-01",
        "--study-end=2019-12-31",
    ]
    found = json.loads(CliRunner().invoke(app, [*words, "--format=json"]).stdout)
    assert found["total_deaths"] == RECORDS.death_date.notna().sum()
    assert "2,000 used" in CliRunner().invoke(app, words).stdout
