"""The value of one annuity from the survival of its lives. Years are the last axis."""

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.tables.annuities import Payments
from cohortlife.valuation.terms import Annuity


def benefit_value(annuity: Annuity, first: Floats, second: Floats | None) -> Floats:
    payments, other = annuity.discounted_payments(), annuity.second_life
    if other is None or second is None:
        return _on_one(payments, first)
    if other.benefit == "joint_life":
        return payments.on_both(first, second)
    reversion = other.share * _reversion(payments, first, second)
    return reversion if other.benefit == "reversionary" else _on_one(payments, first) + reversion


def _on_one(payments: Payments, alive: Floats) -> Floats:
    # Row by row, since the rounding of a matrix product depends on how many rows it has.
    return np.vecdot(alive, payments.weights(alive.shape[-1] - 1))


def _reversion(payments: Payments, first: Floats, second: Floats) -> Floats:
    """Each payment that the second life lives to see, and that is not made for the first."""
    times, amounts = payments.times, payments.amounts
    guaranteed = payments.alive_at < times
    early = Payments(times, amounts * guaranteed, times)
    late = Payments(times, amounts * ~guaranteed, times)
    guarantee_holds = _on_one(Payments(times[:1], np.ones(1), payments.alive_at[:1]), first)
    within_guarantee = (1 - guarantee_holds) * _on_one(early, second)
    return np.maximum(within_guarantee + _on_one(late, second) - late.on_both(first, second), 0)
