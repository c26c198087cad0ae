"""The default adaptive and kernel logistic regression: practical and certified experts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..columns.axis import (
    ANCHOR,
    NUDGE,
    anchor_row,
    extended,
    locate,
    to_coordinates,
    to_user_units,
)
from ..columns.frame import RANGE, note_moments, watch_row
from ..columns.repeats import Sighting
from ..experts.filter_step import filter_forecasts
from ..experts.filters import FilterExperts
from ..experts.folklore import FolkloreExperts, folklore_step, raise_penalty, workspace
from ..experts.group import Group, Row
from ..mixtures.bayes import bayes_base, bayes_mean, score_bayes
from ..mixtures.votes import VOTE, new_votes
from ..runtime.compiler import Array, Entry, Indices, Records, borrowed, compiled, compiled_stage
from ..runtime.saving import expect, record
from .bounds import EPSILON, FAST_HAS_NO_PROOF, OVERFLOWED, add_tangent, frame_rounding, least
from .interface import Classifier, named_weights
from .mixed import Mixed
from .panel import Panel
from .poll import Poll, PollParts, score_classes, sight
from .tally import TALLY, count_row, relative_weight

LEVEL_EFFECTS = {
    False: ((0.01, 0, 0), (0.1, 0, 0), (1, 0, 0)),
    True: ((0.01, 1e-4, 0), (0.1, 1e-4, 0), (1, 1e-4, 0), (1, 0.01, 0)),
}
REACHES = np.array([8.0, 40.0, 256.0])
#: The prior weight of each certified expert, beside 1 for all the practical ones together.
CERTIFIED_PRIOR = 0.025
#: A certified expert below this weight is not evaluated for a mere prediction.
NEGLIGIBLE = (1 + NUDGE) * 1e-7
#: The most (classes - 1) * (features + 1) for which certified experts run.
MOST_CERTIFIED = 256

STATE = record(tally=TALLY, retired=np.int64)


class Parts(NamedTuple):
    """The arrays that compiled code works on."""

    state: Records
    columns: Records
    settings: Array
    means: Array
    covariances: Array
    temperings: Array
    #: Mixes the practical experts.
    poll: PollParts
    anchors: Records
    experts: Records
    factors: Array
    sizes: Array
    #: Mixes that result with the certified experts.
    top_votes: Records
    tangents: Array


@compiled
def place(columns: Records, x: Array, z: Array) -> None:
    z[0] = 1.0
    for j in range(len(x)):
        z[j + 1] = locate(columns[j].axis, x[j])


@compiled
def open_row(
    parts: Parts, raw: Array, x: Array, y: int, weight: float, z: Array, forecasts: Array
) -> tuple:
    """Fill `z`, and step the linear experts. Return the row's weight and its sighting."""
    own, (x, z, forecasts) = borrowed(parts), borrowed((x, z, forecasts))
    place(own.columns, x, z)
    w = relative_weight(own.state[0].tally, weight)
    filter_forecasts(own.settings, own.means, own.covariances, own.temperings, z, y, w, forecasts)
    return w, sight(own.poll, raw, weight)[:]


@compiled
def _certified_forecasts(
    experts: Records,
    factors: Array,
    sizes: Array,
    votes: Records,
    z: Array,
    y: int,
    weight: float,
    forecasts: Array,
) -> None:
    """Write the certified experts' forecasts, after raising the penalties that the row outgrows.

    Column j's penalty is in proportion to `sizes[j]`, which keeps sum(z^2 / sizes) near 4 or less.
    """
    z, forecasts = borrowed((z, forecasts))
    n_classes = forecasts.shape[1]
    extra, work = np.zeros(len(z)), workspace(n_classes, factors.shape[1])
    active, raised = 0, False
    for j in range(len(z)):
        active += z[j] != 0
    for j in range(len(z)):
        wanted = active * z[j] * z[j]
        if wanted > RANGE / 2 * sizes[j]:
            extra[j], raised = wanted - sizes[j], True
            if weight > 0:
                sizes[j] = wanted

    for e in range(len(experts)):
        if weight == 0 and votes[e].weight < NEGLIGIBLE:
            continue
        factor = factors[e].copy() if raised and weight == 0 else factors[e]
        expert = experts[e]
        rise = raise_penalty(factor, n_classes, extra, expert.penalty) if raised else 0.0
        rise += folklore_step(factor, expert.reach, z, y, weight, forecasts[e], work)
        if weight > 0:
            expert.gap -= rise


@compiled_stage
def play(
    own: Parts, x: Array, y: int, w: float, ballot: int, forecasts: Array, work: tuple
) -> bool:
    """Step the certified experts, and say if their proof goes on.

    `forecasts` has a row for each practical expert, and then room for `top_votes`. `work` is room
    for the anchored row, and for the mixture.
    """
    (z, p), votes, top_votes, everyone = work, own.poll.votes[ballot], own.top_votes, 0.0
    top = forecasts[len(votes) :]
    bayes_mean(votes, forecasts, everyone, p)
    proven = len(own.tangents) > 0 and not own.state[0].retired and anchor_row(own.anchors, x, z, w)
    if proven and len(own.experts) > 0:
        for k in range(len(p)):
            top[0, k] = p[k]
        # A prediction skips even the set-up when no certified expert would be read.
        if w > 0 or top_votes[0].weight < 1 - NEGLIGIBLE / 2:
            rest = top_votes[1:]
            _certified_forecasts(own.experts, own.factors, own.sizes, rest, z, y, w, top[1:])
        bayes_mean(top_votes, top, NEGLIGIBLE, p)
    return proven


@compiled_stage
def watch(columns: Records, x: Array, z: Array, rows: int) -> bool:
    """Show the columns a row that follows `rows` others, and say if the panel is due."""
    note_moments(columns, z, rows)
    return watch_row(columns, x, rows)


@compiled_stage
def mix_row(
    own: Parts,
    x: Array,
    y: int,
    weight: float,
    row: Row,
    forecasts: Array,
    scored: Array,
    pace: float,
    p: Array,
) -> None:
    """Fill `p` with the mixture, and score the experts. This overwrites the row's coordinates."""
    w, state = row.weight, own.state[0]
    proven = play(own, x, y, w, row.seen.ballot, forecasts, (row.z, p))
    if weight == 0:
        return
    if proven:
        add_tangent(own.tangents, row.z, p, y)
        if len(own.experts) > 0:
            score_bayes(own.top_votes, forecasts[own.poll.votes.shape[1] :], y, w)
    score_classes(own.poll, row.seen, scored, y, w, pace, len(own.means))
    count_row(state.tally, weight, -math.log(p[y]))
    state.retired = not proven or state.tally.uneven  # they are only there for the proof


@compiled
def close_row(
    parts: Parts,
    x: Array,
    y: int,
    weight: float,
    row: Row,
    forecasts: Array,
    scored: Array,
    pace: float,
    p: Array,
) -> bool:
    """Finish a row after the practical experts, and say if the panel is due."""
    own, (x, forecasts, scored, p) = borrowed(parts), borrowed((x, forecasts, scored, p))
    due = weight > 0 and watch(own.columns, x, row.z, own.state[0].tally.rows)
    mix_row(own, x, y, weight, row, forecasts, scored, pace, p)
    return due


@compiled
def step(parts: Parts, x: Array, y: int, weight: float, p: Array) -> bool:
    """Take a row through a learner that has no groups."""
    n_forecasts = len(parts.poll.first) + len(parts.top_votes)
    z, forecasts = np.empty(len(x) + 1), np.empty((n_forecasts, len(p)))
    w, seen = open_row(parts, x, x, y, weight, z, forecasts)
    row = Row(x, z, y, w, weight == 0, Sighting(*seen), 0.0, 0.0, 1.0, 0.0, 1.0)
    return close_row(parts, x, y, weight, row, forecasts, forecasts, 1.0, p)


@compiled
def run(parts: Parts, X: Array, y: Indices, weights: Array, P: Array) -> int:
    """Step through rows until the panel is due; return the last one's index, or else len(X)."""
    own, (X, P) = borrowed(parts), borrowed((X, P))
    for t in range(len(X)):
        if step(own, X[t], y[t], weights[t], P[t]):
            return t
    return len(X)


BASE, OPEN, CLOSE, STEP, RUN = map(Entry, (bayes_base, open_row, close_row, step, run))


class MixedClassifier(Mixed, Classifier):
    level_settings, rate = LEVEL_EFFECTS, 1.0

    def __init__(self, linear: FilterExperts, groups: Sequence[Group], certify: bool) -> None:
        self.state = np.zeros(1, STATE)
        self.panel = Panel(linear, groups)
        self.poll = Poll(len(self.panel.names()), linear.n_classes)
        self.anchors: Records = np.zeros(0, ANCHOR)
        #: The sum of `add_tangent` over the scored rows. It is empty if there is to be no bound.
        self.tangents = np.zeros((linear.n_classes * certify, 2))
        self._start_certified(linear.n_classes, 1)

    def _reaches(self, n_classes: int, n: int) -> Array:
        return REACHES[
            : None if len(self.tangents) and (n_classes - 1) * n <= MOST_CERTIFIED else 0
        ]

    def _start_certified(self, n_classes: int, n: int) -> None:
        reaches = self._reaches(n_classes, n)
        self.certified = FolkloreExperts(reaches, 1 / reaches, n_classes, n)
        self.sizes = np.ones(n)
        self.top_votes = new_votes(np.append(1.0, np.full(len(reaches), CERTIFIED_PRIOR)))
        self._derive()

    def _check(self) -> None:
        super()._check()
        n, n_certified = self.n_features, len(self._reaches(self.n_classes, self.n_features + 1))
        expect(self.tangents, self.n_classes if len(self.tangents) else 0, n + 2)
        self.panel.check(n, self.n_classes)
        self.certified.check(n_certified, self.n_classes, n + 1)
        expect(self.state, 1, dtype=STATE)
        expect(self.anchors, n, dtype=ANCHOR)
        expect(self.sizes, n + 1)
        self.poll.check(len(self.panel.names()), self.n_classes)
        expect(self.top_votes, 1 + n_certified, dtype=VOTE)

    def _derive(self) -> None:
        super()._derive()
        self.parts = Parts(
            self.state,
            self.panel.columns,
            self.panel.linear.settings,
            self.panel.linear.means,
            self.panel.linear.covariances,
            self.panel.linear.temperings,
            self.poll.parts,
            self.anchors,
            self.certified.experts,
            self.certified.factors,
            self.sizes,
            self.top_votes,
            self.tangents,
        )

    def _play(self, x: Array, y: int, weight: float) -> tuple[Array, bool]:
        if not self.plain:
            return self._lead(x, y, weight)
        p = np.empty(self.certified.n_classes)
        return p, STEP.direct(self.parts, x, y, weight, p)

    def _open(self, raw: Array, x: Array, y: int, weight: float, lazy: bool) -> tuple[Row, Array]:
        z, (n, n_classes) = np.empty(len(x) + 1), self.poll.first.shape
        forecasts = np.zeros((n + len(self.top_votes), n_classes))
        w, seen = OPEN.direct(self.parts, raw, x, y, weight, z, forecasts)
        row = Row(raw, z, y, w, lazy, Sighting(*seen))
        self.panel.step_groups(row, self.poll.votes[row.seen.ballot], forecasts, self._base)
        return row, forecasts

    def _base(self, votes: Records, forecasts: Array) -> Array:
        p = np.empty(forecasts.shape[1])
        BASE.direct(votes, forecasts, p)
        return p

    def _close(self, *arguments: Any) -> tuple[Array, bool]:
        p = np.empty(self.certified.n_classes)
        return p, CLOSE.direct(self.parts, *arguments, p)

    def _sweep(self, X: Array, y: Indices, weights: Array) -> tuple[Array, int]:
        P = np.empty((len(X), self.n_classes))
        return P, RUN.checked(self.parts, X, y, weights, P)

    def _twin(self) -> Self:
        return type(self)(self.panel.linear, self.panel.copy().groups, certify=False)

    def _understudy(self, X: Array, y: Array) -> Self:
        panel = self.panel.restarted(X, self.rows)
        return type(self)(panel.linear, panel.groups, certify=False).replaced(panel=panel)

    def _widened(self, n_features: int) -> Self:
        n = n_features + 1
        wide = self.replaced(
            panel=self.panel.resized(n_features, self.n_classes, self.rows > 0),
            anchors=extended(self.anchors, n_features, self.rows > 0),
            tangents=np.insert(self.tangents, [-1] * (n_features - self.n_features), 0.0, axis=1),
        )
        if not len(self._reaches(self.n_classes, n)):
            wide._start_certified(self.n_classes, n)
            return wide
        sizes = np.append(self.sizes, np.ones(n - len(self.sizes)))
        return wide.replaced(certified=self.certified.widened(n), sizes=sizes)

    def _with_classes(self, n_classes: int) -> Self:
        extra = n_classes - self.n_classes if len(self.tangents) else 0
        grown = self.replaced(
            panel=self.panel.resized(self.n_features, n_classes, self.rows > 0),
            poll=self.poll.with_classes(n_classes),
            tangents=np.pad(self.tangents, [(0, extra), (0, 0)]),
        )
        grown._start_certified(n_classes, self.n_features + 1)
        return grown

    def with_labels(self, n_labels: int) -> Self:
        grown = super().with_labels(n_labels)
        if self.lag is None:
            return grown
        return grown.replaced(lag=self.lag.replaced(twin=self.lag.twin.with_labels(n_labels)))

    def _restart_proof(self) -> None:
        self._start_certified(self.n_classes, self.n_features + 1)

    def learn_unscored(self, x: Array, y: int, weight: float) -> None:
        tangents = self.tangents.copy()
        super().learn_unscored(x, y, weight)
        self.tangents[:] = tangents

    def _weights(self) -> tuple[Array, Array]:
        """Return the overall weights of the practical experts, and of the certified ones."""
        top = self.top_votes["weight"]
        if self.state["retired"][0]:
            return self.poll.weights, 0 * top[1:]
        return top[0] * self.poll.weights, top[1:]

    def expert_weights(self) -> dict[str, float]:
        certified = [f"FOLKLORE(reach={reach:g})" for reach in self.certified.experts["reach"]]
        return named_weights(self.panel.names() + certified, np.concatenate(self._weights()))

    def coefficients(self) -> Array:
        return self._without_levels(self._linear_coefficients())

    def _linear_coefficients(self) -> Array:
        practical, certified = self._weights()
        theta = np.tensordot(self._linear_weights(practical), self.panel.linear.coefficients(), 1)
        total = to_user_units(self.panel.columns["axis"], theta - theta.mean(axis=0))
        if certified.any():
            theta = self.certified.mean_coefficients(certified)
            total += to_user_units(self.anchors["axis"], theta)
        return total

    @np.errstate(over="ignore", invalid="ignore")
    def regret_bound(self, coef: Array, intercept: Array) -> float:
        retired = OVERFLOWED if self.state["retired"][0] else None
        self._require_proof(retired if len(self.tangents) else FAST_HAS_NO_PROOF)
        if self.rows == 0 or self.n_labels < 2:
            return 0.0
        coef, intercept = self._centred(coef), self._centred(intercept)
        theta = to_coordinates(self.anchors["axis"], coef, intercept)
        low, high = np.append(1.0, self.anchors["low"]), np.append(1.0, self.anchors["high"])
        # Each floor is under the comparator's loss.
        floors = [self.tangents[:, -1].sum() + (self.tangents[:, :-1] * theta).sum()]
        if len(self.certified.experts):
            # The largest gap between two classes' scores, over the box that holds the rows seen.
            gaps = theta[:, None] - theta
            spread = np.maximum(gaps * low, gaps * high).sum(axis=-1).max()
            floors += self.certified.floors(theta, spread, self.sizes, self.top_votes["loss"][1:])
        largest, rows = (np.abs(theta) @ np.maximum(high, -low)).max(), self.rows
        rounding = EPSILON * rows * (1 + largest) + frame_rounding(self.anchors, coef, intercept)
        loss = self.cumulative_loss
        return least(loss, loss - np.array(floors) + 2 * rows * rounding)
