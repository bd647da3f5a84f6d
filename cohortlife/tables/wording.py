"""The words that descriptions of rates share."""

from collections.abc import Iterable

from cohortlife.tables.long_term import LEVEL_TO_AGE, ZERO_FROM_AGE, LongTerm

PEOPLE = {"female": "women", "male": "men", "total": "people"}


def in_percent(rate: float) -> str:
    """With the digits that it was given: 0.0125 is 1.25%."""
    return f"{100 * rate:zg}%"


def joined(parts: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def long_term_in_words(long_term: LongTerm) -> str:
    rate = long_term.rate
    if isinstance(rate, dict):
        level = joined(f"{in_percent(rate[age])} a year at age {age}" for age in sorted(rate))
    else:
        level = f"{in_percent(rate)} a year"
        level += f", which tapers from age {LEVEL_TO_AGE} to nothing at {ZERO_FROM_AGE}" * bool(
            rate
        )
    share = long_term.cohort_share
    years = max(long_term.period_years * (share < 1), long_term.cohort_years * (share > 0))
    start = f" after {long_term.from_year}" if long_term.from_year else ""
    return f"Over the {years} years{start}, improvements move to a long-term rate of {level}."
