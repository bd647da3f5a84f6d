"""Random numbers for several simulations at once, whose normal draws are correlated.

Each simulation asks its own generator for numbers, as if it were alone. The k-th request of one is
matched with the k-th request of each other, so the simulations need not know of one another.
"""

from typing import Any

import numpy as np

from cohortlife.arrays import Floats


class CorrelatedDraws:
    """`root` is any matrix R whose product R R' is the correlation matrix."""

    def __init__(self, rng: np.random.Generator, root: Floats) -> None:
        self.rng, self._root = rng, root
        """For draws that a joint model shares out itself."""
        self._normals: dict[int, Floats] = {}
        self._seeds: dict[int, int] = {}

    def generator(self, position: int) -> np.random.Generator:
        """A new generator for one of the simulations. A single one draws straight from `rng`."""
        return self.rng if len(self._root) == 1 else _MatchedGenerator(self, position)

    def normals(self, request: int, position: int, shape: tuple[int, ...]) -> Floats:
        """Arrays of different shapes are matched from their ends, as forecasts end together."""
        held = self._normals.get(request, np.empty((len(self._root), *[0] * len(shape))))
        if held.ndim != len(shape) + 1:
            return self.rng.standard_normal(shape)
        if any(wanted > size for wanted, size in zip(shape, held.shape[1:], strict=True)) or (
            request not in self._normals
        ):
            sizes = [max(pair) for pair in zip(shape, held.shape[1:], strict=True)]
            larger = np.tensordot(self._root, self.rng.standard_normal((len(held), *sizes)), 1)
            if request in self._normals:
                _corner(larger, held.shape)[...] = held
            held = self._normals[request] = larger
        return _corner(held[position, ...], shape).copy()

    def common(self, request: int) -> np.random.Generator:
        """A generator that gives every simulation the same numbers for this request."""
        if request not in self._seeds:
            self._seeds[request] = int(self.rng.integers(2**63))
        return np.random.default_rng(self._seeds[request])


class _MatchedGenerator(np.random.Generator):
    """Normals are correlated. Scales and choices are common. Any other draw is independent."""

    def __init__(self, draws: CorrelatedDraws, position: int) -> None:
        super().__init__(draws.rng.bit_generator)
        self._draws, self._position, self._requests = draws, position, 0

    def standard_normal(self, size: Any = ()) -> Any:  # type: ignore[override]
        shape = tuple(int(each) for each in np.ravel(size))
        return self._draws.normals(self._next_request(), self._position, shape)

    def standard_t(self, df: Any, size: Any = ()) -> Any:
        return self.standard_normal(size) * np.sqrt(df / self.chisquare(df, size))

    def chisquare(self, df: Any, size: Any = None) -> Any:
        return self._draws.common(self._next_request()).chisquare(df, size)

    def choice(self, *arguments: Any, **options: Any) -> Any:
        return self._draws.common(self._next_request()).choice(*arguments, **options)

    def _next_request(self) -> int:
        self._requests += 1
        return self._requests


def _corner(values: Floats, shape: tuple[int, ...]) -> Floats:
    ends = zip(values.shape, shape, strict=True)
    corner: Any = (*(slice(size - wanted, None) for size, wanted in ends), ...)
    return values[corner]
