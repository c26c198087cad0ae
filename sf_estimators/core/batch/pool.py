"""One matrix product for all leverages of a regressor that has learned many rows.

Its experts then differ little. If each in a bank is given the bank's weighted mean leverage, the
errors cancel in the mixture but for second-order terms, which are bounded for each row. A basis
that is orthogonal for both banks gives both means. Any row that is in doubt takes the full route.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..columns.axis import HUGE
from ..columns.frame import RANGE
from ..columns.repeats import FRESH
from ..experts.frozen import FrozenFactors
from ..experts.ridge import ridge_pair
from ..learners.regression_step import Parts, caution_for, play
from ..learners.regressor import MixedRegressor
from ..mixtures.scope import walled
from ..runtime.compiler import Array, Entry, borrowed, compiled, compiled_sum, unsigned
from .groups import sightings
from .regressor import Frozen

#: The most that pooling may move a forecast, in units of the targets' scale.
TOLERANCE = 1e-8
#: Pooling is tried if there are this many rows for each column, both learned and to be forecast.
LEAST_ROWS = 64


class Pool(NamedTuple):
    #: For each column: its centre, the inverse of its scale, and its largest ordinary coordinate.
    frame: Array
    #: Gives a row in the basis, and then each expert's ridge forecast.
    matrix: Array
    #: The squares in that basis sum to one bank's mean leverage; times these, to the other's.
    shares: Array
    #: For each expert: its weight times its leverage's largest relative deviation, and its square.
    deviations: Array


@compiled
def _place(frame: Array, X: Array, Z: Array) -> None:
    """A row that is not ordinary starts with NaN, which spreads to its forecast."""
    for t in range(len(X)):
        n_ordinary = 0
        for j in range(unsigned(X.shape[1])):
            Z[t, j + unsigned(1)] = z = (X[t, j] - frame[0, j]) * frame[1, j]
            n_ordinary += abs(z) <= frame[2, j]
        Z[t, 0] = 1.0 if n_ordinary == X.shape[1] else np.nan


@compiled_sum
def _squares(row: Array, shares: Array) -> tuple[float, float]:
    plain = weighted = 0.0
    for i in range(unsigned(len(shares))):
        plain, weighted = plain + row[i] * row[i], weighted + shares[i] * row[i] * row[i]
    return plain, weighted


@compiled
def _play_rows(parts: Parts, pool: Pool, products: Array) -> Array:
    """Return the forecasts, with NaN for those in doubt."""
    own, (products, deviations, shares) = (
        borrowed(parts),
        borrowed((products, pool.deviations, pool.shares)),
    )
    ridges, nothing, ballot = products[:, len(shares) :], 0.0, FRESH * len(products)
    state, first, n = own.state[0], len(own.practical), len(own.certified)
    axis, mean, caution = state.target.column.axis, state.target.mean, caution_for(own, n < 0)
    played, forecasts = np.empty(len(ridges)), np.empty(own.poll.votes.shape[1])
    solved, safe = np.empty((n, 2)), np.empty(n)
    for t in range(len(ridges)):
        leverages = _squares(products[t], shares)
        for e in range(first):
            forecasts[2 * e], forecasts[2 * e + 1] = ridge_pair(
                ridges[t, e], leverages[0], caution, axis.centre, mean
            )
        for e in range(n):
            solved[e, 0], solved[e, 1] = ridges[t, first + e], leverages[1]
        theirs, error = (n > 0, solved, safe), 0.0
        played[t], mixed = play(own, nothing, nothing, nothing, caution, ballot, theirs, forecasts)
        for bank, start, stop, middle in ((0, 0, first, mean), (1, first, first + n, 0.0)):
            h = leverages[bank]
            for e in range(start, stop):
                gap, size = abs(ridges[t, e] - ridges[t, start]), abs(ridges[t, e] - middle)
                error += h * (deviations[e, 0] * gap + h * deviations[e, 1] * size)
        if not error <= TOLERANCE * axis.scale or played[t] != walled(state.scope, mixed):
            played[t] = np.nan
    return played


_PLACE, _PLAY = map(Entry, (_place, _play_rows))


def _pooled(roots: list[Array], weights: Array) -> tuple[Array, Array]:
    """Return a root of a bank's mean inverse matrix, and how far each expert's is from that."""
    shares = (weights + 1e-30) / (weights + 1e-30).sum()
    stacked = np.vstack([W.T * s**0.5 for W, s in zip(roots, shares, strict=True)])
    root = np.asarray(np.linalg.qr(stacked, "r")).T
    ratios = [np.linalg.svd(np.linalg.solve(root, W), compute_uv=False) ** 2 for W in roots]
    return root, np.abs(np.subtract(ratios, 1)).max(axis=1)


@np.errstate(all="ignore")
def _pool(learner: MixedRegressor) -> Pool | None:
    columns, anchors, own = learner.panel.columns, learner.anchors["axis"], learner.parts
    (centre, scale), n = (columns["axis"][k] for k in ("centre", "scale")), learner.n_features + 1
    limits = np.where(scale > 0, RANGE * np.maximum(columns["extent"], RANGE), 0.0)
    # An ordinary row's anchored coordinates are its practical ones times this.
    moved = np.diag(np.r_[1.0, np.where(scale > 0, scale / anchors["scale"], 0.0)])
    moved[0, 1:] = np.where(scale > 0, (centre - anchors["centre"]) / anchors["scale"], 0.0)
    same = (scale > 0) | ((anchors["scale"] == 0) & (anchors["centre"] == centre))
    if len(own.certified) and not (same.all() and (np.r_[1, limits] @ np.abs(moved)).max() < HUGE):
        return None
    live, weights, first = (
        np.r_[True, scale > 0],
        own.poll.votes[FRESH]["weight"],
        len(own.practical),
    )
    banks = [(own.practical, np.eye(n), weights[1 : 2 * first : 2])]
    banks += [(own.certified, moved, weights[2 * first :])] * (len(own.certified) > 0)
    ridges, roots, deviations = [], [], []
    for factors, to_bank, shares in banks:
        frozen = FrozenFactors(factors, np.ones(len(factors)))
        root, far = _pooled([to_bank[live] @ W for W in frozen.roots.values()], shares)
        ridges.append(to_bank @ frozen.weights.T)
        roots.append(root)
        deviations.append(np.c_[shares * far, shares * far**2])
    # A typical row has about a twentieth of this bound, or less.
    if not np.vstack(deviations)[:, 1].sum() * n / learner.rows < 10 * TOLERANCE:
        return None
    axes, ratios, _ = np.linalg.svd(np.linalg.solve(roots[0], roots[-1]))
    basis = np.zeros((n, len(axes)))
    basis[live] = roots[0] @ axes
    frame = np.array([centre, 1 / np.where(scale > 0, scale, 1.0), limits])
    return Pool(frame, np.hstack([basis, *ridges]), ratios**2, np.vstack(deviations))


def forecaster(learner: MixedRegressor, n_rows: int, size: int) -> Callable[[Array], Array] | None:
    """Return a route for `n_rows` rows, in blocks of at most `size`, if pooling suits them."""
    retired = learner.state[0]["retired"] and len(learner.safe_votes)
    unusual = retired or learner.panel.groups or learner.panel.columns["confirmed"].any()
    many = min(n_rows, learner.rows) > LEAST_ROWS * learner.n_features
    if unusual or not many or (pool := _pool(learner)) is None:
        return None
    # Fresh arrays of this size would cost a page fault for every few rows.
    full, (rows, room) = Frozen(learner), (np.empty((size, n)) for n in pool.matrix.shape)

    @np.errstate(over="ignore", invalid="ignore")
    def forecast(X: Array) -> Array:
        _PLACE.checked(pool.frame, X, Z := rows[: len(X)])
        played = _PLAY.checked(learner.parts, pool, np.matmul(Z, pool.matrix, out=room[: len(X)]))
        doubtful = np.isnan(played) | (sightings(learner, X)[:, 2] != FRESH)
        if doubtful.any():
            played[doubtful] = full(X[doubtful])
        return played

    return forecast
