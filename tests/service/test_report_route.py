import re

import pytest
from matplotlib.image import imread

from service.examples import dataset_body
from tests.api import QUICK, refused
from tests.cohortlife.reports.pages import browse, drawing, section, words
from tests.populations import small_population

NAME = "<script>document.title = 'changed'</script> $x^$ 年金"
A4_POINTS = (595, 842)


@pytest.fixture(scope="module")
def job(api):
    dataset = api.post("/v1/datasets", json=dataset_body(NAME, small_population())).json()["id"]
    return api.fit(dataset, bootstrap={"replicates": 4, "paths": 10, "seed": 1})


def report(api, job):
    return api.get(job["links"]["report"]).raise_for_status()


def test_a_fit_is_one_confined_page_that_agrees_with_its_tables(api, job):
    reply = report(api, job)
    assert reply.headers["content-type"] == "text/html; charset=utf-8"
    assert reply.headers["content-security-policy"].startswith("default-src 'none'; img-src data:;")
    assert set(re.findall(r'(?:src|href)="(.{5})', reply.text)) == {"data:"}
    assert all(fact in words(reply.text) for fact in (NAME, job["id"], job["data_checksum"]))
    assert f"Finished at {job['finished_at'][:16].replace('T', ' ')} UTC" in words(reply.text)
    row = api.table(job, "summary", cohort=1951).iloc[0]
    expected = f"1951 2016 {row.ex:.1f} {row.ex_lower_80:.1f} to {row.ex_upper_80:.1f}"
    assert expected in words(section(reply.text, "answer"))


def test_a_report_outlives_its_dataset(api):
    dataset = api.upload(small_population(seed=5))
    job = api.fit(dataset)
    api.delete(f"/v1/datasets/{dataset}").raise_for_status()
    assert "has no scenarios" in report(api, job).text


def test_refusals(api, job):
    assert "job_none" in refused(api.get("/v1/jobs/job_none/report"), 404)
    assert "format" in refused(api.get(job["links"]["report"], params={"format": "pdf"}), 422)


def test_a_backtest_ranks_only_models_that_ran_at_every_origin(api, dataset):
    asked = {"ages": [60, 85], "cohorts": [1905, 1955], "origins": [1966, 2008], "horizon": 8}
    models = [{"name": "cbd"}, QUICK]
    job = api.finish(api.submit("backtests", dataset_id=dataset, models=models, **asked))
    page, scores = report(api, job).text, api.table(job, "scores").query("horizon == 8")
    assert scores.failed_origins.any()
    assert "1 failed, not ranked" in page
    assert "came closest" not in page
    assert {"cbd", "pspline"} <= set(words(drawing(page, "errors")).split())


def test_a_backtest_names_the_model_with_the_least_error(api, dataset):
    asked = {"ages": [60, 85], "horizon": 5, "bootstrap": {"replicates": 2, "paths": 10, "seed": 1}}
    models = [{"name": "cbd"}, {"name": "lee_carter"}, QUICK]
    job = api.finish(api.submit("backtests", dataset_id=dataset, models=models, **asked))
    best = api.table(job, "scores").query("horizon == 5").nsmallest(1, "annuity_mae_pct").iloc[0]
    page = report(api, job).text
    assert f"5 years ahead, {best.model} came closest" in words(page)
    assert f"average of {best.annuity_mae_pct:.2f}%" in words(page)
    assert "95% interval" in drawing(page, "coverage")


def test_a_valuation_shows_totals_and_no_member(api, job):
    members = [
        {"id": "Quillfeather", "sex": "female", "birth_year": 1944, "pension": 12_345},
        {"id": "Marchbanks", "sex": "female", "birth_year": 1949, "pension": 20_000},
    ]
    basis = {"valuation_date": "2015-12-31", "interest": 0.02, "jobs": {"female": job["id"]}}
    members = [member | {"retirement_age": 65} for member in members]
    valued = api.finish(api.submit("valuations", members=members, **basis))
    page, total = report(api, valued).text, api.table(valued, "liability").iloc[0]
    assert f"The liability is {total.liability:,.0f}" in words(page)
    assert f"would add {total.longevity_stress:,.0f}" in words(page)
    assert "Yearly pensions 32,345" in words(page)
    assert f"Source of the data {NAME}" in words(section(page, "basis"))
    assert "The data are the deaths of women aged" in words(section(page, "basis"))
    assert "Present value" in drawing(page, "cash-flows")
    assert "After stress" in drawing(page, "spread")
    assert not re.search("Quillfeather|Marchbanks|12,345|20,000", words(page))


def test_a_value_at_risk_gives_its_capital_and_warnings(api, dataset):
    fit = api.fit(dataset, {"name": "lee_carter"})
    annuities = [{"cohort": 1946, "age": 70, "interest": 0.02}]
    asked = {"fit_id": fit["id"], "annuities": annuities, "replicates": 10, "seed": 1}
    job = api.finish(api.submit("value-at-risk", **asked))
    page = words(report(api, job).text)
    assert f"Capital of {api.table(job, 'capital').capital[0]:.2%} of the best estimate" in page
    assert "Too few years were simulated" in page
    assert "The data are the deaths of women aged" in page


def test_a_browser_draws_it_runs_nothing_and_prints_it_on_a4(api, job, tmp_path):
    address = str(api.http.base_url.join(job["links"]["report"]))
    picture, printed = tmp_path / "page.png", tmp_path / "page.pdf"
    flags = (f"--screenshot={picture}", f"--print-to-pdf={printed}", "--window-size=1000,1400")
    shown = browse(address, tmp_path, "--dump-dom", *flags)
    assert "<title>Cohort life expectancy: &lt;script&gt;" in shown.stdout
    assert "CONSOLE" not in shown.stderr  # where it would say what the policy had blocked

    pixels = (255 * imread(picture)[..., :3]).round()
    assert (pixels == (0xEA, 0xF1, 0xF8)).all(axis=-1).sum() > 5_000  # the table's styled row
    assert (pixels[..., 2] - pixels[..., 0] > 60).sum() > 30_000  # the heat map's blues

    sheets = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", printed.read_bytes())
    assert {(round(float(width)), round(float(height))) for width, height in sheets} == {A4_POINTS}
    assert 3 <= len(sheets) <= 6
