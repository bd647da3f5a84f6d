"""Replicates of a simulation: their seeds, and the batches in which they are run."""

import math
import secrets
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

# Enough batches to spread over workers and show progress, each short enough to give way to a fit.
USUAL_BATCHES, LARGEST_BATCH = 20, 50

Seed = Annotated[int, Field(default_factory=lambda: secrets.randbits(31), ge=0, lt=2**63)]


def generator_of(seed: int, replicate: int) -> np.random.Generator:
    """A replicate's own random numbers, so that no result depends on batches or workers."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))


def in_batches(replicates: int, *, smallest: int = 1, largest: int = LARGEST_BATCH) -> list[range]:
    """Split replicates into runs.

    `smallest` is for work that costs much to begin, and `largest` for work that takes much memory.
    """
    usual = max(math.ceil(replicates / USUAL_BATCHES), smallest)
    size = max(min(usual, largest, LARGEST_BATCH), 1)
    # The last ones are half as long, so that the workers finish close together.
    turn = max(replicates // size - 2, 0) * size
    last_size = min(max(math.ceil(size / 2), smallest), size)
    starts = [*range(0, turn, size), *range(turn, replicates, last_size)]
    return [range(*ends) for ends in pairwise([*starts, replicates])]
