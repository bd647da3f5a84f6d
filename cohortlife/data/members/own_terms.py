"""A member's own mortality multiplier and escalation, in place of the valuation's."""

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.members.statuses import counted
from cohortlife.data.members.table import MemberTable
from cohortlife.files.numbers import NumberKind, parse_number

# The limits of the valuation's own settings.
_HIGHEST_MULTIPLIER = 10
_LOWEST_RISE, _HIGHEST_RISE = -0.2, 0.5
_IN_PERCENT = {"mortality_multiplier": (20, 20), "escalation": (0.2, _HIGHEST_RISE)}
"""A column of bare numbers is in percent if its least and its greatest above 0 reach these."""


def read_multipliers(table: MemberTable) -> Floats:
    """NaN where the valuation's holds."""
    found = _fractions(table, "mortality_multiplier")
    found[(found <= 0) | (found > _HIGHEST_MULTIPLIER)] = np.nan
    return _with_warning(table, "mortality_multiplier", found, "0.9 or 90%")


def read_escalations(table: MemberTable) -> Floats:
    """NaN where the valuation's holds."""
    found = _fractions(table, "escalation")
    found[(found <= _LOWEST_RISE) | (found >= _HIGHEST_RISE)] = np.nan
    return _with_warning(table, "escalation", found, "0.03 or 3%")


def _fractions(table: MemberTable, name: str) -> Floats:
    if name not in table.columns:
        return np.full(len(table.rows), np.nan)
    cells = table.cells(name).tolist()
    known = {cell: _number(cell) for cell in set(cells)}
    numbers = np.array([known[cell] for cell in cells])
    in_percent = np.array([isinstance(cell, str) and cell.endswith("%") for cell in cells])
    bare = numbers[~in_percent & (numbers > 0)]
    least, greatest = _IN_PERCENT[name]
    if len(bare) and bare.min() >= least and bare.max() >= greatest:
        in_percent[:] = True
        table.warn("terms_in_percent", f"The members' {name} was read as percentages.")
    return np.where(in_percent, numbers / 100, numbers)


def _number(cell: str | float | None) -> float:
    """No such number reaches a thousand, so a comma can only be a decimal mark."""
    if not isinstance(cell, str):
        return np.nan if cell is None else cell
    value, kind = parse_number(cell.removesuffix("%").rstrip(), "," if "," in cell else ".")
    return value if kind == NumberKind.NUMBER else np.nan


def _with_warning(table: MemberTable, name: str, found: Floats, example: str) -> Floats:
    if (unread := table.given(name) & np.isnan(found)).any():
        table.warn(
            "unread_terms",
            f"{counted(table.rows[unread])} take the valuation's {name}, as their own is no "
            f"number within its limits. Write it as {example}.",
        )
    return found
