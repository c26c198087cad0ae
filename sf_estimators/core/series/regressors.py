"""The regressors that correct the first forecasts, and how far each is trusted."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array
from ..runtime.parts import Part, array
from .effects import clip
from .outlook import Outlook, blank
from .windows import Features

#: A regressor's guess counts up to this many units.
FAR = 30.0
#: After this many steps, the second regressor's guess counts for half.
PROBATION = 50
#: A regressor is by now better than its record, which includes its youth.
OPTIMISM = 1.25


class Lesson(NamedTuple):
    look: Outlook
    #: The regressor's guess when the forecast was made, and the true miss, in units.
    guess: float
    miss: float
    #: The unit, as a share of the size of the series' values.
    noise: float

    def weight(self, guess: float, limit: float = math.inf) -> float:
        """Return how much a guess's error counts, by Huber's loss. A slow seller's are large."""
        limit = min(2 + 40 * self.noise**2, limit)
        return limit / max(abs(self.miss - guess), limit)


class Regressors(Part):
    """Two models with `predict_one` and `learn_one`: one for the next step, one for later ones."""

    #: For each, the recent means of its guess times the target, and of its squared guess.
    trust: Array = array(2, 2)

    def __init__(self, near: Any, far: Any) -> None:
        self.models = near, far
        self.trust = np.array([[0.002, 0.003], [0.001, 0.004]])

    def trimmed(self) -> dict[str, Any]:
        return copy.deepcopy(self._saved())  # the models go on learning once the lock is released

    def restore(self, saved: dict[str, Any]) -> None:
        """Go back to what `trimmed` gave. In place, since a user may hold the first model."""
        self.trust = saved["trust"]
        for model, old in zip(self.models, saved["models"], strict=True):
            vars(model).clear()
            vars(model).update(vars(old))

    def check(self, x: Features) -> None:
        """Raise for features that a regressor cannot read, though it may not learn this row."""
        if not all(type(value) in (float, int, bool) for value in x.values()):
            self.models[0].predict_one(blank(x))

    def guess(self, look: Outlook) -> float:
        """Return by how many units the first forecast will miss. 0 if the model has diverged."""
        guess = self.models[_which(look)].predict_one(look.row)
        return clip(float(guess), FAR) if guess is not None and math.isfinite(guess) else 0.0

    def trusted(self, look: Outlook, guess: float, age: int) -> float:
        """Shrink a guess by least squares, so that a poor one does no harm."""
        if look.lead != 1:  # however many series there are, the first steps say little of these
            guess *= age**2 / (age**2 + PROBATION**2)
        product, square = self.trust[_which(look)].tolist()
        return guess * min(max(OPTIMISM * product / square, 0.0), 1.0)

    def learn(self, lesson: Lesson, rows: int) -> None:
        """While the model has had few `rows`, an outlier would sway it more."""
        look, guess, miss, _ = lesson
        target = guess + lesson.weight(guess, 1 + rows**0.3) * (miss - guess)
        self.models[_which(look)].learn_one(look.row, target)

    def score(self, lesson: Lesson, trusted: float, n_series: float) -> None:
        """Weigh a guess. The more series there are, the less: their errors go together."""
        look, guess, miss, _ = lesson
        trust = self.trust[_which(look)]
        evidence = np.array([guess * miss + 1e-4, guess * guess + 2e-4])
        trust += lesson.weight(trusted) * 0.02 / (20 + n_series) * (evidence - trust)


def _which(look: Outlook) -> int:
    return int(look.lead > 1)
