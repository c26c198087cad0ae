"""For a `horizon`: a twin that learns each row late, and so forecasts as a stale model would."""

from typing import Any, Self

import numpy as np

from ..columns.roles import suited_rows
from ..runtime.compiler import Array, Indices
from ..runtime.parts import Part, array, require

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

    #: Rows of (target, weight, slots), of which `count` wait from `start` on.
    ring: Array = array("size", "n_slots + 2")

    def __init__(self, twin: Any, horizon: int) -> None:
        self.twin, self.horizon = twin, horizon
        self.ring, self.start, self.count = np.zeros((1, twin.n_features + 2)), 0, 0
        self.matters = False
        #: The twin's last error and its recent mean square, and the sums of the two tests.
        self.error: Any = 0.0
        self.noise = 0.0
        self.evidence: tuple[float, ...] = 0.0, 0.0
        #: The sums of its errors' products with the last ones, and of their squares.
        self.moments = 0.0, 0.0
        self.twin.is_twin = True

    def _check(self) -> None:
        require(self.count <= len(self.ring) > self.start, "the waiting rows and their room")

    def check_sizes(self, **sizes: int) -> None:
        """An older release let the twin derive columns of its own."""
        super().check_sizes(**sizes | {"n_columns": self.twin.n_columns})

    @property
    def pace(self) -> float:
        """Neighbouring rows' late errors are alike, so each is less evidence."""
        return max(1 / (self.count + 1), SLOWEST)

    @property
    def n_independent(self) -> float:
        """What a classifier's rows are worth, if errors come in runs. Tiny ones show nothing."""
        correlation = max(self.moments[0], 0.0) / (self.moments[1] + 2)
        return (self.twin.rows + 1) * max((1 - correlation) / (1 + correlation), self.pace)

    def shows_lateness(self, fresh_forecast: Any, late_forecast: Any, y: Any) -> bool:
        """Take in a row. Say if the twin's errors come in runs, or it has fallen behind."""
        if self.twin.rows < 2:
            return False
        classifies = isinstance(late_forecast, np.ndarray)
        target = np.arange(len(late_forecast)) == y if classifies else y
        error, fresh = target - late_forecast, target - fresh_forecast
        square = float(np.dot(error, error))
        alike = float(np.dot(error, self.error)) if np.shape(self.error) == np.shape(error) else 0.0
        self.noise += (square - self.noise) * max(8 / (self.twin.rows + 6), 0.1)
        # With fewer rows it is behind even if nothing drifts, by up to the square of their share.
        share = self.twin.rows / (self.twin.rows + self.count)
        gaps = alike, square * share * share - float(np.dot(fresh, fresh))
        steps = (min(max(gap / (self.noise or 1.0), -MOST), MOST) - SLACK for gap in gaps)
        self.evidence = tuple(max(a + b, 0.0) for a, b in zip(self.evidence, steps, strict=True))
        self.error, self.moments = error, (self.moments[0] + alike, self.moments[1] + square)
        return max(self.evidence) > PROOF

    def push(self, x: Array, y: float, weight: float) -> None:
        """Add a row to those that wait, and teach the oldest if it has waited long enough."""
        if self.count == len(self.ring):
            extra, ring = min(self.count, self.horizon - self.count), self.ring
            self.ring, self.start = np.pad(np.roll(ring, -self.start, 0), [(0, extra), (0, 0)]), 0
        row = self.ring[(self.start + self.count) % len(self.ring)]
        row[0], row[1], row[2:] = y, weight, x
        if self.count < min(self.horizon - 1, self.twin.rows, MOST_WAITING // len(row)):
            self.count += 1
            return
        row, self.start = self.ring[self.start], (self.start + 1) % len(self.ring)
        self.twin.learn_one(row[2:].copy(), type(self.twin.no_target)(row[0]), float(row[1]))

    def suited(self, before: Indices, roles: Indices) -> Self:
        ring = suited_rows(self.ring, before, roles)
        return self.replaced(twin=self.twin.suited(roles), ring=ring)
