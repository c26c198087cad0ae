"""For a `horizon`: a twin that learns each row late, and so forecasts as a stale model would."""

from typing import Any, Self

import numpy as np

from ..columns.warm_up import without_times
from ..runtime.compiler import Array, Indices, Records
from ..runtime.saving import Part, expect, require

#: The rows that wait hold at most this many numbers. A longer horizon counts as the longest.
MOST_WAITING = 2**24
SLOWEST = 1 / 64


class Lag(Part):
    """Keeps the twin `horizon - 1` rows behind, but never by more than half of the rows."""

    def __init__(self, twin: Any, horizon: int) -> None:
        self.twin, self.horizon = twin, horizon
        #: A ring of (target, weight, features), of which `count` wait from `start` on.
        self.ring: Array = np.zeros((1, twin.n_features + 2))
        self.start = self.count = 0
        self.size = 1
        self._derive()

    def _check(self) -> None:
        expect(self.ring, self.size, self.twin.n_features + 2)
        require(self.count < self.size, "the waiting rows and their room")

    @property
    def pace(self) -> float:
        """Neighbouring rows' late errors are alike, so each is less evidence."""
        return max(1 / (self.count + 1), SLOWEST)

    def _derive(self) -> None:
        self.twin.is_twin = True

    def forecasts(self, x: Array, mixtures: Records) -> tuple[Array, float]:
        """Return each expert's forecast, as of the twin's last row, and their pace."""
        self.twin.aggregator.mixtures[:] = mixtures  # so that its families build on what ours do
        return self.twin._play_one(x, self.twin.no_target, 0.0)[2], self.pace

    def push(self, x: Array, y: float, weight: float) -> None:
        row = self.ring[(self.start + self.count) % self.size]
        row[0], row[1], row[2:] = y, weight, x
        self.count += 1
        if self.count > min(self.horizon - 1, self.twin.rows, MOST_WAITING // len(row)):
            row, kind = self.ring[self.start], type(self.twin.no_target)
            self.twin.learn_one(row[2:].copy(), kind(row[0]), float(row[1]))
            self.start, self.count = (self.start + 1) % self.size, self.count - 1
        if self.count == self.size:
            extra = min(self.size, self.horizon - self.size)
            self.ring = np.pad(np.roll(self.ring, -self.start, axis=0), [(0, extra), (0, 0)])
            self.start, self.size = 0, len(self.ring)

    def with_roles(self, roles: Indices, new_times: Any) -> Self:
        return self.replaced(twin=self.twin.suited(roles), ring=without_times(self.ring, new_times))

    def widened(self, n_features: int) -> Self:
        ring = np.pad(self.ring, [(0, 0), (0, n_features + 2 - self.ring.shape[1])])
        return self.replaced(twin=self.twin.widened(n_features), ring=ring)
