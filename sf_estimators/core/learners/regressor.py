"""The default adaptive VAW and A-KAAR: practical and certified experts, under the guard."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..columns.axis import ANCHOR, extended, to_coordinates, to_user_units
from ..columns.frame import RANGE, fit_columns
from ..columns.gate import screened
from ..columns.repeats import Sighting, row_keys
from ..experts.group import Group, Row
from ..experts.ridge import RidgeExperts
from ..experts.vaw import VAWExperts
from ..mixtures.fast import RATE
from ..mixtures.guard import guarded_cost
from ..mixtures.votes import VOTE, new_votes
from ..runtime.compiler import Array, Records
from ..runtime.saving import expect
from .bounds import (
    FAST_HAS_NO_PROOF,
    MERGED,
    OVERFLOWED,
    UNEVEN,
    UnknownRegretError,
    despite_rounding,
    frame_rounding,
)
from .hindsight import least_squares_loss
from .interface import Regressor, named_weights
from .mixed import Mixed
from .panel import Panel
from .poll import Poll
from .regression_step import BASE, CERTIFIED, CLOSE, OPEN, RUN, STATE, STEP, Parts

LEVEL_EFFECTS = {
    False: ((0.003, 0, 0), (0.03, 0, 0), (0.3, 0, 0), (1, 0, 1)),
    True: ((0.003, 1e-4, 0), (0.03, 1e-4, 0), (0.3, 0.01, 0), (1, 1e-4, 1)),
}
CERTIFIED_PENALTIES = np.array([2.0**-20, 2.0**-4, 2.0**4])


class MixedRegressor(Mixed, Regressor):
    level_settings, rate = LEVEL_EFFECTS, RATE

    def __init__(self, linear: RidgeExperts, groups: Sequence[Group], certify: bool) -> None:
        self.state = np.zeros(1, STATE)
        self.state["target"]["column"]["axis"]["centre"] = math.nan
        self.panel = Panel(linear, groups)
        self.anchors: Records = np.zeros(0, ANCHOR)
        self.certified = VAWExperts(CERTIFIED_PENALTIES[: None if certify else 0], 1)
        self.safe_votes = new_votes(np.ones(len(self.certified.penalties)))
        self.poll = Poll(len(self.panel.names()) + len(self.safe_votes))
        self._derive()

    def _check(self) -> None:
        super()._check()
        n, n_certified = self.n_features, len(self.certified.penalties)
        self.panel.check(n, 0)
        self.poll.check(len(self.panel.names()) + n_certified, n_features=n)
        expect(self.state, 1, dtype=STATE)
        expect(self.anchors, n, dtype=ANCHOR)
        expect(self.certified.factors, n_certified, n + 1, n + 2)
        expect(self.safe_votes, n_certified, dtype=VOTE)

    def _derive(self) -> None:
        super()._derive()
        self.parts = Parts(
            self.state,
            self.panel.columns,
            self.panel.linear.settings,
            self.panel.linear.factors,
            self.poll.parts,
            self.anchors,
            self.certified.factors,
            self.certified.log_dets,
            self.safe_votes,
        )

    def _play(self, x: Array, y: float, weight: float) -> tuple[float, bool]:
        return STEP.direct(self.parts, x, y, weight) if self.plain else self._lead(x, y, weight)

    def predict_one(self, x: Array) -> float:
        return (
            self._lead(x, 0.0, 0.0) if self.panel.groups else STEP.direct(self.parts, x, 0.0, 0.0)
        )[0]

    def _open(self, raw: Array, x: Array, y: float, weight: float, lazy: bool) -> tuple[Row, Array]:
        z, inside = np.empty(len(x) + 1), np.empty(len(x) + 1)
        forecasts, base = np.zeros(len(self.poll.first)), np.empty(1)
        y, w, seen, centre, mean, caution, lift, scale, rise = OPEN.direct(
            self.parts, raw, x, y, weight, z, inside, forecasts, base
        )
        # The constructors of named tuples run Python code, which is slow beside a short row.
        seen = tuple.__new__(Sighting, seen)
        row = tuple.__new__(Row, (raw, z, y, w, lazy, seen, centre, mean, caution, lift, scale))
        votes = self.poll.votes[seen.ballot]
        if math.isnan(rise):
            self.panel.step_groups(row, votes, forecasts, self._base, base)
            return row, forecasts
        # Groups fade to the mean far from their rows, so the linear experts carry the trend.
        held = forecasts - rise
        self.panel.step_groups(row._replace(z=inside, weight=0.0), votes, held, self._base)
        if w > 0:
            self.panel.step_groups(row, votes, forecasts, self._base)
        first = 2 * len(self.panel.linear.factors)
        forecasts[first:] = held[first:] + rise
        return row, forecasts

    def _base(self, votes: Records, forecasts: Array) -> Array:
        base = np.empty(1)
        BASE.direct(self.state, votes, forecasts, base)
        return base

    def _late_forecasts(self, raw: Array) -> Array:
        x = self._encoded(raw)
        row, forecasts = self._open(raw, x, 0.0, 0.0, False)
        CERTIFIED.direct(self.parts, x, row, forecasts)
        return forecasts

    def _close(self, *arguments: Any) -> tuple[float, bool]:
        return CLOSE.direct(self.parts, *arguments)

    def _sweep(self, X: Array, y: Array, weights: Array) -> tuple[Array, int]:
        forecasts = np.empty(len(X))
        return forecasts, RUN.checked(self.parts, X, y, weights, forecasts)

    def _understudy(self, X: Array, y: Array) -> Self:
        fresh, column = (
            type(self)(self.panel.linear, self.panel.groups, False),
            fit_columns(y[:, None]),
        )
        fresh.state["target"]["column"] = column
        poll = fresh.poll.widened(self.n_features)
        return fresh.replaced(panel=self.panel.restarted(X, self.rows), poll=poll)

    def _take_over(self, understudy: Self) -> None:
        super()._take_over(understudy)
        self.state["target"] = target = understudy.state["target"]
        # One wild target among the first would otherwise dull the fast mixture for long.
        scale, spreads = target["column"]["axis"]["scale"][0], self.poll.ballots["spread"]
        spreads[(scale > 0) & (scale < spreads / RANGE)] = scale

    def _rescale(self, factor: float) -> None:
        super()._rescale(factor)
        self.certified.rescale(factor)
        self.state["target"]["mass"] *= factor

    def interval(self, X: Array, forecasts: Array, coverage: float) -> tuple[Array, Array]:
        state = self.state[0]
        Z = screened(self.panel.columns, state["target"]["column"], self.encoded_rows(X))
        pace = self.lag.pace if self.lag else 1.0
        return self.poll.interval(state["scope"], row_keys(X), forecasts, coverage, Z, pace)

    def _widened(self, n_features: int) -> Self:
        return self.replaced(
            panel=self.panel.resized(n_features, 0, self.rows > 0),
            anchors=extended(self.anchors, n_features, self.rows > 0),
            certified=self.certified.widened(n_features + 1),
            poll=self.poll.widened(n_features),
        )

    def expert_weights(self) -> dict[str, float]:
        return named_weights(self.panel.names() + self.certified.names(), self.poll.weights)

    def coefficients(self) -> Array:
        return self._without_levels(self._linear_coefficients())

    def _linear_coefficients(self) -> Array:
        if self.rows == 0:
            return np.zeros(self.n_features + 1)
        state, weights = self.state[0], self.poll.weights
        paired = self._linear_weights(weights[: len(self.panel.names())]).reshape(-1, 2).sum(axis=1)
        theta = paired @ self.panel.linear.coefficients()
        theta[0] += paired.sum() * state["target"]["column"]["axis"]["centre"]
        theta[1:] += paired.sum() * self.panel.columns["effect"]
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
        shift = float(self.certified.rounding(self.rows) @ np.abs(theta))
        shift += math.sqrt(self.rows) * frame_rounding(self.anchors, coef, intercept)
        bounds += guarded_cost(guard, self.safe_votes)
        return despite_rounding(self.cumulative_loss, bounds, shift)

    @np.errstate(over="ignore", invalid="ignore")
    def regret(self) -> float:
        state, experts = self.state[0], self.certified
        for obstacle, reason in (
            (state["tally"]["merged"], MERGED),
            (not len(self.safe_votes), FAST_HAS_NO_PROOF),
            (state["tally"]["uneven"], UNEVEN),
            (state["retired"], OVERFLOWED),
            (
                math.isnan(state["minimum"]),
                "the model was saved by a release that did not track it",
            ),
        ):
            if obstacle:
                raise UnknownRegretError(reason)
        scales = self.anchors["axis"]["scale"], self.panel.columns["axis"]["scale"]
        ridge = experts.factors[0], experts.penalties[0], float(state["minimum"])
        return self.cumulative_loss - least_squares_loss(*ridge, *scales)
