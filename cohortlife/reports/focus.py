"""The age, the cohort and the further ages that the report of a fit speaks of."""

from collections.abc import Iterable, Sequence

PENSION_AGE = 65
OLDEST_CHARTED_AGE = 90  # above it, observed rates are mostly noise


def lead_age(fitted: Sequence[int], held: Iterable[int]) -> int:
    """The pension age, or the youngest if it is outside the `fitted` range."""
    youngest, oldest = fitted
    return nearest(held, PENSION_AGE if youngest <= PENSION_AGE <= oldest else youngest)


def charted_ages(lead: int, oldest_observed: int, held: Sequence[int]) -> list[int]:
    oldest = min(oldest_observed, max(OLDEST_CHARTED_AGE, lead + 10))
    return sorted({nearest(held, age) for age in (lead, (lead + oldest) // 2, oldest)})


def nearest(labels: Iterable[int], wanted: int) -> int:
    return int(min(labels, key=lambda label: abs(label - wanted)))
