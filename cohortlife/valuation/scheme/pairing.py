"""Which of the men's scenarios goes with each of the women's."""

from collections.abc import Sequence

import numpy as np

from cohortlife.errors import Notice
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.scheme.settings import SEXES
from cohortlife.valuation.scheme.totals import ScenariosBySex, SchemeTotals

_EXPLANATIONS = {
    "rank": "Men and women improve together, so their scenarios are paired by the rank of each "
    "sex's total liability. That is the prudent end; pairing `independent` gives the other.",
    "independent": "The scenarios of men and women are paired at random. They improve together, "
    "so the intervals understate the risk.",
    "index": "The scenarios of men and women are paired in order. Unless both jobs inherit them "
    "from one reference, the intervals understate the risk.",
}


def have_one_future(sexes: Sequence[ProjectedRates]) -> bool:
    return len(sexes) == len(SEXES) and sexes[0].shares_future_with(sexes[1])


def pair_scenarios(totals: SchemeTotals) -> tuple[ScenariosBySex | None, list[Notice]]:
    """Each sex's scenarios in paired order, or None unless every sex has some; and warnings.

    A sex with fewer scenarios than the other repeats them evenly.
    """
    curves = totals.valuer.curves
    counts = {sex: each.scenarios for sex, each in curves.mortality.items()}
    most, method = max(counts.values()), curves.settings.pairing
    if not most:
        return None, []
    if lacking := [sex for sex, count in counts.items() if not count]:
        message = f"The {lacking[0]} projection has no scenarios, so the scheme has no intervals."
        return None, [Notice("scenarios_missing", f"{message} Bootstrap it, and value again.")]
    rows = {sex: 1 + np.arange(most) % count for sex, count in counts.items()}
    if len(rows) == 1 or have_one_future([each.projection for each in curves.mortality.values()]):
        return rows, []
    if method == "rank":
        liabilities = totals.own_liabilities(rows)
        for sex, values in zip(SEXES, liabilities, strict=True):
            # Evenly spaced ranks, so that the sex with fewer scenarios repeats each as often.
            ranks = (2 * np.arange(most) + 1) * counts[sex] // (2 * most)
            rows[sex] = 1 + np.argsort(values[: counts[sex]], kind="stable")[ranks]
    elif method == "independent":
        # Jobs that share a seed share their random numbers, so their order is not independent.
        rows["male"] = np.random.default_rng(0).permutation(rows["male"])
    return rows, [Notice(f"paired_{method}", _EXPLANATIONS[method])]
