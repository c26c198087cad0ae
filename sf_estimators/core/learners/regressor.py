"""Adaptive VAW as it runs by default: practical and certified experts, mixed under the guard."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Self

import numpy as np

from ..columns.axis import ANCHOR, anchor_row, extended, to_coordinates, to_user_units
from ..columns.frame import COLUMN, RANGE, Frame, Move, fit_columns, watch_row
from ..columns.gate import screen_row, widen_gate
from ..experts.ridge import RidgeExperts, ridge_forecasts
from ..experts.vaw import VAWExperts, vaw_forecasts
from ..mixtures.guard import GUARD, guarded_cost, guarded_forecast
from ..mixtures.votes import new_votes
from ..runtime.compiler import Array, Records, borrowed, compiled, entry_point
from ..runtime.saving import record
from .interface import Regressor, named_weights
from .intervals import score_forecast
from .tally import TALLY, relative_weight
from .warm_up import FAST_HAS_NO_PROOF, FramedLearner

#: The practical experts, as (memory, penalty).
DRIFTING = ((1.0, 2.0), (0.998, 2.0**-6), (0.97, 1.0), (0.6, 4.0))
STATIONARY = ((1.0, 2.0**-5), (1.0, 2.0), (1.0, 2.0**5))
CERTIFIED_PENALTIES = (2.0**-20, 2.0**-4, 2.0**4)

#: The target's place in the frame, and its weighted mean measured from the centre.
TARGET = record(column=COLUMN, mean=float, mass=float)
STATE = record(tally=TALLY, target=TARGET, guard=GUARD, retired=np.int64)

NO_FORECASTS = np.zeros(0)


@compiled
def practical_row(
    state: Records, columns: Records, x: Array, y: float, weight: float, z: Array
) -> tuple[float, float, float]:
    """Fill `z` for the practical experts; return their row weight, target centre and mean."""
    target = state[0].target
    usable = screen_row(columns, target.column, x, y, z)
    centre = target.column.axis.centre
    w = relative_weight(state[0].tally, weight) if usable else 0.0
    return w, (y if math.isnan(centre) else centre), target.mean


@compiled
def step(parts: tuple, extra: Array, x: Array, y: float, weight: float) -> tuple[float, bool]:
    """Forecast a row, and learn it if `weight` is positive.

    Forecasts are ordered as `votes` is: practical, then `extra` ones, then certified.
    Also returns whether the frame is due for a review.
    """
    state, errors, columns, settings, practical, votes = borrowed(parts[:6])
    anchors, certified, log_dets, safe_votes = borrowed(parts[6:])
    tally, target, guard = state[0].tally, state[0].target, state[0].guard
    z, forecasts = np.empty(len(x) + 1), np.empty(len(votes))
    first_certified = len(votes) - len(certified)

    w = relative_weight(tally, weight)
    gated, centre, mean = practical_row(state, columns, x, y, weight, z)
    ridge_forecasts(settings, practical, votes, z, centre, mean, y, gated, forecasts)
    for e in range(len(extra)):
        forecasts[2 * len(practical) + e] = extra[e]

    proven = len(certified) > 0 and not state[0].retired and anchor_row(anchors, x, z, w)
    if proven:
        origin = guard.origin if tally.rows else y
        vaw_forecasts(certified, log_dets, z, origin, y, w, forecasts[first_certified:])
    else:
        for e in range(first_certified, len(votes)):
            forecasts[e] = centre + mean
    enforce = proven and not tally.uneven
    played = guarded_forecast(guard, votes, safe_votes, forecasts, y, w, gated, enforce)
    if weight == 0:
        return played, False

    state[0].retired = not proven
    if gated > 0:
        target.mass += gated
        target.mean += gated / target.mass * (y - centre - mean)
    widen_gate(columns, target.column, x, y)
    due = watch_row(columns, x, tally.rows)
    score_forecast(tally, errors, weight, played - y)
    return played, due


@compiled
def run(parts: tuple, X: Array, y: Array, weights: Array, forecasts: Array) -> int:
    """Step through rows until the frame is due for a review; return how many were done."""
    (X,) = borrowed((X,))
    extra = X[0, :0]
    for t in range(len(X)):
        forecasts[t], due = step(parts, extra, X[t], y[t], weights[t])
        if due:
            return t + 1
    return len(X)


@cache
def _direct_step() -> Callable[..., tuple[float, bool]]:
    parts = LinearRegressor(True, True, None)._parts
    return entry_point(step, parts, NO_FORECASTS, NO_FORECASTS, 0.0, 0.0)


def _certified_experts(penalties: Sequence[float]) -> VAWExperts:
    return VAWExperts(np.array(penalties), np.ones(len(penalties))).widened(1)


class LinearRegressor(FramedLearner, Regressor):
    _derived = ("_parts",)

    def __init__(self, certify: bool, drift: bool, alpha: float | None, n_extra: int = 0) -> None:
        Regressor.__init__(self, STATE)
        self.state["target"]["column"]["axis"]["centre"] = math.nan
        self.frame = Frame()
        settings = [*(DRIFTING if drift else STATIONARY), *([(1.0, alpha)] if alpha else [])]
        self.practical = RidgeExperts(settings)
        self.anchors: Records = np.zeros(0, ANCHOR)
        self.certified = _certified_experts(CERTIFIED_PENALTIES if certify else ())
        self.unproven = None if certify else FAST_HAS_NO_PROOF
        self.votes = new_votes(np.ones(2 * len(settings) + n_extra + len(self.certified.votes)))
        self._derive()

    def _derive(self) -> None:
        practical, certified = self.practical, self.certified
        self._parts = (
            self.state,
            self.errors,
            self.frame.columns,
            practical.settings,
            practical.factors,
            self.votes,
            self.anchors,
            certified.factors,
            certified.log_dets,
            certified.votes,
        )

    def _step(
        self, x: Array, y: float, weight: float, extra: Array = NO_FORECASTS
    ) -> tuple[float, bool]:
        return _direct_step()(self._parts, extra, x, y, weight)

    def _run(self, X: Array, y: Array, weights: Array) -> int:
        return run(self._parts, X, y, weights, np.empty(len(X)))

    def predict_one(self, x: Array) -> float:
        return self._step(x, 0.0, 0.0)[0]

    def predict(self, X: Array) -> Array:
        forecasts, zeros = np.empty(len(X)), np.zeros(len(X))
        run(self._parts, X, zeros, zeros, forecasts)
        return forecasts

    def _widened(self, n_features: int) -> Self:
        return self.replaced(
            frame=self.frame.widened(n_features, self.rows > 0),
            practical=self.practical.widened(n_features + 1),
            anchors=extended(self.anchors, n_features, self.rows > 0),
            certified=self.certified.widened(n_features + 1),
        )

    def _understudy(self, columns: Records, X: Array, y: Array) -> Self:
        state = np.zeros(1, STATE)
        state["target"]["column"] = fit_columns(y[:, None])
        return self.replaced(
            state=state,
            errors=np.zeros_like(self.errors),
            frame=self.frame.replaced(columns=columns),
            practical=RidgeExperts(self.practical.settings.tolist()).widened(self.n_features + 1),
            certified=_certified_experts(()),
            votes=new_votes(np.ones(len(self.votes) - len(self.certified.votes))),
        )

    def _adopt(self, understudy: Self) -> None:
        self.state["target"] = target = understudy.state["target"]
        # One wild target among the first would otherwise dull the fast mixture for long.
        scale, fast = target["column"]["axis"]["scale"][0], self.state["guard"]["fast"]
        if 0 < scale < fast["spread"][0] / RANGE:
            fast["spread"] = scale
        self.frame, self.practical = understudy.frame, understudy.practical
        self._derive()

    def _follow(self, move: Move) -> None:
        self.practical.follow(move)

    def _expert_names(self) -> list[str]:
        return self.practical.names()

    def expert_weights(self) -> dict[str, float]:
        return named_weights(self._expert_names() + self.certified.names(), self.votes["weight"])

    def coefficients(self) -> Array:
        if self.rows == 0:
            return np.zeros(self.n_features + 1)
        state, weights = self.state[0], self.votes["weight"]
        paired = weights[: 2 * len(self.practical.factors)].reshape(-1, 2).sum(axis=1)
        theta = paired @ self.practical.coefficients()
        theta[0] += paired.sum() * state["target"]["column"]["axis"]["centre"]
        total, mass = to_user_units(self.frame.columns["axis"], theta), paired.sum()
        if not state["retired"]:
            certified = weights[len(weights) - len(self.certified.votes) :]
            theta = self.certified.mean_coefficients(certified)
            theta[0] += certified.sum() * state["guard"]["origin"]
            total, mass = total + to_user_units(self.anchors["axis"], theta), mass + certified.sum()
        return total / (mass or 1.0)

    @np.errstate(over="ignore", invalid="ignore")
    def regret_bound(self, coef: Array, intercept: float) -> float:
        self._require_proof()
        if self.rows == 0:
            return 0.0
        guard = self.state[0]["guard"]
        theta = to_coordinates(self.anchors["axis"], coef, intercept - guard["origin"])
        bounds = self.certified.bounds(math.hypot(*theta), guard["radius"])
        return float((bounds + guarded_cost(guard, self.certified.votes)).min())
