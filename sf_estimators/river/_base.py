"""What the river estimators share: reading rows, and handing them to a core learner."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..core.runtime.compiler import Array
from ..core.runtime.saving import Saved
from ..core.runtime.validation import check_comparator
from . import _values
from ._columns import Keys

Features = Mapping[Any, Any]


class Estimator(Saved):
    """Input is read, and the learner grown to suit it, before anything is changed."""

    _learner: Any
    _columns: Any

    def _forecast(self, x: Features) -> Any:
        row, new = self._columns.read(x, False)
        return (self._with_room(new) if new else self._learner).predict_one(row)

    def _read_frame(self, X: Any, learning: bool) -> tuple[Any, Any, Keys]:
        """Return the rows, a learner with room for them, and their new keys."""
        rows, new = self._columns.read_frame(X, learning)
        return rows, self._with_room(new), new

    def _with_room(self, new: Keys) -> Any:
        width = self._columns.width(len(new))
        return self._learner.widened(width) if width > self._learner.n_features else self._learner

    def _commit(self, learner: Any, new: Keys) -> None:
        self._learner = learner
        if new:
            self._columns.add(new)

    def _by_feature(self, theta: Array) -> dict[Hashable, float]:
        values = theta.tolist()
        return {key: values[slot] for key, slot in self._columns.slots.items()}

    def _comparator(self, coef: Features, intercept: Any) -> Array:
        """Return (intercept, coefficients). A feature that never occurred has no effect."""
        _values.check_mapping("coef", coef)
        given = np.array([_values.number("A coefficient", v) for v in (intercept, *coef.values())])
        check_comparator(given)
        theta, slots = np.zeros(self._columns.width() + 1), self._columns.slots
        theta[0] = given[0]
        for key, value in zip(coef, given[1:], strict=True):
            if key in slots:
                theta[slots[key]] = value
        return theta

    @property
    def cumulative_loss(self) -> float:
        """The summed loss of the forecasts so far, unweighted: half squared error, or log loss."""
        return self._learner.cumulative_loss


class Mixture(Estimator):
    @property
    def expert_weights(self) -> dict[str, float]:
        """Each expert's weight in the mixture, by name. The weights sum to 1."""
        return self._learner.expert_weights()
