"""The default classifier on blocks of rows, from the stages of its row loop."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..experts import filter_blocks
from ..experts.group import Block, Row
from ..learners.classifier import MixedClassifier, Parts, mix_row, place, play, watch
from ..learners.poll import sight
from ..learners.tally import relative_weight
from ..mixtures.bayes import bayes_base
from ..runtime.compiler import Array, Entry, Indices, Records, borrowed, compiled
from .groups import FrozenPanel, sightings


@compiled
def _place_rows(columns: Records, X: Array, Z: Array) -> None:
    columns, X, Z = borrowed((columns, X, Z))
    for t in range(len(X)):
        place(columns, X[t], Z[t])


@compiled
def _bases(votes: Records, seen: Indices, forecasts: Array) -> Array:
    bases = np.empty((len(seen), forecasts.shape[2]))
    for t in range(len(seen)):
        bayes_base(votes[seen[t, 2]], forecasts[t], bases[t])
    return bases


@compiled
def _play_rows(parts: Parts, X: Array, Z: Array, seen: Indices, forecasts: Array, P: Array) -> None:
    own, (X, Z, forecasts, P) = borrowed(parts), borrowed((X, Z, forecasts, P))
    label, nothing = 0 * len(X), 0.0
    for t in range(len(X)):
        play(own, X[t], label, nothing, seen[t, 2], forecasts[t], (Z[t], P[t]))


@compiled
def _read_block(parts: Parts, X: Array, weights: Array, Z: Array, w: Array) -> tuple[int, bool]:
    """Read rows until the panel is due. Return their number, and whether it is."""
    own, (X, Z) = borrowed(parts), borrowed((X, Z))
    for t in range(len(X)):
        place(own.columns, X[t], Z[t])
        w[t] = relative_weight(own.state[0].tally, weights[t])
        if watch(own.columns, X[t], Z[t], own.state[0].tally.rows + t):
            return t + 1, True
    return len(X), False


@compiled
def _mix_block(parts: Parts, X: Array, y: Indices, weights: Array, forecasts: Array) -> None:
    own, (X, forecasts), pace = borrowed(parts), borrowed((X, forecasts)), 1.0
    z, p = np.empty(X.shape[1] + 1), np.empty(forecasts.shape[2])
    for t in range(len(forecasts)):
        w, seen = relative_weight(own.state[0].tally, weights[t]), sight(own.poll, X[t], weights[t])
        row = Row(X[t], z, y[t], w, False, seen, 0.0, 0.0, 1.0, 0.0, 1.0)
        mix_row(own, X[t], y[t], weights[t], row, forecasts[t], forecasts[t], pace, p)


_PLACE, _BASES, _PLAY = map(Entry, (_place_rows, _bases, _play_rows))
_READ, _MIX = map(Entry, (_read_block, _mix_block))


def _with_room(learner: MixedClassifier, linear: Array) -> Array:
    n, n_classes = learner.poll.first.shape
    forecasts = np.empty((len(linear), n + len(learner.top_votes), n_classes))
    forecasts[:, : linear.shape[1]] = linear
    return forecasts


class Frozen:
    def __init__(self, learner: Any) -> None:
        self.learner, self.panel = learner, FrozenPanel(learner)

    def __call__(self, raw: Array) -> Array:
        learner, n = self.learner, len(raw)
        X, Z = learner.encoded_rows(raw), np.empty((n, raw.shape[1] + 1))
        _PLACE.checked(learner.panel.columns, X, Z)
        block = Block(raw, Z, sightings(learner, raw), np.ones(n), np.zeros(n))
        forecasts, P = (
            _with_room(learner, self.panel.linear(Z, block)),
            np.empty((n, learner.n_classes)),
        )
        self.panel.add_groups(block, forecasts, _BASES.checked)
        _PLAY.checked(learner.parts, X, Z, block.seen, forecasts, P)
        return P


def learn_block(learner: MixedClassifier, X: Array, y: Indices, weights: Array) -> tuple[int, bool]:
    """Learn rows until the panel is due. Return their number, and whether it is."""
    own, Z, w = learner.parts, np.empty((len(X), X.shape[1] + 1)), np.empty(len(X))
    n, due = _READ.checked(own, X, weights, Z, w)
    state = own.settings, own.means, own.covariances, own.temperings
    linear = filter_blocks.learn_block(state, Z[:n], y[:n], w[:n])
    _MIX.checked(own, X, y, weights, _with_room(learner, linear))
    return n, due
