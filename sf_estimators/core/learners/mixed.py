"""What the default regressor and classifier share: the route of a row, and the upkeep between rows.

Without groups or a horizon, compiled code takes a row all the way. Otherwise Python leads it
through `_open`, which steps the practical experts, and `_close`, which mixes and scores.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from ..columns.frame import deviations
from ..columns.roles import CATEGORY, CLOCK, CYCLE, NUMBER
from ..columns.warm_up import WARM_UP
from ..experts.group import Row
from ..experts.levels import Levels
from ..neighbours.group import Neighbours
from ..runtime.compiler import Array, Indices, Records
from ..runtime.saving import require
from .interface import Learner
from .lag import Lag
from .panel import Panel
from .poll import Poll


class Mixed(Learner):
    _derived = (*Learner._derived, "parts", "fallible", "plain", "crowded")
    panel: Panel
    poll: Poll
    anchors: Records
    lag: Lag | None = None
    #: The level effects, without and with drift.
    level_settings: ClassVar[dict[bool, tuple]]
    #: The weight of an expert is exp(-rate * loss) in the forecast that groups build on.
    rate: ClassVar[float]

    def _derive(self) -> None:
        self.fallible = any(group.fallible for group in self.panel.groups)
        self.crowded = False
        self.plain = not self.panel.groups and self.lag is None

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
    def _open(self, raw: Array, x: Array, y: Any, weight: float, lazy: bool) -> tuple[Row, Array]:
        """Return the row as the practical experts saw it, and their forecasts. `x` is encoded."""

    @abstractmethod
    def _close(self, *arguments: Any) -> tuple[Any, bool]:
        """As `_play`, after `_open`. The arguments are those of the kernel `close_row`."""

    @abstractmethod
    def _sweep(self, X: Array, y: Any, weights: Array) -> tuple[Array, int]:
        """Play rows in compiled code until the panel is due; return forecasts, and that index."""

    @abstractmethod
    def _understudy(self, X: Array, y: Array) -> Self:
        """Return a learner with fresh practical experts, on a frame fitted to these rows."""

    @abstractmethod
    def _linear_coefficients(self) -> Array:
        """Return each score's intercept and coefficients, on encoded rows."""

    def _encoded(self, x: Array) -> Array:
        levels = self.panel.levels
        return x if levels is None else levels.encode(x, self.poll.repeats)

    def encoded_rows(self, X: Array) -> Array:
        levels = self.panel.levels
        return X if levels is None else levels.encode_rows(X, self.poll.repeats)

    def _lead(self, raw: Array, y: Any, weight: float) -> tuple[Any, bool]:
        if weight > 0 and self.panel.may_outgrow:
            self.check_room(raw)
        x, levels = self._encoded(raw), self.panel.levels
        row, forecasts = self._open(raw, x, y, weight, weight == 0)
        if self.lag is None or weight == 0:
            result = self._close(x, y, weight, row, forecasts, forecasts, 1.0)
        else:
            twin = self.lag.twin
            twin.poll.votes[:] = self.poll.votes  # so that its groups build on what ours do
            late = twin._late_forecasts(raw)
            result = self._close(x, y, weight, row, forecasts, late, self.lag.pace)
        if levels is not None and not levels.active and levels.roles["rows"].any():
            self.admit_levels(levels)
        if levels is not None and weight > 0:
            self.crowded = self.rows % 64 == 0
        if self.lag is not None and weight > 0:
            self.lag.push(raw, y, weight)
        return result

    def admit_levels(self, levels: Levels) -> None:
        levels.active = True
        self.poll = self.poll.with_experts(len(self.panel.linear.names()), len(levels.names()))
        self.panel = self.panel.replaced()
        self._derive()
        if self.lag is not None:
            self.lag.twin.admit_levels(self.lag.twin.panel.levels)

    def _late_forecasts(self, raw: Array) -> Array:
        return self._open(raw, self._encoded(raw), self.no_target, 0.0, False)[1]

    def predict_one(self, x: Array) -> Any:
        return self._play(x, self.no_target, 0.0)[0]

    def learn_one(self, x: Array, y: Any, weight: float) -> None:
        if weight != self.weight_unit:
            super().learn_one(x, y, weight)
        elif self._play(x, y, weight)[1]:  # as `_step` does, whose call would slow a short row
            self.tend(x, y, weight)

    def predict(self, X: Array) -> Array:
        if self.panel.groups:
            return super().predict(X)
        return self._sweep(X, np.full(len(X), self.no_target), np.zeros(len(X)))[0]

    def _step(self, x: Array, y: Any, weight: float) -> Any:
        played, due = self._play(x, y, weight)
        if due:
            self.tend(x, y, weight)
        return played

    def _run(self, X: Array, y: Any, weights: Array) -> None:
        t = max(WARM_UP - self.rows, 0) if self.plain else len(X)
        super()._run(X[:t], y[:t], weights[:t])
        while t < len(X):
            t += self._sweep(X[t:], y[t:], weights[t:])[1] + 1
            if t <= len(X):
                self.tend(X[t - 1], y[t - 1], weights[t - 1])

    def tend(self, x: Array, y: Any, weight: float) -> None:
        rows = self.panel.tend(x, y, weight, self.rows)
        if rows is not None:
            self._replay(rows[:, 2:].copy(), rows[:, 0].astype(type(self.no_target)), rows[:, 1])

    def _replay(self, X: Array, y: Array, weights: Array) -> None:
        """Teach the first rows to fresh practical experts. The mixing weights carry on."""
        understudy = self._understudy(np.where(np.isin(self.roles, (CATEGORY, CYCLE)), 0.0, X), y)
        if self.panel.levels is not None:
            # The frame is to suit the level means, which only a rehearsal can give.
            understudy = self._understudy(self._rehearse(understudy, X, y, weights), y)
        self._rehearse(understudy, X, y, weights)
        self._take_over(understudy)
        self.poll.repeats = self.poll.repeats.enlarged(self.panel.rows_to_recognise)
        self._derive()

    def _rehearse(self, understudy: Self, X: Array, y: Array, weights: Array) -> Array:
        """Teach rows to a fresh learner, and return them as it encoded them."""
        understudy.state["tally"]["unit"], encoded = self.state["tally"]["unit"], []
        for row in zip(X, y.tolist(), weights.tolist(), strict=True):
            encoded.append(understudy._encoded(row[0]))
            understudy._play(*row)
        return np.array(encoded)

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

    @property
    def roles(self) -> Indices:
        levels = self.panel.levels
        return np.full(self.n_features, NUMBER) if levels is None else levels.roles["role"]

    def _with_roles(self, roles: Indices) -> Self:
        changed, anchors = roles != self.roles, self.anchors.copy()
        if not changed.any():
            return self
        # On such an axis every value counts as missing, so the certified experts see numbers only.
        anchors["axis"][changed] = (np.nan, 1.0)
        linear = self.panel.linear
        fresh = Levels(self.level_settings[linear.drifts], linear.n_classes)
        return self.replaced(
            panel=self.panel.with_roles(roles, fresh, self.rows > 0),
            anchors=anchors,
            lag=self.lag and self.lag.with_roles(roles, changed & (roles >= CLOCK)),
        )

    def newly_unique(self) -> list[int]:
        return [] if self.panel.levels is None else self.panel.levels.newly_unique()

    def _linear_weights(self, weights: Array) -> Array:
        """Share the practical experts' weights among the linear ones, on which the others build."""
        n = len(self.panel.linear.names())
        if len(weights) == n:
            return weights
        return weights[:n] + weights[n:].sum() * self.poll.weights_among(n, self.rate)

    def _without_levels(self, theta: Array) -> Array:
        """Move the average effect of each category and timestamp to the intercept."""
        if self.panel.levels is not None:
            theta[..., 0] += theta[..., 1:] @ self.panel.levels.roles["mean"]
            theta[..., 1:][..., self.roles != NUMBER] = 0.0
        return theta

    def importances(self) -> Array:
        theta, levels = np.atleast_2d(self._linear_coefficients())[:, 1:], self.panel.levels
        shares = (
            np.hypot.reduce(theta * deviations(self.panel.columns), axis=0, initial=0.0)
            / len(theta) ** 0.5
        )
        if levels is not None:
            weights, kept = self._level_weights(levels)
            shares = np.hypot(kept * shares, np.sqrt(levels.variances(weights)))
        shares /= shares.sum() or 1.0
        for group in self.panel.groups:
            shares = group.importances(shares) if isinstance(group, Neighbours) else shares
        return shares

    def _level_weights(self, levels: Levels) -> tuple[Array, Array]:
        """Return the level effects' weights, and the share of each slope that they keep."""
        first, n = len(self.panel.linear.names()), len(levels.names())
        weights = self.poll.weights[first : first + n]
        weights = (
            weights
            + self.poll.weights[first + n : len(self.panel.names())].sum()
            * (self.poll.weights_among(first + n, self.rate)[first:])
        )
        replaced = weights @ levels.settings[:n, 2]
        return weights, 1 - replaced * np.isin(self.roles, (CATEGORY, CYCLE))

    def contributions(self, x: Array) -> Array:
        theta, levels = np.atleast_2d(self._linear_coefficients())[:, 1:], self.panel.levels
        if levels is None:
            return 0 * theta
        gaps = np.nan_to_num(self._encoded(x) - levels.roles["mean"]) * (self.roles != NUMBER)
        weights, kept = self._level_weights(levels)
        return kept * theta * gaps + levels.effects(x, weights)
