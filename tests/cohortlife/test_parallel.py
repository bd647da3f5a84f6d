"""Several processes give the results of one, and the caller's BLAS threads are left as found."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import cohortlife
from cohortlife import parallel
from tests.populations import small_population

BOOTSTRAP = {"replicates": 6, "paths": 2, "seed": 1}


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("model", ["ensemble", "lee_carter"])
def test_a_bootstrap_does_not_depend_on_the_workers(model):
    data, shares = small_population(), []
    alone = cohortlife.fit(data, model, bootstrap=BOOTSTRAP)
    shared = cohortlife.fit(data, model, bootstrap=BOOTSTRAP, workers=2, progress=shares.append)
    assert_frame_equal(shared.scenarios(), alone.scenarios(), check_exact=True)
    assert shared.settings == alone.settings
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_nor_does_a_backtest_or_a_value_at_risk():
    data = small_population()
    fit, cohort = cohortlife.fit(data, "cbd"), int(data.years[-1]) - 70
    pension = {"cohort": cohort, "age": 70, "interest": 0.03}
    asked = {"horizon": 3, "bootstrap": {"replicates": 60, "paths": 1, "seed": 1}}
    for table in (
        lambda n: cohortlife.backtest(data, ["cbd", "lee_carter"], workers=n, **asked).scores(),
        lambda n: fit.value_at_risk([pension], replicates=25, seed=1, workers=n),
    ):
        assert_frame_equal(table(2), table(1), check_exact=True)


@pytest.mark.parametrize(("seconds", "kept"), [(0.1, 20), (0.5, 2), (6, 1)])
def test_auto_shares_only_long_work(monkeypatch, seconds, kept):
    ticks = (seconds * tick for tick in range(100))
    monkeypatch.setattr(parallel, "time", SimpleNamespace(perf_counter=ticks.__next__))
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    processes = parallel.share_out(eval, ["__import__('os').getpid()"] * 20, "auto")
    assert [each == os.getpid() for each in processes] == [True] * kept + [False] * (20 - kept)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from cohortlife.parallel import share_out\nprint(list(share_out(abs, [-1, -2], 2)))"
    )
    assert subprocess.check_output([sys.executable, script], text=True) == "[1, 2]\n"


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, None, "two", 10**6])
def test_a_bad_number_of_workers_is_refused(workers):
    with pytest.raises(cohortlife.InputError, match="workers: give a whole number"):
        cohortlife.fit(small_population(), "cbd", workers=workers)


def test_blas_has_one_thread_during_a_fit_and_the_callers_after():
    during = set()
    with threadpool_limits(2):
        cohortlife.fit(
            small_population(),
            "cbd",
            bootstrap=BOOTSTRAP,
            progress=lambda _: during.update(blas_threads()),
        )
        with pytest.raises(cohortlife.InputError):
            cohortlife.fit(small_population(), "unknown")
        assert (during, blas_threads()) == ({1}, {2})
