"""Adaptive and kernel logistic regression as they run by default: practical and certified experts.

A row goes through `open_row`, then through each group of experts, then through `close_row`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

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
from ..columns.frame import RANGE, watch_row
from ..columns.warm_up import WARM_UP
from ..experts.filters import FilterExperts, filter_forecasts
from ..experts.folklore import FolkloreExperts, folklore_step, raise_penalty, workspace
from ..experts.group import Group, Row
from ..mixtures.bayes import bayes_mean, score_bayes, score_shared
from ..mixtures.votes import VOTE, new_votes
from ..runtime.compiler import Array, Entry, Indices, Records, borrowed, compiled
from ..runtime.saving import expect, record
from .interface import FAST_HAS_NO_PROOF, OVERFLOWED, Classifier, named_weights
from .panel import Panel
from .tally import TALLY, count_row, relative_weight

REACHES = np.array([8.0, 40.0, 256.0])
#: The prior weight of each certified expert, beside 1 for all the practical ones together.
CERTIFIED_PRIOR = 0.025
#: A certified expert below this weight is not evaluated for a mere prediction.
NEGLIGIBLE = (1 + NUDGE) * 1e-7
#: The most (classes - 1) * (features + 1) for which certified experts run.
MOST_CERTIFIED = 256
TOO_WIDE = (
    "the problem is too wide for certified experts, which run only while "
    f"(classes - 1) * (features + 1) is at most {MOST_CERTIFIED}"
)

#: `charged` is the part of our loss that the bound adds as it fell.
STATE = record(tally=TALLY, retired=np.int64, charged=float)


class Parts(NamedTuple):
    """The arrays that compiled code works on."""

    state: Records
    columns: Records
    settings: Array
    means: Array
    covariances: Array
    #: Mixes the practical experts.
    votes: Records
    anchors: Records
    experts: Records
    factors: Array
    sizes: Array
    #: Mixes that result with the certified experts.
    top_votes: Records


@compiled
def open_row(parts: Parts, x: Array, y: int, weight: float, z: Array, forecasts: Array) -> float:
    """Fill `z`, and step the linear experts. Return what the row counts for."""
    own, (x, z, forecasts) = borrowed(parts), borrowed((x, z, forecasts))
    z[0] = 1.0
    for j in range(len(x)):
        z[j + 1] = locate(own.columns[j].axis, x[j])
    w = relative_weight(own.state[0].tally, weight)
    filter_forecasts(own.settings, own.means, own.covariances, z, y, w, forecasts)
    return w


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


@compiled
def close_row(parts: Parts, x: Array, weight: float, row: Row, forecasts: Array, p: Array) -> bool:
    """Step the certified experts, and fill `p` with the mixture. Say if the panel is due.

    `forecasts` has a row for each of `votes`, and then room for `top_votes`.
    """
    own, (x, forecasts, p) = borrowed(parts), borrowed((x, forecasts, p))
    z, y, w, state = row.z, row.y, row.weight, own.state[0]
    top, top_votes, everyone = forecasts[len(own.votes) :], own.top_votes, 0.0
    bayes_mean(own.votes, forecasts, everyone, p)

    shortfall = 1.0
    proven = len(own.experts) > 0 and not state.retired and anchor_row(own.anchors, x, z, w)
    if proven:
        for k in range(len(p)):
            top[0, k] = p[k]
        # A prediction skips even the set-up when no certified expert would be read.
        if weight > 0 or top_votes[0].weight < 1 - NEGLIGIBLE / 2:
            rest = top_votes[1:]
            _certified_forecasts(own.experts, own.factors, own.sizes, rest, z, y, w, top[1:])
        shortfall = bayes_mean(top_votes, top, NEGLIGIBLE, p)
    if weight == 0:
        return False

    state.retired = not proven
    if proven:
        score_bayes(top_votes, top, y, w)
        state.charged += math.log(shortfall)
    score_shared(own.votes, forecasts, y, w, state.tally.rows)
    due = watch_row(own.columns, x, state.tally.rows)
    count_row(state.tally, weight, -math.log(p[y]))
    return due


@compiled
def step(parts: Parts, x: Array, y: int, weight: float, p: Array) -> bool:
    """Take a row through a learner that has no groups."""
    z, forecasts = np.empty(len(x) + 1), np.empty((len(parts.votes) + len(parts.top_votes), len(p)))
    w = open_row(parts, x, y, weight, z, forecasts)
    return close_row(parts, x, weight, Row(z, y, w, 0.0, 0.0), forecasts, p)


@compiled
def run(parts: Parts, X: Array, y: Indices, weights: Array, P: Array) -> int:
    """Step through rows until the panel is due; return the last one's index, or else len(X)."""
    own, (X, P) = borrowed(parts), borrowed((X, P))
    for t in range(len(X)):
        if step(own, X[t], y[t], weights[t], P[t]):
            return t
    return len(X)


OPEN, CLOSE, STEP, RUN = map(Entry, (open_row, close_row, step, run))


def _too_wide(n_classes: int, n: int) -> bool:
    return (n_classes - 1) * n > MOST_CERTIFIED


class MixedClassifier(Classifier):
    _derived = ("_parts", "fallible")

    def __init__(self, linear: FilterExperts, groups: Sequence[Group], certify: bool) -> None:
        self.state = np.zeros(1, STATE)
        self.panel = Panel(linear, groups)
        self.votes = new_votes(np.ones(len(self.panel.names())))
        self.anchors: Records = np.zeros(0, ANCHOR)
        #: Why there are no certified experts, if there are none.
        self.unproven = None if certify else FAST_HAS_NO_PROOF
        self._start_certified(linear.n_classes, 1)

    def _start_certified(self, n_classes: int, n: int) -> None:
        if _too_wide(n_classes, n):
            self.unproven = self.unproven or TOO_WIDE
        reaches = REACHES[:0] if self.unproven else REACHES
        self.certified = FolkloreExperts(reaches, 1 / reaches, n_classes, n)
        self.sizes = np.ones(n)
        self.top_votes = new_votes(np.append(1.0, np.full(len(reaches), CERTIFIED_PRIOR)))
        self._derive()

    def _check(self) -> None:
        n, n_certified = self.n_features, 0 if self.unproven else len(REACHES)
        self.panel.check(n, self.n_classes)
        self.certified.check(n_certified, self.n_classes, n + 1)
        expect(self.state, 1, dtype=STATE)
        expect(self.anchors, n, dtype=ANCHOR)
        expect(self.sizes, n + 1)
        expect(self.votes, len(self.panel.names()), dtype=VOTE)
        expect(self.top_votes, 1 + n_certified, dtype=VOTE)

    def _derive(self) -> None:
        self.fallible = any(group.fallible for group in self.panel.groups)
        self._parts = Parts(
            self.state,
            self.panel.columns,
            self.panel.linear.settings,
            self.panel.linear.means,
            self.panel.linear.covariances,
            self.votes,
            self.anchors,
            self.certified.experts,
            self.certified.factors,
            self.sizes,
            self.top_votes,
        )

    def _play(self, x: Array, y: int, weight: float) -> tuple[Array, bool]:
        p = np.empty(self.certified.n_classes)
        if not self.panel.groups:
            return p, STEP.direct(self._parts, x, y, weight, p)
        if weight > 0:
            self.check_room(x)
        z = np.empty(len(x) + 1)
        forecasts = np.zeros((len(self.votes) + len(self.top_votes), len(p)))
        row = Row(z, y, OPEN.direct(self._parts, x, y, weight, z, forecasts))
        self.panel.step_groups(row, self.votes, forecasts)
        return p, CLOSE.direct(self._parts, x, weight, row, forecasts, p)

    def predict_one(self, x: Array) -> Array:
        return self._play(x, 0, 0.0)[0]

    def _step(self, x: Array, y: int, weight: float) -> Array:
        p, due = self._play(x, y, weight)
        if due:
            self._tend(x, y, weight)
        return p

    def _tend(self, x: Array, y: int, weight: float) -> None:
        rows = self.panel.tend(x, y, weight, self.rows)
        if rows is not None:
            self._replay(rows[:, 2:], rows[:, 0].astype(int), rows[:, 1])

    def _replay(self, X: Array, y: Indices, weights: Array) -> None:
        """Teach the first rows to fresh practical experts. The mixing weights carry on."""
        understudy = MixedClassifier(self.panel.linear, self.panel.groups, certify=False)
        understudy.panel = self.panel.restarted(X, 1.0 * (y[:, None] == np.unique(y)), self.rows)
        understudy._derive()
        for row in zip(X, y.tolist(), weights.tolist(), strict=True):
            understudy._play(*row)
        self.panel = understudy.panel
        self._derive()

    def learn(self, X: Array, y: Indices, weights: Array) -> None:
        t = len(X) if self.panel.groups else max(WARM_UP - self.rows, 0)
        super().learn(X[:t], y[:t], weights[:t])
        while t < len(X):
            P = np.empty((len(X) - t, self.n_classes))
            t += RUN.checked(self._parts, X[t:], y[t:], weights[t:], P) + 1
            if t <= len(X):
                self._tend(X[t - 1], y[t - 1], weights[t - 1])

    def predict(self, X: Array) -> Array:
        if self.panel.groups:
            return super().predict(X)
        P = np.empty((len(X), self.n_classes))
        RUN.checked(self._parts, X, np.zeros(len(X), np.int64), np.zeros(len(X)), P)
        return P

    def check_room(self, X: Array) -> None:
        self.panel.check_room(X)

    def _widened(self, n_features: int) -> Self:
        n = n_features + 1
        wide = self.replaced(
            panel=self.panel.resized(n_features, self.n_classes, self.rows > 0),
            anchors=extended(self.anchors, n_features, self.rows > 0),
        )
        if self.unproven or _too_wide(self.n_classes, n):
            wide._start_certified(self.n_classes, n)
            return wide
        sizes = np.append(self.sizes, np.ones(n - len(self.sizes)))
        return wide.replaced(certified=self.certified.widened(n), sizes=sizes)

    def _with_classes(self, n_classes: int) -> Self:
        grown = self.replaced(panel=self.panel.resized(self.n_features, n_classes, self.rows > 0))
        grown._start_certified(n_classes, self.n_features + 1)
        return grown

    def _restart_proof(self) -> None:
        self._start_certified(self.n_classes, self.n_features + 1)
        self.state["charged"] = self.cumulative_loss

    def _weights(self) -> tuple[Array, Array]:
        """Return the overall weights of the practical experts, and of the certified ones."""
        top = self.top_votes["weight"]
        if self.state["retired"][0]:
            return self.votes["weight"], 0 * top[1:]
        return top[0] * self.votes["weight"], top[1:]

    def expert_weights(self) -> dict[str, float]:
        certified = [f"FOLKLORE(reach={reach:g})" for reach in self.certified.experts["reach"]]
        return named_weights(self.panel.names() + certified, np.concatenate(self._weights()))

    def coefficients(self) -> Array:
        practical, certified = self._weights()
        theta = np.tensordot(practical, self.panel.linear.coefficients(), 1)
        total = to_user_units(self.panel.columns["axis"], theta - theta.mean(axis=0))
        if certified.any():
            theta = self.certified.mean_coefficients(certified)
            total += to_user_units(self.anchors["axis"], theta)
        return total

    @np.errstate(over="ignore", invalid="ignore")
    def regret_bound(self, coef: Array, intercept: Array) -> float:
        self._require_proof(self.unproven or (OVERFLOWED if self.state["retired"][0] else None))
        if self.rows == 0 or self.n_labels < 2:
            return 0.0
        theta = to_coordinates(self.anchors["axis"], self._centred(coef), self._centred(intercept))
        # The largest gap between two classes' scores, over the box that holds the rows seen.
        low, high = np.append(1.0, self.anchors["low"]), np.append(1.0, self.anchors["high"])
        gaps = theta[:, None] - theta
        spread = np.maximum(gaps * low, gaps * high).sum(axis=-1).max()

        experts = self.certified.experts
        penalty = experts["penalty"] * (theta * theta * self.sizes).sum() / 2
        bounds = experts["gap"] + penalty + self.top_votes["surprise"][1:]
        best = bounds.min(where=spread <= 2 * experts["reach"], initial=math.inf)
        return max(float(best + self.state["charged"][0]), 0.0)
