"""A scheme's total on several sets of central rates and of interest, in one pass of its members."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.tables.annuities import discount_factors
from cohortlife.valuation.scheme.member_values import MemberValuer
from cohortlife.valuation.scheme.parts import Parts
from cohortlife.valuation.scheme.schedule import MEASURES, PaymentSchedule
from cohortlife.valuation.scheme.valuing import Scheme


@dataclass(frozen=True, eq=False)
class _AtThreeRates(PaymentSchedule):
    """Its measures are the payments discounted at the scheme's interest, at more, and at less."""

    shift: float

    def measures(self, paid: Floats, times: Floats) -> list[Floats]:
        rates = [np.add(self.settings.interest, each) for each in (0, self.shift, -self.shift)]
        return [paid * discount_factors(each.tolist(), times) for each in rates]


def variant_totals(schemes: Sequence[Scheme], interest_shift: float) -> Floats:
    """The liability as (interest, scheme): at the schemes' own, plus the shift, and less it.

    The schemes may differ only in their rates and age rating. They then share their classes of
    lives, so each is one more central curve to `MemberValuer`.
    """
    benefits, totals = schemes[0].benefits, np.zeros((len(MEASURES), len(schemes)))
    one_segment = np.zeros(len(schemes[0].members), int)
    for positions in Parts(benefits, schemes[0].curves, one_segment, lambda: None).positions:
        lives = schemes[0].curves.lives.of(positions)
        variants = [replace(each.curves, lives=lives) for each in schemes]
        longest = max(variants, key=lambda each: each.years)
        central = np.zeros((longest.years + 2, len(lives.classes), len(variants)))
        for at, each in enumerate(variants):
            alive = each.scenarios(dict.fromkeys(each.mortality, np.zeros(1, int)))
            central[: len(alive), :, at] = alive[..., 0]
        valuer = MemberValuer(benefits.of(positions), longest, central)
        valuer.schedule = _AtThreeRates(longest.settings, interest_shift)
        valuer.run(lambda: None)
        totals += (valuer.own_values + valuer.spouse_values).sum(axis=0)
    return totals
