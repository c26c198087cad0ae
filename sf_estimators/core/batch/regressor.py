"""The default regressor learning a block of rows, from the stages of its row loop."""

import numpy as np

from ..columns.axis import scale_fixed
from ..columns.rows import NOTE
from ..experts.linear import ridge_blocks
from ..experts.linear.ridge import ridge_pairs
from ..learners.regressor import MixedRegressor
from ..learners.steps.regression import Parts, describe, play, score, screen, watch
from ..runtime.compiler import Array, Records, compiled


@compiled
def _read_block(
    own: Parts, X: Array, y: Array, weights: Array, Z: Array, notes: Records
) -> tuple[int, bool]:
    """Scale rows up to an outlier or the end of the proof, or until upkeep is due.

    Return their number, and whether it is due.
    """
    state = own.state[0]
    for t in range(len(X)):
        note = notes[t]
        screen(state, own.columns, X[t], y[t], weights[t], Z[0, t], note)
        if note.weight == 0 or not (
            state.retired or scale_fixed(own.fixed_axes, X[t], Z[1, t], note.weight)
        ):
            return t, False
        # Only an outlier teaches a rare column its error.
        if watch(own, X[t], Z[0, t], note.y, 0.0, state.tally.rows + t):
            return t + 1, True
    return len(X), False


@compiled
def _mix_block(
    own: Parts, X: Array, y: Array, weights: Array, Z: Array, notes: Records, room: tuple
) -> None:
    practical, certified, forecasts = room
    for t in range(len(practical)):
        describe(own, X[t], weights[t], notes[t])
        ridge_pairs(practical[t], notes[t], notes[t].shrinkage, forecasts)
        played = play(own, notes[t], y[t], weights[t], certified[t], forecasts)[1]
        scoring = forecasts, forecasts, 1.0
        score(own, None, (X[t], X[t], Z[t]), notes[t], y[t], weights[t], played, scoring)


def learn_block(learner: MixedRegressor, X: Array, y: Array, weights: Array) -> tuple[int, bool]:
    """Learn the rows that `_read_block` reads, and return what it does."""
    own, Z, notes = learner.parts, np.empty((2, len(X), X.shape[1] + 1)), np.empty(len(X), NOTE)
    n, due = _read_block(own, X, y, weights, Z, notes)
    state, linear, w = own.state[0], learner.pool.linear, notes["weight"][:n].copy()
    centre, origin = state["target"]["column"]["axis"]["centre"], state["budget"]["origin"]
    practical, certified = (np.full((n, len(f), 3), -1.0) for f in (linear.factors, own.certified))
    ridge_blocks.learn_block(
        linear.factors, linear.settings, Z[0, :n], notes["y"][:n] - centre, w, practical
    )
    if not state["retired"]:
        settings = np.ones((len(own.certified), 2))
        ridge_blocks.learn_block(own.certified, settings, Z[1, :n], y[:n] - origin, w, certified)
    room = practical, certified, np.empty(len(learner.aggregator.first))
    _mix_block(own, X, y, weights, Z[0], notes, room)
    return n, due
