"""What the default regressor and classifier share: the route of a row, and the upkeep between rows.

Without groups or a horizon, compiled code takes a row all the way. Otherwise Python leads it
through `_open`, which steps the practical experts, and `_close`, which mixes and scores.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from ..columns.warm_up import WARM_UP
from ..experts.group import Row
from ..runtime.compiler import Array
from ..runtime.saving import require
from .interface import Learner
from .lag import Lag
from .panel import Panel
from .poll import Poll


class Mixed(Learner):
    _derived = (*Learner._derived, "_parts", "fallible", "_plain")
    panel: Panel
    poll: Poll
    lag: Lag | None = None

    def _derive(self) -> None:
        self.fallible = any(group.fallible for group in self.panel.groups)
        self._plain = not self.panel.groups and self.lag is None

    def _check(self) -> None:
        if self.lag is not None:
            twin = self.lag.twin
            alike = twin.poll.first.shape == self.poll.first.shape
            require(alike and twin.n_features == self.n_features, "the learner and its late twin")

    def with_horizon(self, horizon: int) -> Self:
        """Return this fresh learner, with its experts scored this many rows ahead."""
        return self.replaced(lag=Lag(self._twin(), horizon)) if horizon > 1 else self

    def _twin(self) -> Self:
        return self.copy()

    @abstractmethod
    def _play(self, x: Array, y: Any, weight: float) -> tuple[Any, bool]:
        """Return the forecast for a row, and whether the panel is due to be tended."""

    @abstractmethod
    def _open(self, x: Array, y: Any, weight: float, lazy: bool) -> tuple[Row, Array]:
        """Return the row as the practical experts saw it, and their forecasts."""

    @abstractmethod
    def _close(self, *arguments: Any) -> tuple[Any, bool]:
        """As `_play`, after `_open`. The arguments are those of the kernel `close_row`."""

    @abstractmethod
    def _sweep(self, X: Array, y: Any, weights: Array) -> tuple[Array, int]:
        """Play rows in compiled code until the panel is due; return forecasts, and that index."""

    @abstractmethod
    def _understudy(self, X: Array, y: Array) -> Self:
        """Return a learner with fresh practical experts, on a frame fitted to these rows."""

    def _lead(self, x: Array, y: Any, weight: float) -> tuple[Any, bool]:
        if weight > 0:
            self.check_room(x)
        row, forecasts = self._open(x, y, weight, weight == 0)
        if self.lag is None or weight == 0:
            return self._close(x, y, weight, row, forecasts, forecasts, 1.0)
        late = self.lag.twin._late_forecasts(x)
        result = self._close(x, y, weight, row, forecasts, late, self.lag.pace)
        self.lag.push(x, y, weight)
        return result

    def _late_forecasts(self, x: Array) -> Array:
        return self._open(x, self.no_target, 0.0, False)[1]

    def predict_one(self, x: Array) -> Any:
        return self._play(x, self.no_target, 0.0)[0]

    def learn_one(self, x: Array, y: Any, weight: float) -> None:
        if weight != self.weight_unit:
            super().learn_one(x, y, weight)
        elif self._play(x, y, weight)[1]:  # as `_step` does, whose call would slow a short row
            self._tend(x, y, weight)

    def predict(self, X: Array) -> Array:
        if self.panel.groups:
            return super().predict(X)
        return self._sweep(X, np.full(len(X), self.no_target), np.zeros(len(X)))[0]

    def _step(self, x: Array, y: Any, weight: float) -> Any:
        played, due = self._play(x, y, weight)
        if due:
            self._tend(x, y, weight)
        return played

    def _run(self, X: Array, y: Any, weights: Array) -> None:
        t = max(WARM_UP - self.rows, 0) if self._plain else len(X)
        super()._run(X[:t], y[:t], weights[:t])
        while t < len(X):
            t += self._sweep(X[t:], y[t:], weights[t:])[1] + 1
            if t <= len(X):
                self._tend(X[t - 1], y[t - 1], weights[t - 1])

    def _tend(self, x: Array, y: Any, weight: float) -> None:
        rows = self.panel.tend(x, y, weight, self.rows)
        if rows is not None:
            self._replay(rows[:, 2:].copy(), rows[:, 0].astype(type(self.no_target)), rows[:, 1])

    def _replay(self, X: Array, y: Array, weights: Array) -> None:
        """Teach the first rows to fresh practical experts. The mixing weights carry on."""
        understudy = self._understudy(X, y)
        understudy.state["tally"]["unit"] = self.state["tally"]["unit"]
        for row in zip(X, y.tolist(), weights.tolist(), strict=True):
            understudy._play(*row)
        self._take_over(understudy)
        self.poll.repeats = self.poll.repeats.enlarged(self.panel.rows_to_recognise)
        self._derive()

    def _take_over(self, understudy: Self) -> None:
        self.panel = understudy.panel

    def _rescale(self, factor: float) -> None:
        self.panel.rescale(factor)
        self.poll.rescale(factor)

    def check_room(self, X: Array) -> None:
        self.panel.check_room(X)

    def widened(self, n_features: int) -> Self:
        wide = super().widened(n_features)
        return wide.replaced(lag=self.lag.widened(n_features)) if self.lag else wide
