"""The three steps of every job. Each may run twice, so each only returns what it made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from sqlalchemy import Row

from workers.store.jobs import Jobs
from workers.store.units import Outcome


@dataclass(frozen=True)
class Work:
    job: Row[Any]
    jobs: Jobs
    checkpoint: Callable[[], None]
    """Raises once the job is no longer wanted. Long steps call it often."""
    advance: Callable[[float], None]
    """A checkpoint that also sets the job's progress. It is for `prepare`, which runs alone."""


def batch_specs(batches: Sequence[range]) -> list[dict[str, int]]:
    """Runs of replicates, in the form in which the store keeps them with their units."""
    return [{"start": each.start, "stop": each.stop} for each in batches]


def replicates_of(spec: Mapping[str, Any]) -> range:
    return range(spec["start"], spec["stop"])


class Kind(Protocol):
    def prepare(self, work: Work) -> Outcome:
        """Do what comes first and name the batches. With none, the job has succeeded."""

    def batch(self, work: Work, spec: Mapping[str, Any]) -> Outcome: ...

    def merge(self, work: Work, notes: Sequence[Any]) -> Outcome:
        """Conclude from the batches' notes, which come in the batches' order."""
