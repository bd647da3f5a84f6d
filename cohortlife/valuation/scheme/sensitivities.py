"""The liability with one assumption moved at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cohortlife.errors import InputError
from cohortlife.tables.long_term_shift import with_long_term_shifted
from cohortlife.valuation.scheme.inputs import SchemeInputs

INTEREST_SHIFT, LONG_TERM_SHIFT = 0.005, 0.0025


def sensitivity_table(inputs: SchemeInputs, liability: float) -> pd.DataFrame:
    """`liability` is the total that `inputs` give as they are."""
    rows = []
    for assumption, shift, description, moved in _moves(inputs):
        try:
            value, note = moved.liability(), ""
        except InputError as error:
            value, note = np.nan, f"This cannot be valued. {error}"
        rows.append(
            {
                "assumption": assumption,
                "shift": shift,
                "description": description,
                "liability": value,
                "change": value - liability,
                "relative_change": value / liability - 1 if liability else np.nan,
                "note": note,
            }
        )
    return pd.DataFrame(rows)


def _moves(inputs: SchemeInputs) -> Iterator[tuple[str, float, str, SchemeInputs]]:
    settings = inputs.settings
    for shift in (INTEREST_SHIFT, -INTEREST_SHIFT):
        moved = inputs.with_settings(interest=np.add(settings.interest, shift).tolist())
        yield "interest", shift, f"Interest {_in_words(shift)}", moved
    for shift in (LONG_TERM_SHIFT, -LONG_TERM_SHIFT):
        year = settings.valuation_date.year
        fits = {
            key: {name: with_long_term_shifted(each, shift, year) for name, each in held.items()}
            for key, held in inputs.fits.items()
        }
        description = f"Long-term improvement {_in_words(shift)}"
        yield "long_term_rate", shift, description, replace(inputs, fits=fits)
    for years, word in ((1, "older"), (-1, "younger")):
        moved = inputs.with_settings(age_rating=settings.age_rating + years)
        yield "age_rating", years, f"Mortality of lives a year {word}", moved


def _in_words(shift: float) -> str:
    return f"{abs(shift) * 100:g}% a year {'higher' if shift > 0 else 'lower'}"
