"""For a `horizon`: a twin that learns each row late, and so forecasts as a stale model would."""

from typing import Any, Self

import numpy as np

from ..columns.roles import suited_rows
from ..experts.neighbours.family import Neighbours
from ..mixtures.weights import temper
from ..runtime.compiler import Array, Indices, Records
from ..runtime.saving import Part, expect, require

#: The rows that wait hold at most this many numbers. A longer horizon counts as the longest.
MOST_WAITING = 2**24
SLOWEST = 1 / 64
#: Two CUSUM tests, in units of the mean squared error: the most that one row adds, the least mean
#: that matters, and the sum that settles it.
MOST, SLACK, PROOF = 3.0, 0.15, 20.0


class Lag(Part):
    """Keeps the twin `horizon - 1` rows behind, but never by more than half of the rows.

    Scoring the experts on its forecasts slows them, so that waits until lateness `matters`.
    """

    _derived = ("_played",)
    #: In a model from format 2, it always has.
    matters = True

    def __init__(self, twin: Any, horizon: int) -> None:
        self.twin, self.horizon = twin, horizon
        #: A ring of (target, weight, features), of which `count` wait from `start` on.
        self.ring: Array = np.zeros((1, twin.n_features + 2))
        self.start = self.count = 0
        self.size, self.matters = 1, False
        #: The twin's last error and its recent mean square, and the sums of the two tests.
        self.error: Any = 0.0
        self.noise = 0.0
        self.evidence: tuple[float, ...] = 0.0, 0.0
        self._derive()

    def _check(self) -> None:
        expect(self.ring, self.size, self.twin.n_features + 2)
        require(self.count < self.size, "the waiting rows and their room")

    @property
    def pace(self) -> float:
        """Neighbouring rows' late errors are alike, so each is less evidence."""
        return max(1 / (self.count + 1), SLOWEST) if self.matters else 1.0

    def _derive(self) -> None:
        self.twin.is_twin = True

    def forecasts(self, x: Array, mixtures: Records) -> tuple[Array, float] | None:
        """Return each expert's forecast as of the twin's last row, and the pace, if it matters."""
        self.twin.aggregator.mixtures[:] = mixtures  # so that its families build on what ours do
        self._played, _, forecasts = self.twin._play_one(x, self.twin.no_target, 0.0)
        return (forecasts, self.pace) if self.matters else None

    def judge(self, played: Any, y: Any, learner: Any) -> None:
        """Lateness matters once the twin's errors come in runs, or it falls behind the model."""
        if self.matters or self.twin.rows < 2:
            return
        target = np.arange(len(played)) == y if isinstance(played, np.ndarray) else y
        error, fresh = target - self._played, target - played
        square = float(np.dot(error, error))
        alike = float(np.dot(error, self.error)) if np.shape(self.error) == np.shape(error) else 0.0
        self.noise += (square - self.noise) * max(8 / (self.twin.rows + 6), 0.1)
        # With fewer rows it is behind even if nothing drifts, by up to the square of their share.
        share = self.twin.rows / (self.twin.rows + self.count)
        gaps = alike, square * share * share - float(np.dot(fresh, fresh))
        steps = (min(max(gap / (self.noise or 1.0), -MOST), MOST) - SLACK for gap in gaps)
        self.evidence = tuple(max(a + b, 0.0) for a, b in zip(self.evidence, steps, strict=True))
        self.error, self.matters = error, max(self.evidence) > PROOF
        if not self.matters:
            return
        for family in (*learner.pool.families, *self.twin.pool.families):
            if isinstance(family, Neighbours):
                family.is_late = True
        temper(learner.aggregator.mixtures, 0.0)  # the evidence so far was about fresh forecasts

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

    def suited(self, before: Indices, roles: Indices) -> Self:
        ring = suited_rows(self.ring, before, roles)
        return self.replaced(twin=self.twin.suited(roles), ring=ring)
