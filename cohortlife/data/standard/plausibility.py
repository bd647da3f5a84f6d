"""Refuse numbers that cannot be what they are said to be, as in a wrong unit or sign."""

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.standard.settings import FILE, TableOptions
from cohortlife.errors import InputError, Notice, spans

_UNIT = "Give `rates_per`: 1 for fractions, 100 for percentages, or 1000 for rates per mille."
# Multiples of `_usual_qx`. Published tables lie within them, and a hundredfold slip does not.
_LOWEST, _HIGHEST = 0.04, 12.0
_MOST_AT_WORKING_AGES = 0.25
_LEAST_PEAK, _MOST_USUAL, _MOST_EVER = 0.0015, 0.08, 0.25
"""Of yearly improvements."""


def check_base(ages: Ints, qx: Floats, per: float, is_unit_sure: bool) -> list[Notice]:
    if (outside := (qx < 0) | (qx > 1)).any():
        raise InputError(
            FILE if is_unit_sure or qx.min() < 0 else "rates_per",
            f"At age {ages[outside][0]} the rate is {qx[outside][0]:.6g}, which is not a "
            f"probability. Check that the table holds qx. {_UNIT}",
        )
    working = qx[(ages >= 10) & (ages <= 60)]
    if len(working) and np.median(working) > _MOST_AT_WORKING_AGES:
        raise InputError(
            FILE,
            f"The rates are about {np.median(working):.2g} at working ages, too high for death "
            f"probabilities. Check that they are not factors or chances of survival. {_UNIT}",
        )
    if not qx.any():
        raise InputError(FILE, "Every rate is 0. Check the column, and its decimal mark.")
    oldest = (qx / _usual_qx(ages))[-max(len(ages) // 3, 1) :]
    if not is_unit_sure and not _LOWEST <= np.median(oldest) <= _HIGHEST:
        raise InputError(
            "rates_per",
            f"Read as rates per {per:,.0f}, q at age {ages[-1]} is {qx[-1]:.3g}, which is far "
            f"from human mortality. {_UNIT}",
        )
    falls = (ages[1:] > 30) & (qx[1:] < qx[:-1] / 3)
    message = f"q falls by more than two thirds at age {spans(ages[1:][falls])}. Check the table."
    return [Notice("irregular_rates", message)] * bool(falls.any())


def check_scale(values: Floats, per: float, is_unit_sure: bool, options: TableOptions) -> None:
    """`values` are signed as in the file."""
    moving = values[values != 0]
    if not len(moving):
        return
    usual, peak = np.median(np.abs(moving)), np.abs(moving).max()
    falls = -moving if options.improvement_sign == "negative" else moving
    if usual > (_MOST_EVER if is_unit_sure else _MOST_USUAL) or falls.max() >= 1:
        raise InputError(
            "rates_per",
            f"Read as rates per {per:,.0f}, mortality would change by up to {peak:.0%} a year. "
            f"Check that these are yearly improvements, and not factors. {_UNIT}",
        )
    if not is_unit_sure and per > 1 and peak < _LEAST_PEAK:
        # A spreadsheet holds a cell that it shows as 1.2% as 0.012.
        raise InputError(
            "rates_per",
            f"The file speaks of rates per {per:,.0f}, but seems to hold fractions. {_UNIT}",
        )
    if options.improvement_sign is None and np.mean(moving < 0) > 0.9:
        raise InputError(
            "improvement_sign",
            "Nearly every rate is negative. Give `improvement_sign` as negative if the scale "
            "writes a fall in mortality so, or as positive if mortality is meant to rise.",
        )


def _usual_qx(ages: Ints) -> Floats:
    """A Makeham curve near the mortality of a rich country in the late twentieth century."""
    return np.minimum(0.0003 + 0.00003 * np.exp(0.095 * ages), 0.5)
