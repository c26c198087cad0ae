"""The default learners on blocks of rows. Results equal the row loop's, up to rounding.

A route is a function of rows, and the number of rows to give it at a time: 0 for any. A fixed
number keeps even the rounding free of the machine's speed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..columns.warm_up import WARM_UP
from ..experts.linear.filter_blocks import FEWEST_COLUMNS
from ..learners.interface import Learner
from ..learners.mixed import Mixed
from ..learners.regressor import MixedRegressor
from ..runtime.compiler import Array
from . import classifier, regressor

#: Blocks pay from this many rows on; for forecasts, also from this many values on.
FEWEST_ROWS, FEWEST_VALUES = 128, 2048
#: The rows in a block that is learned, and the values in one that is forecast.
LEARNED, VALUES = 256, 2**16
#: A ridge block pays from this many columns on.
FEWEST_RIDGE_COLUMNS = 12


def prediction_route(learner: Learner, n_rows: int) -> tuple[Callable[[Any], Array], int]:
    pays = n_rows >= FEWEST_ROWS and n_rows * (learner.n_features + 1) >= FEWEST_VALUES
    if not (pays and isinstance(learner, Mixed) and learner.rows):
        return learner.predict, 0
    # Nonlinear experts are slow, and Ctrl-C should be answered.
    n_outputs = learner.forecast_shape[1]
    width = learner.n_columns + 1 if learner.fused else VALUES
    size = max(VALUES // (width * n_outputs), LEARNED // n_outputs, 16)
    return learner.frozen().predict_block, min(size, 4096)


def _learn_blocks(learner: Any, X: Array, y: Any, weights: Array) -> None:
    learn, t = (regressor if isinstance(learner, MixedRegressor) else classifier).learn_block, 0
    while t < len(X):
        if learner.levels:  # a column of gaps has become a category
            learner._run(X[t:], y[t:], weights[t:])
            break
        n, due = (
            learn(learner, X[t:], y[t:], weights[t:]) if learner.rows >= WARM_UP else (0, False)
        )
        t += n
        if due:
            learner.upkeep(X[t - 1], y[t - 1], weights[t - 1])
        elif t < len(X):  # a row that no block can take
            learner.learn_one(X[t], y[t].item(), float(weights[t]))
            t += 1


def learning_route(learner: Learner, n_rows: int) -> tuple[Callable[..., None], int]:
    fewest = FEWEST_RIDGE_COLUMNS if isinstance(learner, MixedRegressor) else FEWEST_COLUMNS
    pays = learner.n_features >= fewest and n_rows >= FEWEST_ROWS
    if pays and isinstance(learner, Mixed) and learner.plain and len(learner.pool.families) == 1:
        return partial(learner.learn, run=partial(_learn_blocks, learner)), LEARNED
    return learner.learn, 0
