"""Request bodies for the OpenAPI document. The data are synthetic, and a test posts each one."""

from typing import Any

import numpy as np
from fastapi.openapi.models import Example

from cohortlife.data.surface import Surface
from cohortlife.data.synthetic import synthetic_rates


def dataset_body(name: str, surface: Surface) -> dict[str, Any]:
    return {
        "name": name,
        "sex": surface.sex,
        "ages": surface.ages.tolist(),
        "cohorts": surface.cohorts.tolist(),
        "deaths": np.where(surface.observed, surface.deaths, None).tolist(),  # type: ignore[call-overload]
        "exposures": np.where(surface.observed, surface.exposures, None).tolist(),  # type: ignore[call-overload]
    }


def _small_period_dataset() -> dict[str, Any]:
    ages, years = np.arange(65, 86), np.arange(2013, 2025)
    rates = np.vstack([synthetic_rates(np.array([age]), years - age) for age in ages])
    exposures = np.broadcast_to(50_000 - 1_500 * (ages[:, None] - 65), rates.shape)
    return {
        "name": "Synthetic women",
        "sex": "female",
        "ages": ages.tolist(),
        "years": years.tolist(),
        "deaths": (rates * exposures).round().astype(int).tolist(),
        "exposures": exposures.tolist(),
    }


_DATASET_ID, _JOB_ID = "dataset_5f0c1e7a9b3d4c2e8a6f1b07", "job_9d2b6c4e1f8a4b7d3c5e0a12"

DATASETS = {
    "period": Example(summary="Synthetic, by age and year", value=_small_period_dataset()),
    "cohort": Example(
        summary="By age and cohort, with an unobserved cell",
        value={
            "name": "Synthetic women",
            "sex": "female",
            "ages": [40, 41],
            "cohorts": [1983, 1984],
            "deaths": [[31, 28], [35, None]],
            "exposures": [[50210, 49870], [50170, None]],
        },
    ),
}
FITS = {
    "inline": Example(
        summary="Runs as it stands, on synthetic data",
        value={
            "data": _small_period_dataset(),
            "model": {"name": "pspline"},
            "bootstrap": {"replicates": 20, "paths": 10, "seed": 1},
        },
    ),
    "stored": Example(
        summary="On a stored dataset; put in its id",
        value={
            "dataset_id": _DATASET_ID,
            "model": {"name": "cstad"},
            "ages": [40, 110],
            "year_weights": {"2020": 0, "2021": 0, "2022": 0.25},
            "bootstrap": {"replicates": 40, "paths": 10, "seed": 1},
        },
    ),
}
BACKTESTS = {
    "stored": Example(
        summary="Two models at two origins, on a stored dataset; put in its id",
        value={
            "dataset_id": _DATASET_ID,
            "models": [{"name": "lee_carter"}, {"name": "cbd"}],
            "ages": [55, 89],
            "origins": [2000, 2005],
            "horizon": 10,
            "bootstrap": {"replicates": 10, "paths": 20, "seed": 1},
        },
    )
}
BOOTSTRAPS = {
    "poisson": Example(
        summary="Of a finished fit; put in its id",
        value={"fit_id": _JOB_ID, "replicates": 40, "paths": 10, "seed": 1},
    )
}
VALUE_AT_RISK = {
    "pension": Example(
        summary="Of a finished fit; put in its id",
        value={
            "fit_id": _JOB_ID,
            "annuities": [{"cohort": 1955, "age": 70, "interest": 0.03}],
            "replicates": 1000,
            "seed": 1,
        },
    )
}
ANNUITIES = {
    "pensions": Example(
        summary="For 20 years in arrears, and monthly for life after 5 years",
        value={
            "annuities": [
                {"cohort": 1950, "age": 75, "interest": 0.02, "timing": "arrears", "term": 20},
                {"cohort": 1955, "age": 70, "interest": 0.02, "frequency": 12, "deferral": 5},
            ],
            "levels": [80, 95],
        },
    )
}
VALUATIONS = {
    "two members": Example(
        summary="A pensioner with a spouse, and a deferred member; put in the ids of two fits",
        value={
            "members": [
                {
                    "id": "A1",
                    "sex": "male",
                    "birth_date": "1948-03-14",
                    "pension": 12000,
                    "retirement_age": 65,
                    "spouse_share": 0.5,
                    "spouse_birth_date": "1951-09-30",
                },
                {
                    "id": "A2",
                    "sex": "female",
                    "birth_year": 1955,
                    "pension": 8000,
                    "retirement_age": 67,
                },
            ],
            "valuation_date": "2019-12-31",
            "jobs": {"female": _JOB_ID, "male": _JOB_ID},
            "interest": 0.03,
            "frequency": 12,
            "escalation": 0.02,
        },
    )
}

BASES = {
    "flat": Example(
        summary="95% of a table, improving by 1.5% a year",
        value={
            "table_id": "table_3a7e5c1d9f2b4e6a8c0d7b15",
            "base_year": 2012,
            "sex": "male",
            "improvement": {"rate": 0.015},
            "multiplier": 0.95,
        },
    ),
}
