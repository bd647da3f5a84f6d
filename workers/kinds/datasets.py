"""The datasets that a request names, once they are loaded."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cohortlife.data.surface import Surface


@dataclass(frozen=True)
class JobData:
    populations: Mapping[str, Surface]
    peers: Sequence[Surface]
    ids: Mapping[str, Any]
    """The request's own fields that named them, which go into the job's settings."""

    def checksum(self) -> str:
        """One dataset's own, or one over those of all the populations and peers in order."""
        own = [surface.checksum() for surface in (*self.populations.values(), *self.peers)]
        if len(own) == 1:
            return own[0]
        return f"sha256:{hashlib.sha256(' '.join(own).encode()).hexdigest()}"
