"""Speed and memory: `make bench`, or `make bench ARGS=papers` for one section."""

import sys
import warnings

from threadpoolctl import threadpool_limits

import cohortlife
from benchmarks import (
    catalogue,
    default_fit,
    fresh_process,
    growth,
    interactive,
    papers,
    populations,
    reading,
    records,
    screening,
    valuation,
)
from benchmarks.harness import hardware

SECTIONS = {
    "interactive": interactive.main,
    "growth": growth.main,
    "papers": papers.main,
    "catalogue": catalogue.main,
    "default": default_fit.main,
    "pclm": fresh_process.pclm,
    "imports": fresh_process.imports,
    "populations": populations.main,
    "reading": reading.main,
    "records": records.main,
    "screening": screening.main,
    "valuation": valuation.main,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", cohortlife.CohortlifeWarning)
    print(hardware())
    with threadpool_limits(1):
        for name in sys.argv[1:] or SECTIONS:
            SECTIONS[name]()
