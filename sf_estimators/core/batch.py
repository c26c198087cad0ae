"""The default learners on blocks of rows. Results equal the row loop's, up to rounding.

A route is a function of rows, and the number of rows to give it at a time: 0 for any. A fixed
number keeps even the rounding free of the machine's speed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from .columns.axis import scale_fixed
from .columns.rows import Rows
from .experts.linear import ridge_blocks
from .experts.linear.ridge import ridge_pairs
from .learners.interface import Learner
from .learners.mixed import Mixed
from .learners.regressor import MixedRegressor
from .learners.regressor_stages import describe, mix_row, score_row, screen, show_scaler
from .runtime.compiler import Array, compiled

#: Blocks pay from this many rows on; for forecasts, also from this many values on.
FEWEST_ROWS, FEWEST_VALUES = 128, 2048
#: The rows in a block that is learned, and the values in one that is forecast.
LEARNED, VALUES = 256, 2**16
#: A ridge block pays from this many columns on.
FEWEST_RIDGE_COLUMNS = 12


def prediction_route(
    learner: Any, n_rows: int, levels: Array | None = None
) -> tuple[Callable[[Any], Array], int]:
    """With `levels`, the route gives a regressor's quantiles."""
    pays = n_rows >= FEWEST_ROWS and n_rows * (learner.n_features + 1) >= FEWEST_VALUES
    if not (pays and isinstance(learner, Mixed) and learner.rows):
        return learner.predict if levels is None else partial(learner.quantiles, levels=levels), 0
    # Nonlinear experts are slow, and Ctrl-C should be answered.
    width = learner.n_columns + 1 if learner.pool.is_linear else VALUES
    size = max(VALUES // (width * learner.n_outputs), LEARNED // learner.n_outputs, 16)
    then = None if levels is None else cast(MixedRegressor, learner).quantile_reader(levels)
    return learner.block_predictor(n_rows, then), min(size, 4096)


def learning_route(learner: Learner, n_rows: int) -> tuple[Callable[..., None], int]:
    """Only a regressor of ridges alone learns in blocks, which keep its factors in the cache."""
    pays = learner.n_features >= FEWEST_RIDGE_COLUMNS and n_rows >= FEWEST_ROWS
    if pays and isinstance(learner, MixedRegressor) and _takes_blocks(learner):
        return partial(learner.learn, run=partial(_learn_blocks, learner)), LEARNED
    return learner.learn, 0


def _takes_blocks(learner: MixedRegressor) -> bool:
    return len(learner.pool.families) == 1 and not learner.lag


def _learn_blocks(learner: MixedRegressor, X: Array, y: Array, weights: Array) -> None:
    t = 0
    while t < len(X) and _takes_blocks(learner):  # a column of gaps may become a category
        n_learned, due = 0, 0
        if not learner.encoder.is_warming:
            n_learned, due = _learn_block(learner, X[t:], y[t:], weights[t:])
        t += n_learned
        if due:
            learner.upkeep(due)
        elif t < len(X):  # a row that no block can take
            learner.learn_one(X[t], y[t].item(), float(weights[t]))
            t += 1
    learner.learn(X[t:], y[t:], weights[t:])


@compiled
def _read_block(own: Any, rows: Rows) -> tuple[int, int]:
    """Scale rows up to an outlier or the end of the proof, or until upkeep is due.

    Return their number, and what is due.
    """
    state = own.state[0]
    for t in range(len(rows.X)):
        note, x = rows.notes[t], rows.X[t]
        screen(own, x, rows.Z[t], note)
        if note.weight == 0:
            return t, 0
        note.proven = not state.retired
        if note.proven and not scale_fixed(own.fixed_axes, x, rows.fixed[t], note.weight):
            return t, 0
        # Only an outlier teaches a rare column its error.
        note.number, note.mixed = state.tally.rows + t, note.y
        show_scaler(own, x, rows.Z[t], note)
        if note.due:
            return t + 1, note.due
    return len(rows.X), 0


@compiled
def _score_block(own: Any, rows: Rows, practical: Array) -> None:
    for t in range(len(practical)):
        row = slice(t, t + 1)
        describe(own, rows.codes[t], rows.notes[t])
        ridge_pairs(practical[row], rows.notes[row], True, rows.forecasts[:, row])
        mix_row(own, rows, t)
        score_row(own, None, rows, t)


def _learn_block(learner: MixedRegressor, X: Array, y: Array, weights: Array) -> tuple[int, int]:
    """Learn the rows that `_read_block` reads, and return what it does."""
    rows, state, ridges = learner.new_rows(X), learner.state[0], learner.pool.linear
    rows.notes["given_y"], rows.notes["given_weight"] = y, weights
    n, due = _read_block(learner.handle, rows.handle)
    w, practical = rows.notes["weight"][:n].copy(), np.empty((n, len(ridges.factors), 2))
    targets = rows.notes["y"][:n] - state["target"]["column"]["axis"]["centre"]
    ridge_blocks.learn_block(ridges.factors, ridges.settings, rows.Z[:n], targets, w, practical)
    if not state["retired"]:
        factors, targets = learner.certified.factors, y[:n] - state["budget"]["origin"]
        steady = np.ones((len(factors), 2))
        ridge_blocks.learn_block(factors, steady, rows.fixed[:n], targets, w, rows.solved)
    _score_block(learner.handle, rows.handle, practical)
    return n, due
