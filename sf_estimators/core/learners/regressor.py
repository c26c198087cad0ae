"""The default adaptive VAW and A-KAAR: practical and certified experts, under the guard."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..columns.axis import ANCHOR, anchor_row, extended, locate, to_coordinates, to_user_units
from ..columns.frame import COLUMN, RANGE, fit_columns, note_moments, watch_row
from ..columns.gate import hold_in_box, screen_row, screened, widen_gate
from ..columns.rare import n_explaining, note_rare, rare_offset
from ..columns.repeats import Sighting, row_keys
from ..experts.group import Group, Row
from ..experts.ridge import RidgeExperts, ridge_forecasts
from ..experts.vaw import VAWExperts, vaw_forecasts
from ..mixtures.fast import RATE, fast_base, fast_mean
from ..mixtures.guard import GUARD, guarded_cost, guarded_forecast
from ..mixtures.scope import SCOPE, clarity, walled
from ..mixtures.votes import VOTE, new_votes
from ..runtime.compiler import Array, Entry, Records, borrowed, compiled
from ..runtime.saving import expect, record
from .bounds import (
    FAST_HAS_NO_PROOF,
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
from .poll import Poll, PollParts, score_numbers, sight
from .tally import TALLY, count_row, relative_weight

LEVEL_EFFECTS = {
    False: ((0.003, 0, 0), (0.03, 0, 0), (0.3, 0, 0), (1, 0, 1)),
    True: ((0.003, 1e-4, 0), (0.03, 1e-4, 0), (0.3, 0.01, 0), (1, 1e-4, 1)),
}
CERTIFIED_PENALTIES = np.array([2.0**-20, 2.0**-4, 2.0**4])

#: The target's place in the frame, and its weighted mean measured from the centre.
TARGET = record(column=COLUMN, mean=float, mass=float)
#: `minimum` is that of the first certified expert's ridge objective; NaN if it was not kept.
STATE = record(
    tally=TALLY, target=TARGET, guard=GUARD, scope=SCOPE, retired=np.int64, minimum=float
)


class Parts(NamedTuple):
    """The arrays that compiled code works on."""

    state: Records
    columns: Records
    settings: Array
    practical: Array
    poll: PollParts
    anchors: Records
    certified: Array
    log_dets: Array
    safe_votes: Records


@compiled
def _read_row(own: Parts, raw: Array, x: Array, y: float, weight: float, z: Array) -> Row:
    """Fill `z`. The row's target is y less the effects of rare columns."""
    target = own.state[0].target
    largest = screen_row(own.columns, target.column, x, z)
    y -= rare_offset(own.columns, z)
    usable = weight > 0 and abs(locate(target.column.axis, y)) <= largest
    usable = usable and not n_explaining(own.columns, target.column, z, y)
    gated = relative_weight(own.state[0].tally, weight) if usable else 0.0
    centre = y if math.isnan(target.column.axis.centre) else target.column.axis.centre
    caution = 1.0 if largest == RANGE else 1 / clarity(own.state[0].scope) ** 2
    seen, scale = sight(own.poll, raw, weight), target.column.axis.scale or abs(y - centre) or 1.0
    return Row(raw, z, y, gated, weight == 0, seen, centre, target.mean, caution, 0.0, scale)


@compiled
def _step_linear(own: Parts, row: Row, z: Array, weight: float, lazy: bool, out: Array) -> None:
    votes, caution = own.poll.votes[row.seen.ballot], row.caution
    ridge_forecasts(
        own.settings,
        own.practical,
        votes,
        lazy,
        caution,
        z,
        row.centre,
        row.mean,
        row.y,
        weight,
        out,
    )


@compiled
def _linear_forecast(own: Parts, row: Row, z: Array, weight: float, out: Array) -> float:
    lazy, votes = False, own.poll.votes[row.seen.ballot, : 2 * len(own.practical)]
    _step_linear(own, row, z, weight, lazy, out)
    return fast_base(own.state[0].scope, votes, out)


@compiled
def open_row(
    parts: Parts,
    raw: Array,
    x: Array,
    y: float,
    weight: float,
    z: Array,
    inside: Array,
    forecasts: Array,
    base: Array,
) -> tuple:
    """Step the linear experts, mix them into `base`, and return a `Row`'s numbers and its rise.

    If the row is beyond those learned, its rise is how much more the linear experts forecast for
    it than for the point `inside`. If not, it is NaN.
    """
    own = borrowed(parts)
    row = _read_row(own, raw, x, y, weight, z)
    rise = lift = math.nan
    for j in range(len(x)):
        is_level = x[j] != raw[j] and not math.isnan(x[j])
        inside[j + 1] = locate(own.columns[j].axis, 0.0) if is_level else z[j + 1]
        lift = 0.0 if inside[j + 1] != z[j + 1] else lift
    inside[0] = 1.0
    if lift == 0:
        lift = _linear_forecast(own, row, inside, 0 * weight, forecasts)
    if hold_in_box(own.columns, z, inside):
        rise = _linear_forecast(own, row, inside, 0 * weight, forecasts)
    base[0] = linear = _linear_forecast(own, row, z, row.weight, forecasts)
    rise, lift = linear - rise, 0.0 if math.isnan(lift) else linear - lift
    return row.y, row.weight, row.seen[:], row.centre, row.mean, row.caution, lift, row.scale, rise


@compiled
def step_certified(
    parts: Parts, x: Array, y: float, weight: float, row: Row, safe: Array, forecasts: Array
) -> bool:
    """Write the certified experts' forecasts to `safe`, and say if their proof goes on.

    They end `forecasts` too, with the offset and the caution of the practical ones.
    """
    own, (x, safe, forecasts) = borrowed(parts), borrowed((x, safe, forecasts))
    state, z, bold = own.state[0], np.empty(len(x) + 1), forecasts[len(forecasts) - len(safe) :]
    w = relative_weight(state.tally, weight)
    if len(safe) > 0 and not state.retired and anchor_row(own.anchors, x, z, w):
        origin, caution = state.guard.origin if state.tally.rows else y, row.caution
        rise = vaw_forecasts(own.certified, own.log_dets, z, origin, y, w, safe, bold)
        if w > 0:
            state.minimum += rise
        for e in range(len(safe)):
            lost = (safe[e] - origin) * (1 - caution) * bold[e] / (1 + caution * bold[e])
            bold[e] = safe[e] + lost - (y - row.y)
        return True
    centre = state.target.column.axis.centre
    for e in range(len(safe)):
        bold[e] = safe[e] = (y if math.isnan(centre) else centre) + state.target.mean
    return False


@compiled
def close_row(
    parts: Parts,
    x: Array,
    y: float,
    weight: float,
    row: Row,
    forecasts: Array,
    scored: Array,
    pace: float,
) -> tuple[float, bool]:
    """Step the certified experts, and mix. Return the forecast, and whether the panel is due."""
    own, (x, forecasts, scored) = borrowed(parts), borrowed((x, forecasts, scored))
    state, offset = own.state[0], rare_offset(own.columns, row.z)
    tally, target, scope = state.tally, state.target, state.scope
    safe = np.empty(len(own.certified))
    proven = step_certified(own, x, y, weight, row, safe, forecasts)
    mean = fast_mean(scope, own.poll.votes[row.seen.ballot], forecasts)
    w, wish = relative_weight(tally, weight), walled(scope, mean) + offset
    enforce = proven and not tally.uneven
    played = guarded_forecast(state.guard, own.safe_votes, safe, wish, y, w, enforce)
    if weight == 0:
        return played, False

    state.retired = not proven
    score_numbers(own.poll, scope, row.seen, row.z, scored, y, offset, row.weight, pace)
    if row.weight > 0:
        target.mass += row.weight
        target.mean += row.weight / target.mass * (row.y - row.centre - row.mean)
    note_moments(own.columns, row.z, tally.rows)
    note_rare(own.columns, target.column, row.z, row.y, row.y - mean, tally.rows)
    widen_gate(own.columns, target.column, x, row.y)
    due = watch_row(own.columns, x, tally.rows)
    count_row(tally, weight, (played - y) ** 2 / 2)
    return played, due


@compiled
def step(parts: Parts, x: Array, y: float, weight: float) -> tuple[float, bool]:
    """Take a row through a learner that has no groups."""
    own, n = borrowed(parts), len(x) + 1
    work = np.empty(n + own.poll.votes.shape[1])
    forecasts, row = work[n:], _read_row(own, x, x, y, weight, work[:n])
    _step_linear(own, row, row.z, row.weight, row.lazy, forecasts)
    return close_row(own, x, y, weight, row, forecasts, forecasts, 1.0)


@compiled
def run(parts: Parts, X: Array, y: Array, weights: Array, forecasts: Array) -> int:
    """Step through rows until the panel is due; return the last one's index, or else len(X)."""
    own, (X,) = borrowed(parts), borrowed((X,))
    for t in range(len(X)):
        forecasts[t], due = step(own, X[t], y[t], weights[t])
        if due:
            return t
    return len(X)


@compiled
def _base(state: Records, votes: Records, forecasts: Array, base: Array) -> None:
    base[0] = fast_base(state[0].scope, votes, forecasts)


BASE = Entry(_base)
OPEN, CERTIFIED, CLOSE, STEP, RUN = map(Entry, (open_row, step_certified, close_row, step, run))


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
        self._parts = Parts(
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
        return STEP.direct(self._parts, x, y, weight) if self._plain else self._lead(x, y, weight)

    def predict_one(self, x: Array) -> float:
        return (
            self._lead(x, 0.0, 0.0) if self.panel.groups else STEP.direct(self._parts, x, 0.0, 0.0)
        )[0]

    def _open(self, raw: Array, x: Array, y: float, weight: float, lazy: bool) -> tuple[Row, Array]:
        z, inside = np.empty(len(x) + 1), np.empty(len(x) + 1)
        forecasts, base = np.zeros(len(self.poll.first)), np.empty(1)
        y, w, seen, centre, mean, caution, lift, scale, rise = OPEN.direct(
            self._parts, raw, x, y, weight, z, inside, forecasts, base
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
        CERTIFIED.direct(self._parts, x, 0.0, 0.0, row, np.empty(len(self.safe_votes)), forecasts)
        return forecasts

    def _close(self, *arguments: Any) -> tuple[float, bool]:
        return CLOSE.direct(self._parts, *arguments)

    def _sweep(self, X: Array, y: Array, weights: Array) -> tuple[Array, int]:
        forecasts = np.empty(len(X))
        return forecasts, RUN.checked(self._parts, X, y, weights, forecasts)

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

    def interval(self, X: Array, coverage: float) -> tuple[Array, Array]:
        state, encoded = self.state[0], np.array([self._encoded(x) for x in X])
        Z = screened(self.panel.columns, state["target"]["column"], encoded)
        return self.poll.interval(state["scope"], row_keys(X), self.predict(X), coverage, Z)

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
