"""A scheme cut into parts, each small enough to value at once and of one status and group."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cohortlife.arrays import Ints
from cohortlife.valuation.scheme.benefits import Benefits
from cohortlife.valuation.scheme.lives import NO_CLASS
from cohortlife.valuation.scheme.member_values import MemberValuer
from cohortlife.valuation.scheme.mortality import ClassSurvival
from cohortlife.valuation.scheme.totals import SchemeTotals

CLASSES_AT_ONCE = 300
COUPLES_AT_ONCE = 8_000
"""Distinct pairs of a member's class and a spouse's."""
KEPT_BYTES = 300_000_000


class ValuedPart(NamedTuple):
    positions: Ints
    """Of its members in the list."""
    totals: SchemeTotals


@dataclass(frozen=True, eq=False)
class Parts:
    """Gives each part with its members valued. No part spans two `segments`.

    Pairing by rank goes through the parts twice. Their weights are kept for the second time while
    they fit in KEPT_BYTES, and are otherwise summed again.
    """

    benefits: Benefits
    curves: ClassSurvival
    segments: Ints
    checkpoint: Callable[[], None]
    _kept: dict[int, ValuedPart] = field(default_factory=dict)

    def __iter__(self) -> Iterator[ValuedPart]:
        for at, positions in enumerate(self.positions):
            yield self._kept.pop(at) if at in self._kept else self._valued(positions)

    def preview(self) -> Iterator[ValuedPart]:
        """The parts, for a caller who will go through them again."""
        room = KEPT_BYTES
        for at, part in enumerate(self):
            room -= part.totals.valuer.weights.nbytes
            if room > 0:
                self._kept[at] = part
            yield part

    def _valued(self, positions: Ints) -> ValuedPart:
        curves = replace(self.curves, lives=self.curves.lives.of(positions))
        valuer = MemberValuer(self.benefits.of(positions), curves, curves.central())
        valuer.run(self.checkpoint)
        return ValuedPart(positions, SchemeTotals(valuer, self.checkpoint))

    @cached_property
    def positions(self) -> list[Ints]:
        own, spouses = self.curves.lives.own_classes, self.curves.lives.spouse_classes
        order = np.lexsort((spouses, own, self.segments))
        order, parts = order[own[order] != NO_CLASS], []
        for segment in _split(order, self.segments[order]):
            new_class = np.diff(own[segment], prepend=own[segment[0]]) != 0
            new_couple = new_class | (np.diff(spouses[segment], prepend=spouses[segment[0]]) != 0)
            filled = new_class.cumsum() // CLASSES_AT_ONCE + new_couple.cumsum() // COUPLES_AT_ONCE
            parts += _split(segment, filled)
        return parts


def _split(positions: Ints, labels: Ints) -> list[Ints]:
    """Cut wherever the label changes."""
    return np.split(positions, np.flatnonzero(np.diff(labels)) + 1) if len(positions) else []
