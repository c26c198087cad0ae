"""What the learners on a frame share: replaying the first rows, and following later moves."""

from __future__ import annotations

from typing import Any, Self

from ..columns.frame import Frame, Move, fit_columns
from ..runtime.compiler import Array, Indices, Records
from .interface import Learner, no_proof

FAST_HAS_NO_PROOF = 'method="fast" runs no certified experts; use method="auto"'
OVERFLOWED = (
    "the certified experts were retired, since a feature grew past 1e100 times its first change "
    "and would overflow"
)


class FramedLearner(Learner):
    """A learner whose practical experts see rows through a `Frame`.

    Its `_step` returns the forecast, and whether the frame is due for a review.
    """

    frame: Frame
    #: Why there are no certified experts, if there are none.
    unproven: str | None

    def _run(self, X: Array, y: Any, weights: Array) -> int:
        """Learn rows until the frame is due for a review; return how many."""
        raise NotImplementedError

    def _understudy(self, columns: Records, X: Array, y: Array) -> Self:
        """Return a twin to replay these rows: on `columns`, with fresh practical experts only."""
        raise NotImplementedError

    def _adopt(self, understudy: Self) -> None:
        """Take over the practical experts of an understudy. The mixing weights carry on."""
        raise NotImplementedError

    def _follow(self, move: Move) -> None:
        raise NotImplementedError

    def _expert_names(self) -> list[str]:
        """Return the names of all but the certified experts."""
        raise NotImplementedError

    def learn_one(self, x: Array, y: Any, weight: float) -> None:
        if self._step(x, y, weight)[1]:
            self._review()
        elif self.frame.kept is not None:
            rows = self.frame.keep(x, y, weight)
            if rows is not None:
                self._replay(rows, type(y))

    def learn(self, X: Array, y: Array | Indices, weights: Array) -> None:
        done = self.frame.rows_to_keep
        super().learn(X[:done], y[:done], weights[:done])
        while done < len(X):
            done += self._run(X[done:], y[done:], weights[done:])
            self._review()

    def _replay(self, rows: Array, target_type: type) -> None:
        understudy = self._understudy(fit_columns(rows[:, 2:]), rows[:, 2:], rows[:, 0])
        for row in rows:
            understudy._step(row[2:], target_type(row[0]), float(row[1]))
        self._adopt(understudy)

    def _review(self) -> None:
        for move in self.frame.review(self.rows):
            self._follow(move)

    def _require_proof(self) -> None:
        if self.unproven:
            raise no_proof(self.unproven)
        self._require_even_weights()
        if self.state["retired"][0]:
            raise no_proof(OVERFLOWED)
