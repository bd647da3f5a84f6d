"""The liability with one assumption moved at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cohortlife.errors import InputError
from cohortlife.tables.long_term_shift import with_long_term_shifted
from cohortlife.valuation.scheme.inputs import SchemeInputs
from cohortlife.valuation.scheme.variants import variant_totals

INTEREST_SHIFT, LONG_TERM_SHIFT = 0.005, 0.0025


def sensitivity_table(inputs: SchemeInputs, liability: float) -> pd.DataFrame:
    """`liability` is the total that `inputs` give as they are."""
    inputs, moves = inputs.without_scenarios(), []
    schemes = [inputs.checked()]
    for assumption, shift, description, moved in _moves_of_mortality(inputs):
        try:
            schemes.append(moved.checked())
            moves.append((assumption, shift, description, ""))
        except InputError as error:
            moves.append((assumption, shift, description, f"This cannot be valued. {error}"))
    totals = variant_totals(schemes, INTEREST_SHIFT)
    of_interest = [
        ("interest", shift, f"Interest {_in_words(shift)}", "")
        for shift in (INTEREST_SHIFT, -INTEREST_SHIFT)
    ]
    table = pd.DataFrame(
        of_interest + moves, columns=["assumption", "shift", "description", "note"]
    )
    values = np.full(len(table), np.nan)
    values[table["note"] == ""] = [*totals[1:, 0], *totals[0, 1:]]
    changes, notes = values - liability, table.pop("note")
    relative = changes / (liability or np.nan)
    return table.assign(liability=values, change=changes, relative_change=relative, note=notes)


def _moves_of_mortality(inputs: SchemeInputs) -> Iterator[tuple[str, float, str, SchemeInputs]]:
    settings = inputs.settings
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
