"""Adaptive logistic regression as it runs by default: practical and certified experts, mixed."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Self

import numpy as np

from ..columns.axis import ANCHOR, anchor_row, extended, locate, to_coordinates, to_user_units
from ..columns.frame import RANGE, Frame, Move, watch_row
from ..experts.filters import FilterExperts, filter_forecasts
from ..experts.folklore import FolkloreExperts, folklore_step, raise_penalty, workspace
from ..mixtures.bayes import bayes_mean, score_bayes, score_shared
from ..mixtures.votes import new_votes
from ..runtime.compiler import Array, Indices, Records, borrowed, compiled, entry_point
from ..runtime.saving import record
from .interface import Classifier, named_weights
from .tally import TALLY, count_row, relative_weight
from .warm_up import FAST_HAS_NO_PROOF, FramedLearner

#: The practical experts, as (prior variance, drift rate, doubt). One of them takes far values
#: for sentinels, and the rest take them at their word.
TRUST, DOUBT = math.inf, RANGE * RANGE
DRIFTING = ((0.2, 0.0, TRUST), (10.0, 0.0, TRUST), (3.0, 1e-4, DOUBT), (3.0, 3e-2, TRUST))
STATIONARY = ((0.2, 0.0, TRUST), (1.0, 0.0, DOUBT), (10.0, 0.0, TRUST), (100.0, 0.0, TRUST))

REACHES = np.array([8.0, 40.0, 256.0])
#: The prior weight of each certified expert, beside 1 for all the practical ones together.
CERTIFIED_PRIOR = 0.025
#: A certified expert below this weight is not evaluated for a mere prediction.
NEGLIGIBLE = 1.0137e-7
#: The most (classes - 1) * (features + 1) for which certified experts run.
MOST_CERTIFIED = 256
TOO_WIDE = (
    "the problem is too wide for certified experts, which run only while "
    f"(classes - 1) * (features + 1) is at most {MOST_CERTIFIED}"
)

#: `charged` is the part of our loss that the bound adds as it fell.
STATE = record(tally=TALLY, retired=np.int64, charged=float)

NO_FORECASTS = np.zeros((0, 0))


@compiled
def practical_row(state: Records, columns: Records, x: Array, weight: float, z: Array) -> float:
    """Fill `z` for the practical experts, and return their row weight."""
    z[0] = 1.0
    for j in range(len(x)):
        z[j + 1] = locate(columns[j].axis, x[j])
    return relative_weight(state[0].tally, weight)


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
def step(parts: tuple, extra: Array, x: Array, y: int, weight: float, p: Array) -> bool:
    """Fill `p` with the forecast, and learn the row if `weight` is positive.

    `votes` mixes the practical experts and the `extra` forecasts. `top_votes` mixes the result
    with the certified experts. Returns whether the frame is due for a review.
    """
    state, columns, settings, means, covariances, votes = borrowed(parts[:6])
    anchors, experts, factors, sizes, top_votes = borrowed(parts[6:])
    x, p = borrowed((x, p))
    tally, z = state[0].tally, np.empty(len(x) + 1)
    forecasts = np.empty((len(votes) + len(top_votes), len(p)))
    top, everyone = forecasts[len(votes) :], 0.0

    w = practical_row(state, columns, x, weight, z)
    filter_forecasts(settings, means, covariances, z, y, w, forecasts)
    for e in range(len(extra)):
        for k in range(len(p)):
            forecasts[len(means) + e, k] = extra[e, k]
    bayes_mean(votes, forecasts, everyone, p)

    shortfall = 1.0
    proven = len(experts) > 0 and not state[0].retired and anchor_row(anchors, x, z, w)
    if proven:
        for k in range(len(p)):
            top[0, k] = p[k]
        # A prediction skips even the set-up when no certified expert would be read.
        if weight > 0 or top_votes[0].weight < 1 - NEGLIGIBLE / 2:
            rest = top_votes[1:]
            _certified_forecasts(experts, factors, sizes, rest, z, y, w, top[1:])
        shortfall = bayes_mean(top_votes, top, NEGLIGIBLE, p)
    if weight == 0:
        return False

    state[0].retired = not proven
    if proven:
        score_bayes(top_votes, top, y, w)
        state[0].charged += math.log(shortfall)
    score_shared(votes, forecasts, y, w, tally.rows)
    due = watch_row(columns, x, tally.rows)
    count_row(tally, weight, -math.log(p[y]))
    return due


@compiled
def run(parts: tuple, X: Array, y: Indices, weights: Array, P: Array) -> int:
    """Step through rows until the frame is due for a review; return how many were done."""
    X, P = borrowed((X, P))
    extra = P[:0]
    for t in range(len(X)):
        if step(parts, extra, X[t], y[t], weights[t], P[t]):
            return t + 1
    return len(X)


@cache
def _direct_step() -> Callable[..., bool]:
    parts, row = LinearClassifier(True, True)._parts(), np.zeros(0)
    return entry_point(step, parts, NO_FORECASTS, row, 0, 0.0, row)


def _too_wide(n_classes: int, n: int) -> bool:
    return (n_classes - 1) * n > MOST_CERTIFIED


class LinearClassifier(FramedLearner, Classifier):
    def __init__(self, certify: bool, drift: bool, n_extra: int = 0) -> None:
        self.state = np.zeros(1, STATE)
        self.frame = Frame()
        self.practical = FilterExperts(DRIFTING if drift else STATIONARY).resized(2, 1)
        self.votes = new_votes(np.ones(len(self.practical.settings) + n_extra))
        self.anchors: Records = np.zeros(0, ANCHOR)
        self.unproven = None if certify else FAST_HAS_NO_PROOF
        self._start_certified(2, 1)

    def _start_certified(self, n_classes: int, n: int) -> None:
        if _too_wide(n_classes, n):
            self.unproven = self.unproven or TOO_WIDE
        reaches = REACHES[:0] if self.unproven else REACHES
        self.certified = FolkloreExperts(reaches, 1 / reaches, n_classes, n)
        self.sizes = np.ones(n)
        self.top_votes = new_votes(np.append(1.0, np.full(len(reaches), CERTIFIED_PRIOR)))

    def _parts(self) -> tuple:
        practical, certified = self.practical, self.certified
        return (
            self.state,
            self.frame.columns,
            practical.settings,
            practical.means,
            practical.covariances,
            self.votes,
            self.anchors,
            certified.experts,
            certified.factors,
            self.sizes,
            self.top_votes,
        )

    def _step(
        self, x: Array, y: int, weight: float, extra: Array = NO_FORECASTS
    ) -> tuple[Array, bool]:
        p = np.empty(self.certified.n_classes)
        return p, _direct_step()(self._parts(), extra, x, y, weight, p)

    def _run(self, X: Array, y: Indices, weights: Array) -> int:
        return run(self._parts(), X, y, weights, np.empty((len(X), self.n_classes)))

    def predict_one(self, x: Array) -> Array:
        return self._step(x, 0, 0.0)[0]

    def predict(self, X: Array) -> Array:
        P = np.empty((len(X), self.n_classes))
        run(self._parts(), X, np.zeros(len(X), np.int64), np.zeros(len(X)), P)
        return P

    def _widened(self, n_features: int) -> Self:
        n = n_features + 1
        wide = self.replaced(
            frame=self.frame.widened(n_features, self.rows > 0),
            practical=self.practical.resized(self.n_classes, n),
            anchors=extended(self.anchors, n_features, self.rows > 0),
        )
        if self.unproven or _too_wide(self.n_classes, n):
            wide._start_certified(self.n_classes, n)
        else:
            wide.certified = self.certified.widened(n)
            wide.sizes = np.append(self.sizes, np.ones(n - len(self.sizes)))
        return wide

    def _with_classes(self, n_classes: int) -> Self:
        grown = self.replaced(practical=self.practical.resized(n_classes, self.n_features + 1))
        grown._start_certified(n_classes, self.n_features + 1)
        return grown

    def _restart_proof(self) -> None:
        self._start_certified(self.n_classes, self.n_features + 1)
        self.state["charged"] = self.cumulative_loss

    def _understudy(self, columns: Records, X: Array, y: Array) -> Self:
        n = self.n_features + 1
        understudy = self.replaced(
            state=np.zeros(1, STATE),
            frame=self.frame.replaced(columns=columns),
            practical=FilterExperts(self.practical.settings.tolist()).resized(self.n_classes, n),
            votes=self.votes.copy(),
            unproven=FAST_HAS_NO_PROOF,
        )
        understudy._start_certified(self.n_classes, n)
        return understudy

    def _adopt(self, understudy: Self) -> None:
        self.frame, self.practical = understudy.frame, understudy.practical

    def _follow(self, move: Move) -> None:
        self.practical.follow(move)

    def _expert_names(self) -> list[str]:
        return self.practical.names()

    def _weights(self) -> tuple[Array, Array]:
        """Return the overall weights of the practical experts, and of the certified ones."""
        top = self.top_votes["weight"]
        if self.state["retired"][0]:
            return self.votes["weight"], 0 * top[1:]
        return top[0] * self.votes["weight"], top[1:]

    def expert_weights(self) -> dict[str, float]:
        certified = [f"FOLKLORE(reach={reach:g})" for reach in self.certified.experts["reach"]]
        return named_weights(self._expert_names() + certified, np.concatenate(self._weights()))

    def coefficients(self) -> Array:
        practical, certified = self._weights()
        theta = np.tensordot(practical, self.practical.coefficients(), 1)
        total = to_user_units(self.frame.columns["axis"], theta - theta.mean(axis=0))
        if certified.any():
            theta = self.certified.mean_coefficients(certified)
            total += to_user_units(self.anchors["axis"], theta)
        return total

    @np.errstate(over="ignore", invalid="ignore")
    def regret_bound(self, coef: Array, intercept: Array) -> float:
        self._require_proof()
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
