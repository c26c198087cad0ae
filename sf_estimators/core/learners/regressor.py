"""Adaptive VAW and A-KAAR as they run by default: practical and certified experts, under the guard.

A row goes through `open_row`, then through each group of experts, then through `close_row`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..columns.axis import ANCHOR, anchor_row, extended, to_coordinates, to_user_units
from ..columns.frame import COLUMN, RANGE, clipped_coordinates, fit_columns, watch_row
from ..columns.gate import screen_row, widen_gate
from ..columns.warm_up import WARM_UP
from ..experts.group import Group, Row
from ..experts.ridge import RidgeExperts, ridge_forecasts
from ..experts.vaw import VAWExperts, vaw_forecasts
from ..mixtures.guard import GUARD, guarded_cost, guarded_forecast
from ..mixtures.votes import VOTE, new_votes
from ..runtime.compiler import Array, Entry, Records, borrowed, compiled
from ..runtime.saving import expect, record
from .interface import FAST_HAS_NO_PROOF, OVERFLOWED, Regressor, named_weights
from .intervals import WINDOW, score_forecast
from .panel import Panel
from .tally import TALLY, relative_weight

CERTIFIED_PENALTIES = np.array([2.0**-20, 2.0**-4, 2.0**4])

#: The target's place in the frame, and its weighted mean measured from the centre.
TARGET = record(column=COLUMN, mean=float, mass=float)
STATE = record(tally=TALLY, target=TARGET, guard=GUARD, retired=np.int64)


class Parts(NamedTuple):
    """The arrays that compiled code works on."""

    state: Records
    errors: Array
    columns: Records
    settings: Array
    practical: Array
    votes: Records
    anchors: Records
    certified: Array
    log_dets: Array
    safe_votes: Records


@compiled
def open_row(
    parts: Parts, x: Array, y: float, weight: float, z: Array, forecasts: Array
) -> tuple[float, float, float]:
    """Fill `z`, and step the linear experts. Return the rest of a `Row`: weight, centre, mean."""
    own = borrowed(parts)
    target = own.state[0].target
    usable = screen_row(own.columns, target.column, x, y, z)
    gated = relative_weight(own.state[0].tally, weight) if usable else 0.0
    centre = y if math.isnan(target.column.axis.centre) else target.column.axis.centre
    mean = target.mean
    ridge_forecasts(own.settings, own.practical, own.votes, z, centre, mean, y, gated, forecasts)
    return gated, centre, mean


@compiled
def close_row(
    parts: Parts, x: Array, weight: float, row: Row, forecasts: Array
) -> tuple[float, bool]:
    """Step the certified experts, whose forecasts come last, and mix.

    Returns the forecast, and whether the panel is due to be tended.
    """
    own = borrowed(parts)
    z, y, gated, centre, mean = row
    state = own.state[0]
    tally, target, guard = state.tally, state.target, state.guard
    w, certified = relative_weight(tally, weight), forecasts[len(own.votes) - len(own.certified) :]

    proven = len(certified) > 0 and not state.retired and anchor_row(own.anchors, x, z, w)
    if proven:
        origin = guard.origin if tally.rows else y
        vaw_forecasts(own.certified, own.log_dets, z, origin, y, w, certified)
    else:
        for e in range(len(certified)):
            certified[e] = centre + mean
    enforce = proven and not tally.uneven
    played = guarded_forecast(guard, own.votes, own.safe_votes, forecasts, y, w, gated, enforce)
    if weight == 0:
        return played, False

    state.retired = not proven
    if gated > 0:
        target.mass += gated
        target.mean += gated / target.mass * (y - centre - mean)
    widen_gate(own.columns, target.column, x, y)
    due = watch_row(own.columns, x, tally.rows)
    score_forecast(tally, own.errors, weight, played - y)
    return played, due


@compiled
def step(parts: Parts, x: Array, y: float, weight: float) -> tuple[float, bool]:
    """Take a row through a learner that has no groups."""
    z, forecasts = np.empty(len(x) + 1), np.empty(len(parts.votes))
    gated, centre, mean = open_row(parts, x, y, weight, z, forecasts)
    return close_row(parts, x, weight, Row(z, y, gated, centre, mean), forecasts)


@compiled
def run(parts: Parts, X: Array, y: Array, weights: Array, forecasts: Array) -> int:
    """Step through rows until the panel is due; return the last one's index, or else len(X)."""
    own, (X,) = borrowed(parts), borrowed((X,))
    for t in range(len(X)):
        forecasts[t], due = step(own, X[t], y[t], weights[t])
        if due:
            return t
    return len(X)


OPEN, CLOSE, STEP, RUN = map(Entry, (open_row, close_row, step, run))


class MixedRegressor(Regressor):
    _derived = ("_parts", "fallible")

    def __init__(self, linear: RidgeExperts, groups: Sequence[Group], certify: bool) -> None:
        super().__init__(STATE)
        self.state["target"]["column"]["axis"]["centre"] = math.nan
        self.panel = Panel(linear, groups)
        self.anchors: Records = np.zeros(0, ANCHOR)
        self.certified = VAWExperts(CERTIFIED_PENALTIES[: None if certify else 0], 1)
        self.safe_votes = new_votes(np.ones(len(self.certified.penalties)))
        self.votes = new_votes(np.ones(len(self.panel.names()) + len(self.safe_votes)))
        self._derive()

    def _check(self) -> None:
        n, n_certified = self.n_features, len(self.certified.penalties)
        self.panel.check(n, 0)
        expect(self.state, 1, dtype=STATE)
        expect(self.errors, WINDOW)
        expect(self.anchors, n, dtype=ANCHOR)
        expect(self.certified.factors, n_certified, n + 1, n + 2)
        expect(self.safe_votes, n_certified, dtype=VOTE)
        expect(self.votes, len(self.panel.names()) + n_certified, dtype=VOTE)

    def _derive(self) -> None:
        self.fallible = any(group.fallible for group in self.panel.groups)
        self._parts = Parts(
            self.state,
            self.errors,
            self.panel.columns,
            self.panel.linear.settings,
            self.panel.linear.factors,
            self.votes,
            self.anchors,
            self.certified.factors,
            self.certified.log_dets,
            self.safe_votes,
        )

    def _play(self, x: Array, y: float, weight: float) -> tuple[float, bool]:
        if not self.panel.groups:
            return STEP.direct(self._parts, x, y, weight)
        if weight > 0:
            self.check_room(x)
        z, forecasts = np.empty(len(x) + 1), np.zeros(len(self.votes))
        row = Row(z, y, *OPEN.direct(self._parts, x, y, weight, z, forecasts))
        self.panel.step_groups(row, self.votes, forecasts)
        return CLOSE.direct(self._parts, x, weight, row, forecasts)

    def predict_one(self, x: Array) -> float:
        return self._play(x, 0.0, 0.0)[0]

    def _step(self, x: Array, y: float, weight: float) -> float:
        played, due = self._play(x, y, weight)
        if due:
            self._tend(x, y, weight)
        return played

    def _tend(self, x: Array, y: float, weight: float) -> None:
        rows = self.panel.tend(x, y, weight, self.rows)
        if rows is not None:
            self._replay(rows[:, 2:], rows[:, 0], rows[:, 1])

    def _replay(self, X: Array, y: Array, weights: Array) -> None:
        """Teach the first rows to fresh practical experts. The mixing weights carry on."""
        understudy = MixedRegressor(self.panel.linear, self.panel.groups, certify=False)
        understudy.state["target"]["column"] = column = fit_columns(y[:, None])
        understudy.panel = self.panel.restarted(
            X, clipped_coordinates(column, y[:, None]), self.rows
        )
        understudy._derive()
        for row in zip(X, y.tolist(), weights.tolist(), strict=True):
            understudy._play(*row)

        self.state["target"] = target = understudy.state["target"]
        # One wild target among the first would otherwise dull the fast mixture for long.
        scale, fast = target["column"]["axis"]["scale"][0], self.state["guard"]["fast"]
        if 0 < scale < fast["spread"][0] / RANGE:
            fast["spread"] = scale
        self.panel = understudy.panel
        self._derive()

    def learn(self, X: Array, y: Array, weights: Array) -> None:
        t = len(X) if self.panel.groups else max(WARM_UP - self.rows, 0)
        super().learn(X[:t], y[:t], weights[:t])
        while t < len(X):
            t += RUN.checked(self._parts, X[t:], y[t:], weights[t:], np.empty(len(X) - t)) + 1
            if t <= len(X):
                self._tend(X[t - 1], y[t - 1], weights[t - 1])

    def predict(self, X: Array) -> Array:
        if self.panel.groups:
            return super().predict(X)
        forecasts, zeros = np.empty(len(X)), np.zeros(len(X))
        RUN.checked(self._parts, X, zeros, zeros, forecasts)
        return forecasts

    def check_room(self, X: Array) -> None:
        self.panel.check_room(X)

    def _widened(self, n_features: int) -> Self:
        return self.replaced(
            panel=self.panel.resized(n_features, 0, self.rows > 0),
            anchors=extended(self.anchors, n_features, self.rows > 0),
            certified=self.certified.widened(n_features + 1),
        )

    def expert_weights(self) -> dict[str, float]:
        return named_weights(self.panel.names() + self.certified.names(), self.votes["weight"])

    def coefficients(self) -> Array:
        if self.rows == 0:
            return np.zeros(self.n_features + 1)
        state, weights = self.state[0], self.votes["weight"]
        paired = weights[: 2 * len(self.panel.linear.factors)].reshape(-1, 2).sum(axis=1)
        theta = paired @ self.panel.linear.coefficients()
        theta[0] += paired.sum() * state["target"]["column"]["axis"]["centre"]
        total, mass = to_user_units(self.panel.columns["axis"], theta), paired.sum()
        if not state["retired"]:
            certified = weights[len(weights) - len(self.safe_votes) :]
            theta = self.certified.mean_coefficients(certified)
            theta[0] += certified.sum() * state["guard"]["origin"]
            total, mass = total + to_user_units(self.anchors["axis"], theta), mass + certified.sum()
        return total / (mass or 1.0)

    @np.errstate(over="ignore", invalid="ignore")
    def regret_bound(self, coef: Array, intercept: float) -> float:
        retired = OVERFLOWED if self.state["retired"][0] else None
        self._require_proof(retired if len(self.safe_votes) else FAST_HAS_NO_PROOF)
        if self.rows == 0:
            return 0.0
        guard = self.state[0]["guard"]
        theta = to_coordinates(self.anchors["axis"], coef, intercept - guard["origin"])
        bounds = self.certified.bounds(math.hypot(*theta), guard["radius"])
        return float((bounds + guarded_cost(guard, self.safe_votes)).min())
