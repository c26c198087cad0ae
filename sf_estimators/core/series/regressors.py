"""The two regressors that correct a first forecast: one for the next step, one for later ones."""

from __future__ import annotations

import copy
import math
from typing import Any, Protocol

import numpy as np

from ..runtime.saving import Part, expect
from .outlook import Outlook

#: A regressor's guess counts up to `FAR` units, and its error up to `OUTLIER`.
FAR, OUTLIER = 30.0, 10.0
#: After this many steps, the second regressor's guess counts for half.
PROBATION = 50


class Regressor(Protocol):
    def predict_one(self, x: Any) -> Any: ...

    def learn_one(self, x: Any, y: Any) -> Any: ...


def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class Regressors(Part):
    def __init__(self, near: Regressor, far: Regressor) -> None:
        self.models = near, far
        #: For each, the recent means of its guess times the target, and of its squared guess.
        self.trust = np.array([[0.002, 0.003], [0.001, 0.004]])

    def _attributes(self) -> dict[str, Any]:
        return copy.deepcopy(vars(self))  # the models go on learning once the lock is released

    def _check(self) -> None:
        expect(self.trust, 2, 2)

    def restore(self, saved: dict[str, Any]) -> None:
        """Go back to a copy of the attributes. In place, since a user may hold the first model."""
        self.trust = saved["trust"]
        for model, old in zip(self.models, saved["models"], strict=True):
            vars(model).clear()
            vars(model).update(vars(old))

    def guess(self, look: Outlook) -> float:
        """Return by how many units the first forecast will miss. 0 if the model has diverged."""
        guess = self.models[look.lead > 1].predict_one(look.row)
        return clip(float(guess), FAR) if guess is not None and math.isfinite(guess) else 0.0

    def corrected(self, look: Outlook, guess: float, age: int) -> float:
        """Return the forecast. The guess is shrunk by least squares, so a poor one does no harm.

        However many series there are, the first steps say little of how later ones will miss.
        """
        guess *= 1.0 if look.lead == 1 else age**2 / (age**2 + PROBATION**2)
        product, square = self.trust[int(look.lead > 1)].tolist()
        return look.forecast + look.unit * guess * min(max(product / square, 0.0), 1.0)

    def learn(self, look: Outlook, guess: float, y: float, rows: int) -> None:
        """Learn a value. While the model has had few `rows`, an outlier would sway it more."""
        error = clip((y - look.forecast) / look.unit - guess, min(1 + rows**0.3, OUTLIER))
        self.models[look.lead > 1].learn_one(look.row, guess + error)

    def score(self, look: Outlook, guess: float, y: float, n_series: float) -> None:
        """Weigh a guess. The more series there are, the less: their errors go together."""
        target, trust = clip((y - look.forecast) / look.unit, FAR), self.trust[int(look.lead > 1)]
        evidence = np.array([guess * target + 1e-4, guess * guess + 2e-4])
        trust += 0.02 / (20 + n_series) * (evidence - trust)
