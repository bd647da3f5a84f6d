"""Pensioners who die by a known law."""

import numpy as np
import pandas as pd

LEVEL, SLOPE = 0.012, 0.1


def force(ages):
    return LEVEL * np.exp(SLOPE * (ages - 65))


def pensioners(count, ratio=1.0, seed=0, first_year=2015):
    """Men who are 60 to 90 at entry, and die at `ratio` times `force`, whatever their pension."""
    rng = np.random.default_rng(seed)
    later = rng.integers(0, 5 * 365, count) * (rng.random(count) < 0.2)
    entries = np.datetime64(f"{first_year}-01-01") + later
    days_old = rng.integers(60 * 366, 90 * 365, count)
    years_left = np.log1p(SLOPE * rng.exponential(size=count) / (ratio * force(days_old / 365.25)))
    deaths = entries + (years_left / SLOPE * 365.25).astype(int)
    is_known = deaths < np.datetime64(f"{first_year + 5}-01-01")
    return pd.DataFrame(
        {
            "id": np.arange(count) + 10_000_000,
            "sex": "M",
            "birth_date": entries - days_old,
            "pension": rng.lognormal(8.5, 0.9, count).round(2),
            "entry_date": entries,
            "exit_date": None,
            "death_date": np.where(is_known, deaths, np.datetime64("NaT")),
        }
    )
