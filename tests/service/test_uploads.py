import gzip

import pytest

import cohortlife
from tests.api import refused
from tests.populations import period_population

CELLS = period_population(first_year=2006).cells().drop(columns="cohort")
CSV = CELLS.to_csv(index=False).encode()


def upload(api, files, **fields):
    return api.post("/v1/datasets", files=files, data=fields)


def test_a_file_gives_its_cells_and_says_how_it_was_read(api):
    saved = CELLS.to_csv(index=False, sep=";", decimal=",").encode("utf-16")
    reply = upload(api, {"table": saved}, sex="female", name="=Fund", layout="")
    dataset = reply.json()
    assert reply.status_code == 201
    assert (dataset["name"], dataset["sex"], dataset["layout"]) == ("=Fund", "female", "period")
    assert [source["delimiter"] for source in dataset["sources"]] == [";", ";"]
    assert dataset["checksum"] == period_population(first_year=2006).checksum()
    assert api.get(reply.headers["location"]).json() == dataset


def test_select_and_labels_are_json_in_a_form(api):
    saved = b"geo,age,year,deaths,pop\nN,Newest,2000,3,900\nS,Newest,2000,4,800\n"
    dataset = upload(api, {"table": saved}, select='{"geo": "*"}', labels='{"Newest": 0}').json()
    assert (dataset["ages"], dataset["total_deaths"]) == ([0, 0], 7)
    assert dataset["sources"][0]["numbers"]["used"] == 2
    assert "JSON object" in upload(api, {"table": saved}, select="geo=N").text


def test_python_reads_paths_bytes_and_frames_alike(tmp_path):
    (path := tmp_path / "cells.csv").write_bytes(CSV)
    checksums = {cohortlife.read(each, sex="female").checksum() for each in (path, CSV, CELLS)}
    assert checksums == {period_population(first_year=2006).checksum()}
    with pytest.raises(cohortlife.InputError, match="Cannot read"):
        cohortlife.read(tmp_path / "missing.csv")


@pytest.mark.parametrize(
    ("files", "fields", "cause"),
    [
        ({"rates": CSV}, {}, "without exposures"),
        ({"table": CSV, "deaths": CSV}, {}, "`table` alone"),
        ({"death": CSV}, {}, "Files go in"),
        ({"deaths": CSV}, {"exposures": "exposures.csv"}, "=@FILE"),
        ([("table", CSV), ("table", CSV)], {}, "twice"),
        ({"table": CSV}, {"gender": "f"}, "gender: this field is unknown"),
        ({"table": b""}, {}, "empty"),
        ({"table": b"%PDF-1.7 ..."}, {}, "PDF"),
        ({"table": gzip.compress(b"0" * 2**20) * 300}, {}, "limit"),
    ],
)
def test_a_bad_upload_is_refused_and_nothing_is_stored(api, files, fields, cause):
    before = api.get("/v1/datasets").json()
    assert cause in refused(upload(api, files, **fields), 422)
    assert api.get("/v1/datasets").json() == before


def test_a_broken_form_is_the_callers_fault(api):
    headers = {"content-type": "multipart/form-data; boundary=x"}
    assert refused(api.post("/v1/datasets", content=b"--y\r\nnonsense", headers=headers), 400)
