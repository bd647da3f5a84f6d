"""Simulated rates, held cohort by cohort so that one table never loads the others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.pieces import ALL


@dataclass(frozen=True, eq=False)
class CohortScenarios:
    """One cohort's rates in some replicates. The paths of a replicate share their past."""

    past: Floats
    """(replicate, age), for the first ages."""
    future: Floats
    """(replicate, path, age), for the remaining ones."""

    def rates(self, rows: slice = ALL) -> Floats:
        """As (scenario, age)."""
        replicates, paths, ages = self.future.shape
        past = self.past[np.arange(*rows.indices(replicates * paths)) // paths]
        return np.concatenate([past, self.future.reshape(replicates * paths, ages)[rows]], axis=-1)


@dataclass(frozen=True, eq=False)
class Batch:
    """The outcome of some consecutive replicates."""

    cohorts: Mapping[int, CohortScenarios]
    parameters: Floats
    """(replicate, parameter)."""
    failures: Sequence[str]
    """Why each failed replicate failed."""

    @staticmethod
    def room(replicates: int, paths: int, completed: CompletedRates) -> Floats:
        """An empty (replicate, path, age, cohort) that lies by cohort, so that `pack` is quick."""
        ages, cohorts = completed.rates.shape
        return np.moveaxis(np.empty((cohorts, replicates, paths, ages), "float32"), 0, -1)

    @classmethod
    def pack(
        cls, rates: Floats, completed: CompletedRates, parameters: Floats, failures: Sequence[str]
    ) -> Self:
        """Split rates (replicate, path, age, cohort) by cohort."""
        varies = (rates[:, 1:] != rates[:, :1]).any(axis=(0, 1)) & completed.held
        splits = np.where(varies.any(axis=0), varies.argmax(axis=0), len(varies))
        cohorts = {}
        for cohort, first_age in completed.first_ages.items():
            column = cohort - completed.cohorts[0]
            first, split = first_age - completed.ages[0], splits[column]
            cohorts[cohort] = CohortScenarios(
                rates[:, 0, first:split, column].copy(), rates[:, :, split:, column].copy()
            )
        return cls(cohorts, parameters, failures)

    def unpack(self, completed: CompletedRates) -> Floats:
        """All its rates as (scenario, age, cohort), with NaN outside the tables."""
        replicates, paths, _ = next(iter(self.cohorts.values())).future.shape
        rates = np.full((replicates * paths, *completed.rates.shape), np.nan, "float32")
        for cohort, first_age in completed.first_ages.items():
            cells = np.s_[:, first_age - completed.ages[0] :, cohort - completed.cohorts[0]]
            rates[cells] = self.cohorts[cohort].rates()
        return rates


class Scenarios(Protocol):
    """Where tables read scenarios from: memory, or a store."""

    @property
    def future(self) -> object:
        """Equal for the populations of a joint fit, whose scenario k is one future. Else None."""

    def of_cohort(self, cohort: int, rows: slice = ALL) -> Floats:
        """Rates as (scenario, age), from the cohort's first age, in a run of scenarios."""

    def parameters(self, columns: slice = ALL) -> Floats:
        """Estimates as (replicate, parameter)."""

    def sizes(self) -> Sequence[int]:
        """How many scenarios each batch holds."""

    def batch(self, index: int) -> Batch: ...


def locate(sizes: Sequence[int], rows: slice) -> tuple[slice, list[slice]]:
    """The batches that hold a run of scenarios, and the rows of each that belong to it."""
    ends = np.cumsum(sizes)
    start, stop, _ = rows.indices(int(ends[-1]))
    first, last = np.searchsorted(ends, [min(start + 1, stop), stop]).tolist()
    starts = (ends - sizes)[first : last + 1].tolist()
    return slice(first, last + 1), [slice(max(start - at, 0), stop - at) for at in starts]


def join(parts: Iterable[CohortScenarios], rows: Sequence[slice]) -> Floats:
    chosen = [part.rates(own) for part, own in zip(parts, rows, strict=True)]
    return np.concatenate(chosen, dtype=float)


@dataclass(frozen=True, eq=False)
class ScenariosInMemory:
    batches: Sequence[Batch]
    paths: int
    future: object = None

    def of_cohort(self, cohort: int, rows: slice = ALL) -> Floats:
        batches, within = locate(self.sizes(), rows)
        return join((batch.cohorts[cohort] for batch in self.batches[batches]), within)

    def parameters(self, columns: slice = ALL) -> Floats:
        return np.concatenate([batch.parameters[:, columns] for batch in self.batches])

    def sizes(self) -> Sequence[int]:
        return [len(batch.parameters) * self.paths for batch in self.batches]

    def batch(self, index: int) -> Batch:
        return self.batches[index]
