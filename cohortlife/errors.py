"""How the library refuses, fails and warns."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

MOST_FAULTS = 20
"""How many faults one refusal lists."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and where it is."""

    location: str
    message: str


class InputError(ValueError):
    """The data or settings cannot be used. The message names the cause and the remedy."""

    def __init__(self, location: str, message: str, others: Sequence[Fault] = ()) -> None:
        super().__init__(message)
        self.faults = (Fault(location, message), *others)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """So that it can leave a process of the caller's own pool."""
        return type(self), (self.faults[0].location, str(self), self.faults[1:])


class NoScenariosError(InputError):
    """Intervals were asked of a result that has no bootstrap."""


class FitError(RuntimeError):
    """The input was acceptable, but the model could not be estimated from it."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a dataset or a result. Programs can rely on its code."""

    code: str
    message: str


class CohortlifeWarning(UserWarning):
    """A notice, raised as a Python warning so that a notebook shows it."""


@contextmanager
def about_population(name: str) -> Iterator[None]:
    """Say which of several populations an error is about. One with no name is alone."""
    try:
        yield
    except (InputError, FitError) as error:
        if not name:
            raise
        message = f"Population {name!r}: {error}"
        if isinstance(error, FitError):
            raise FitError(message) from error
        raise type(error)(error.faults[0].location, message, error.faults[1:]) from error


def announce(notices: Iterable[Notice]) -> None:
    """Raise notices as warnings at the caller's line, since Python shows one only once a line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "cohortlife":
        level, frame = level + 1, frame.f_back
    for notice in notices:
        warnings.warn(f"{notice.code}: {notice.message}", CohortlifeWarning, stacklevel=level)


def spans(labels: Iterable[int], most: int = 6) -> str:
    """Write labels as runs for a message: 1900-1903, 1918."""
    runs: list[list[int]] = []
    for label in sorted({int(label) for label in labels}):
        if runs and label == runs[-1][1] + 1:
            runs[-1][1] = label
        else:
            runs.append([label, label])
    words = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    return ", ".join(words[:most]) + (" and others" if len(words) > most else "")
