"""The bootstrap's speed targets, through the HTTP API on warm workers, storage included."""

import time
from functools import partial

import numpy as np

from benchmarks.harness import print_table, read_surface, started
from benchmarks.papers import CSTAD, SWEDEN_CSTAD
from benchmarks.peer import england, peer_refit_seconds, rescaled

LEE_CARTER = {"model": {"name": "lee_carter"}, "ages": [0, 100], "years": [1961, 2011]}
PEER_CSTAD = {"name": "cstad", "smoothing": {"age": 316, "cohort": 3162}}
TRIVIAL = {"model": {"name": "cbd"}, "ages": [80, 89], "years": [2002, 2011]}
REFIT_PAIRS, WORKER_PAIRS = 5, 11
REFIT_TARGETS, WORKER_TARGETS = {"Must": "50", "Aim": "100"}, {"Must": "1.8", "Aim": "1.9"}


def scenarios(replicates, paths):
    return {"replicates": replicates, "paths": paths, "seed": 1}


def best(service, repeats, route, **body):
    """The quickest of a few runs of a job, and the job's id. Each run computes everything anew."""
    runs = []
    for _ in range(repeats):
        with service.watched() as usage:
            job = service.run(route, **body)
        runs.append((usage, job))
    return min(runs, key=lambda run: run[0].seconds)


def _against(work, usage, peer_seconds, targets=None):
    return {
        "Work": work,
        "Time": f"{usage.seconds:.2f} s",
        "Peer": f"{peer_seconds:.1f} s",
        "Ratio": f"{peer_seconds / usage.seconds:.{0 if peer_seconds > 5 * usage.seconds else 2}f}",
        **(targets or {"Must": "", "Aim": ""}),
        "Worker, MB": usage.peak_mb["worker"],
    }


def _milliseconds(work, repeats):
    def once():
        began = time.perf_counter()
        work()
        return 1000 * (time.perf_counter() - began)

    return [once() for _ in range(repeats)]


def _latencies(service, job, english):
    table = _milliseconds(partial(service.call, "GET", f"/jobs/{job}/life-table?cohort=1960"), 200)
    trivial = _milliseconds(partial(service.run, "fits", dataset_id=english, **TRIVIAL), 100)
    return [
        {
            "Work": "A cohort's table from 1,000 scenarios, 95th percentile",
            "Time": f"{np.quantile(table, 0.95):.0f} ms",
        },
        {"Work": "A trivial job, its fit included, median", "Time": f"{np.median(trivial):.0f} ms"},
    ]


def _refits(service, english):
    """The run with the median ratio, and the peer's seconds just after it, as the pace drifts."""
    body = {"dataset_id": english, **LEE_CARTER, "bootstrap": scenarios(1000, 1)}
    runs = [
        (*best(service, 1, "fits", **body), 1000 * peer_refit_seconds()) for _ in range(REFIT_PAIRS)
    ]
    return sorted(runs, key=lambda run: run[2] / run[0].seconds)[REFIT_PAIRS // 2]


def _two_workers(one, two, sweden):
    """The pair of runs with the median ratio. They alternate, as a shared machine's pace drifts."""
    fits = {
        each: each.run("fits", dataset_id=each.upload(sweden), model=PEER_CSTAD, **CSTAD)
        for each in (one, two)
    }
    pairs = [
        [best(each, 1, "bootstraps", fit_id=fits[each], **scenarios(40, 40))[0] for each in fits]
        for _ in range(WORKER_PAIRS)
    ]
    return sorted(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)[WORKER_PAIRS // 2]


def main():
    sweden = read_surface(SWEDEN_CSTAD)
    with started(workers=1) as service:
        english, swedish = service.upload(england()), service.upload(sweden)
        refits, job, peer = _refits(service, english)
        cstad, _ = best(service, 5, "fits", dataset_id=swedish, model=PEER_CSTAD, **CSTAD)
        spline, _ = best(service, 5, "fits", dataset_id=swedish, model={"name": "pspline"}, **CSTAD)
        latencies = _latencies(service, job, english)
        with started(workers=2) as larger:
            alone, together = _two_workers(service, larger, sweden)
    rows = [
        _against(
            "1,000 Poisson Lee-Carter refits with a path each, against pystmomo",
            refits,
            peer,
            REFIT_TARGETS,
        ),
        _against("C-STAD fit, against the authors' script", cstad, rescaled(89)),
        _against("Its 40 by 40 bootstrap, against the same", alone, rescaled(4200)),
        _against("`pspline` with its BIC search, against MortalitySmooth", spline, rescaled(4.0)),
        _against(
            "That bootstrap on two workers, against one", together, alone.seconds, WORKER_TARGETS
        ),
    ]
    print_table("Against the peers, on one worker", rows + latencies)
