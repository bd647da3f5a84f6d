"""One-year capital in the setting of Richards, Currie and Ritchie (2014)."""

import time
import warnings

import cohortlife
from benchmarks.harness import hardware, print_table, read_surface

MODELS = ("lee_carter", "cbd", "apc", "pspline", "ensemble", "cohort_lee_carter")
PENSION = {"cohort": 1941, "age": 70, "interest": 0.03, "frequency": 12, "term": 35}


def measure(data, model):
    result = cohortlife.fit(data, model, ages=(50, 104), years=(1961, 2010))
    started = time.process_time()
    row = result.value_at_risk([PENSION], seed=1).iloc[0]
    return {
        "model": model,
        "best estimate": row.best_estimate,
        "mean move %": 100 * (row["mean"] / row.best_estimate - 1),
        "capital %": 100 * row.capital,
        "error %": 100 * row.monte_carlo_error,
        "CPU s": time.process_time() - started,
    }


def main():
    warnings.simplefilter("ignore", cohortlife.CohortlifeWarning)
    data = read_surface("data/period/GBRTENW_male.csv")
    print(hardware())
    print_table("Men of England and Wales, aged 70", [measure(data, model) for model in MODELS])


if __name__ == "__main__":
    main()
