"""For merging: where one learner's columns and classes go in the merged one."""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array, Indices


class Alignment(NamedTuple):
    #: For each column of the merged learner: this one's column, or -1.
    sources: Indices
    #: For each of this one's classes: its number in the merged learner.
    classes: Indices
    #: Its share of all the rows' weight.
    fraction: float = 1.0
    #: Takes its row of coordinates to the merged learner's.
    matrix: Array = np.zeros((0, 0))
    #: How much higher its targets are there, as weights on its row.
    shift: Array = np.zeros(0)
    #: How much higher its residuals are there.
    residual: float = 0.0
    #: As `sources`, for the slots of a raw row.
    slots: Indices = np.zeros(0, np.int64)
    #: The merged columns whose values have the other sign in this learner.
    mirrored: np.ndarray = np.zeros(0, bool)

    def aligned(self, values: Any, blank: Any) -> Any:
        """Return values, which end in an axis of this learner's columns, by merged column."""
        out, found = np.array(blank), self.sources >= 0
        out[..., found] = values[..., self.sources[found]]
        return out

    def places(self, n_features: int) -> Indices:
        """Return the merged column of each of this learner's."""
        places, found = np.zeros(n_features, np.int64), np.flatnonzero(self.sources >= 0)
        places[self.sources[found]] = found
        return places
