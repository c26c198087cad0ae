"""The default classifier learning a block of rows, from the stages of its row loop."""

import numpy as np

from ..columns.rows import NOTE
from ..experts.linear import filter_blocks
from ..learners.classifier import MixedClassifier
from ..learners.steps.classification import Parts, describe, place, play, watch
from ..learners.tally import relative_weight
from ..runtime.compiler import Array, Indices, compiled


@compiled
def _read_block(own: Parts, X: Array, weights: Array, Z: Array, w: Array) -> tuple[int, bool]:
    """Scale rows until upkeep is due. Return their number, and whether it is."""
    for t in range(len(X)):
        place(own.columns, X[t], Z[t])
        w[t] = relative_weight(own.state[0].tally, weights[t])
        if watch(own.columns, X[t], Z[t], own.state[0].tally.rows + t):
            return t + 1, True
    return len(X), False


@compiled
def _mix_block(own: Parts, X: Array, y: Indices, weights: Array, Z: Array, room: tuple) -> None:
    notes, forecasts, p = room
    for t in range(forecasts.shape[1]):
        describe(own, X[t], y[t], weights[t], notes[0])
        scoring = forecasts[:, t], forecasts[:, t], 1.0
        play(own, (X[t], X[t], Z[t]), notes[0], weights[t], scoring, p)


def learn_block(learner: MixedClassifier, X: Array, y: Indices, weights: Array) -> tuple[int, bool]:
    """Learn rows until upkeep is due. Return their number, and whether it is."""
    own, Z, w = learner.parts, np.empty((len(X), X.shape[1] + 1)), np.empty(len(X))
    (n, due), (n_experts, n_classes) = _read_block(own, X, weights, Z, w), learner.forecast_shape
    forecasts = np.empty((n_experts, n, n_classes))
    filter_blocks.learn_block(learner.pool.linear.parts, Z[:n], y[:n], w[:n], forecasts)
    _mix_block(own, X, y, weights, Z, (np.empty(1, NOTE), forecasts, np.empty(n_classes)))
    return n, due
