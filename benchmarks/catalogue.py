"""Every model's default fit, and Poisson Lee-Carter beside pystmomo."""

from functools import partial

import cohortlife
from benchmarks.harness import cpu_seconds, peak_mb, print_table, read_surface, started
from benchmarks.peer import england, peer_fit_seconds
from cohortlife.models.registry import MODELS

FRENCH_MEN, RANGES = "data/period/FRATNP_male.csv", {"ages": (0, 100), "years": (1980, 2019)}
BOOTSTRAP = {"replicates": 200, "paths": 5, "seed": 1}
SLOWER_MODELS = [
    {"name": "bayesian_lee_carter"},
    {"name": "state_space_lee_carter"},
    {"name": "three_component_lee_carter"},
    {"name": "boosted_lee_carter"},
    {"name": "boosted_lee_carter", "learner": "forest"},
    {"name": "lee_carter", "period_order": "lstm"},
    {"name": "lee_carter_svd", "presmoothing": "lasso"},
    {"name": "hyndman_ullah", "robust": True, "calibrate": True, "components": "backtest"},
]


def slower_models():
    """One worker keeps the libraries that each model loads. Only the Bayesian has scenarios."""
    rows = []
    with started(workers=1) as service:
        body = {"dataset_id": service.upload(read_surface(FRENCH_MEN)), **RANGES}
        for model in SLOWER_MODELS:
            bootstrap = BOOTSTRAP if model["name"] == "bayesian_lee_carter" else None
            with service.watched() as usage:
                service.run("fits", model=model, bootstrap=bootstrap, **body)
            peak = round(usage.peak_mb["worker"])
            rows.append({"Model": model, "Seconds": usage.seconds, "Worker, MB": peak})
    print_table("The slower models on 101 ages by 40 years, loading included", rows)


def bayesian():
    data, results = read_surface(FRENCH_MEN), []

    def work():
        results.append(cohortlife.fit(data, "bayesian_lee_carter", bootstrap=BOOTSTRAP, **RANGES))

    seconds, diagnostics = cpu_seconds(work, 1), results[0].diagnostics
    row = {
        "CPU s": seconds,
        "Draws from each chain": results[0].settings["model"]["draws"],
        "R-hat": f"{diagnostics['r_hat']:.4f}",
        "Effective sample size": round(diagnostics["effective_sample_size"]),
    }
    print_table("Bayesian Lee-Carter: 101 ages by 40 years, with 1,000 scenarios", [row])


def main():
    data, group = (read_surface(f"data/period/{name}_female.csv") for name in ("SWE", "FRATNP"))
    references = {"dataset": group, "job": cohortlife.fit(group, "lee_carter")}
    rows = []
    for name, model in MODELS.items():
        if model.populations == "several":
            continue
        reference = references.get(model.reference_kind)
        work = partial(cohortlife.fit, data, name, reference=reference)
        rows.append({"Model": f"`{name}`", "CPU s": cpu_seconds(work, 2), "MB": peak_mb(work)})
    print_table("Default fits of Swedish women, with the memory that each allocates", rows)
    bayesian()
    slower_models()

    ranges = {"ages": (0, 100), "years": (1961, 2011)}
    ours = cpu_seconds(partial(cohortlife.fit, england(), "lee_carter", **ranges), repeats=15)
    peer = peer_fit_seconds()
    print(f"\nPoisson Lee-Carter: {ours:.4f} s, {peer / ours:.1f} times pystmomo's speed.")
