"""Which scenario of one job goes with each of another's."""

from collections.abc import Mapping, Sequence

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import Notice
from cohortlife.tables.projected import ProjectedRates
from cohortlife.valuation.scheme.keys import sex_of
from cohortlife.valuation.scheme.mortality import ScenariosByKey, SchemeMortality
from cohortlife.valuation.scheme.parts import Parts
from cohortlife.valuation.scheme.settings import SEXES

_EXPLANATIONS = {
    "rank": "Men and women improve together, so their scenarios are paired by the rank of each "
    "sex's total liability. That is the prudent end; pairing `independent` gives the other.",
    "independent": "The scenarios of men and women are paired at random. They improve together, "
    "so the intervals understate the risk.",
    "index": "The scenarios of men and women are paired in order. Unless both jobs inherit them "
    "from one reference, the intervals understate the risk.",
}
_NARROWER = " The same holds between the tables of statuses and groups."


def have_one_future(rates: Sequence[ProjectedRates]) -> bool:
    return len(rates) > 1 and all(rates[0].shares_future_with(each) for each in rates[1:])


def pair_scenarios(parts: Parts) -> tuple[ScenariosByKey | None, list[Notice]]:
    """Each key's scenarios in paired order, or None unless every key has some; and warnings.

    A job with fewer scenarios than another repeats them evenly.
    """
    mortality, method = parts.curves.mortality, parts.curves.settings.pairing
    counts = {key: each.scenarios for key, each in mortality.items()}
    if not (most := max(counts.values(), default=0)):
        return None, []
    if lacking := [key for key, count in counts.items() if not count]:
        message = f"The {lacking[0]} projection has no scenarios, so the scheme has no intervals."
        return None, [
            Notice("scenarios_missing", f"{message} Bootstrap the fit behind it, if any.")
        ]
    rows = {key: 1 + np.arange(most) % count for key, count in counts.items()}
    leaders = _leaders(mortality)
    futures = list(dict.fromkeys(leaders.values()))
    if len(futures) == 1:
        return rows, []
    if method == "rank":
        for key, values in _liabilities(parts, rows, leaders).items():
            # Evenly spaced ranks, so that a job with fewer scenarios repeats each as often.
            ranks = (2 * np.arange(most) + 1) * counts[key] // (2 * most)
            rows[key] = 1 + np.argsort(values[: counts[key]], kind="stable")[ranks]
    elif method == "independent":
        # Jobs that share a seed share their random numbers, so their order is not independent.
        rng = np.random.default_rng(0)
        rows |= {key: rng.permutation(rows[key]) for key in futures[1:]}
    message = _EXPLANATIONS[method] + _NARROWER * any(key not in SEXES for key in futures)
    return {key: rows[leaders[key]] for key in rows}, [Notice(f"paired_{method}", message)]


def _leaders(mortality: Mapping[str, SchemeMortality]) -> dict[str, str]:
    """For each key, the first whose scenarios are the same futures as its own."""
    keys = sorted(mortality, key=lambda key: (key not in SEXES, key))
    rates = {key: mortality[key].projection for key in keys}

    def are_alike(one: str, other: str) -> bool:
        is_same = rates[one].scenarios is rates[other].scenarios and sex_of(one) == sex_of(other)
        return is_same or rates[one].shares_future_with(rates[other])

    return {key: next(other for other in keys if are_alike(other, key)) for key in keys}


def _liabilities(
    parts: Parts, rows: ScenariosByKey, leaders: Mapping[str, str]
) -> dict[str, Floats]:
    """What each future is ranked by: the first measure of `for_ranking` that it bears on."""
    sums: dict[str, Floats] = {}
    for part in parts.preview():
        for key, measures in part.totals.for_ranking(rows).items():
            sums[leaders[key]] = sums.get(leaders[key], 0) + measures
    return {key: measures[measures.any(axis=1).argmax()] for key, measures in sums.items()}
