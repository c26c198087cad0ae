"""One of the learners that are merged, and where its columns and classes go."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array, Indices


class Share(NamedTuple):
    learner: Any
    #: For each column of the merged learner: this one's column, or -1.
    sources: Indices
    #: For each of this one's classes: its number in the merged learner.
    classes: Indices

    def aligned(self, values: Any, blank: Any) -> Any:
        """Return values, which end in an axis of this learner's columns, by merged column."""
        out, found = np.array(blank), self.sources >= 0
        out[..., found] = values[..., self.sources[found]]
        return out


def fractions(shares: Sequence[Share]) -> Array:
    masses = np.array([share.learner.state["tally"]["mass"][0] for share in shares])
    return masses / masses.sum()
