"""Linear regression in O(non-zeros) a row: diagonal Kalman filters, in the fast mixture.

Each value is divided by its feature's largest size so far. Nothing here has a proven bound.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..columns.axis import locate
from ..columns.outliers import limit, widen_for_target
from ..columns.repeats import FRESH, Repeat, add_to_key, recognise, scramble
from ..columns.scaler import COLUMN
from ..experts.levels import correct, rescale
from ..learners.aggregator import NumberAggregator, score_forecasts
from ..learners.bounds import no_proof
from ..learners.interface import Regressor, named_weights
from ..learners.tally import TALLY, beside_mean, count_row, relative_weight
from ..mixtures.fast import fast_mean
from ..mixtures.target_range import TARGET_RANGE, clip_to_edges, keep_positive
from ..runtime.compiler import Array, Indices, Records, compiled
from ..runtime.parts import array, record
from .magnifiers import MOST, folded, magnify
from .slots import Row, Slotted, sort_row, unpacked

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SETTINGS = np.array([(0.02, 0, 0), (0.3, 0, 0), (10, 1e-4, 0), (1, 0.01, 0)], dtype=float)
INTERCEPT_PRIOR = 1e6
ROWS_TO_RECOGNISE = 2**13

#: Targets are measured from the first, which is the centre of `target`'s axis.
STATE = record(tally=TALLY, target=COLUMN, target_range=TARGET_RANGE)


@compiled
def _read_row(
    sizes: Array,
    cells: Array,
    aggregator: NumberAggregator,
    learn: bool,
    found: Indices,
    z: Array,
) -> Repeat:
    """Turn a row's values into coordinates, and say whether it has come before."""
    key = known = np.uint64(0)
    for i in range(len(found)):
        j, value = found[i], z[i]
        if not (learn or sizes[j] > 0):
            z[i] = 0.0
            continue
        if j < len(sizes) - MOST:
            key = add_to_key(key, j, value)
            known = add_to_key(known, j, value) if sizes[j] > 0 else known
        for e in range(0 if sizes[j] > 0 else len(SETTINGS)):
            cells[j, e, 0, 1] = SETTINGS[e, 0]
        size = max(sizes[j], abs(value))
        z[i] = value / size
        if learn:
            sizes[j] = size
    # A forecast cannot see new features, so the row is recognised without them.
    repeat = recognise(aggregator.repeats, int(np.int64(scramble(known))))
    if key != known:
        repeat = Repeat(
            int(np.int64(scramble(key))), FRESH, repeat.stratum, math.nan, 1.0, 1.0, 0.0
        )
    return repeat


@compiled
def step(parts: tuple, row: Row, y: float, weight: float) -> tuple[float, int]:
    """Return the forecast and the row's stratum, and learn the row if `weight` is positive."""
    state, sizes, cells, crowds, aggregator = parts
    tally, target, target_range = state[0].tally, state[0].target, state[0].target_range
    sort_row(*row)
    room = len(row[0]) + crowds[0].votes
    found, z = np.empty(room, np.int64), np.empty(room)
    n = magnify(crowds, sizes, row, weight > 0, found, z)
    origin, forecasts = np.empty(1), np.empty((len(SETTINGS), 1))
    origin[0] = target.axis.centre if tally.rows else y
    w = relative_weight(tally, weight) if abs(locate(target.axis, y)) <= limit(target) else 0.0
    repeat = _read_row(sizes, cells, aggregator, weight > 0, found[:n], z)
    worth = repeat.worth if y == repeat.target else 1.0
    correct(SETTINGS, cells, found[:n], z, origin, 0.0, y, w * worth, forecasts)
    mean = fast_mean(target_range, aggregator.mixtures[repeat.stratum], forecasts[:, 0])
    played = keep_positive(target_range, clip_to_edges(target_range, mean))
    if weight > 0:
        mass = beside_mean(tally, weight)
        score_forecasts(aggregator, target_range, repeat, forecasts[:, 0], y, w, mass)
        widen_for_target(target, y)
        count_row(tally, weight, (played - y) ** 2 / 2)
    return played, repeat.stratum


@compiled
def step_one(parts: tuple, packed: Array, y: float, weight: float) -> tuple[float, int]:
    half = len(packed) // 2
    return step(parts, (packed[:half].view(np.int64), packed[half:]), y, weight)


@compiled
def run(parts: tuple, matrix: tuple, y: Array, w: Array, forecasts: Array, strata: Indices) -> None:
    starts, slots, values = matrix
    for t in range(len(y)):
        span = slice(starts[t], starts[t + 1])
        forecasts[t], strata[t] = step(parts, (slots[span], values[span]), y[t], w[t])


class SparseRegressor(Slotted, Regressor):
    _derived = (*Regressor._derived, "parts")
    state: Records = array(1, dtype=STATE)
    cells: Array = array("n_used", len(SETTINGS), 1, 2, spare=True)

    def __init__(self) -> None:
        self.state = np.zeros(1, STATE)
        self.aggregator = NumberAggregator(len(SETTINGS)).recognising(ROWS_TO_RECOGNISE)
        self.state["target"]["axis"]["centre"] = math.nan
        self._start(len(SETTINGS), 1, 2)
        self.cells[0, ..., 1] = INTERCEPT_PRIOR
        self._derive()

    def _check(self) -> None:
        super()._check()
        self.aggregator.check_sizes(n_columns=0, n_experts=len(SETTINGS))

    def _derive(self) -> None:
        super()._derive()
        self.parts = self.state, self.sizes, self.cells, self.crowds, self.aggregator.handle

    def _step(self, x: Array, y: float, weight: float) -> float:
        return step_one.direct(self.parts, x, y, weight)[0]

    def predict_one(self, x: Array) -> float:
        return step_one.direct(self.parts, x, 0.0, 0.0)[0]

    def _sweep(self, X: csr_array, y: Array, weights: Array) -> tuple[Array, Indices]:
        results = np.empty(len(y)), np.empty(len(y), np.int64)
        run(self.parts, unpacked(X), y, weights, *results)
        return results

    def _run(self, X: csr_array, y: Array, weights: Array) -> None:
        self._sweep(X, y, weights)

    def predict(self, X: csr_array) -> Array:
        return self._sweep(X, *np.zeros((2, X.shape[0])))[0]

    def quantiles(self, X: csr_array, levels: Array) -> Array:
        forecasts, strata = self._sweep(X, *np.zeros((2, X.shape[0])))
        return self.aggregator.quantiles(self.state[0]["target_range"], strata, forecasts, levels)

    def quantiles_one(self, x: Array, levels: Array) -> Array:
        forecasts, strata = (np.array([part]) for part in step_one.direct(self.parts, x, 0.0, 0.0))
        targets = self.state[0]["target_range"]
        return self.aggregator.quantiles(targets, strata, forecasts, levels)[0]

    def _rescale(self, factor: float) -> None:
        # New arrays, as a checkpoint shares the old ones.
        self.cells, self.sizes, self.crowds = map(np.copy, (self.cells, self.sizes, self.crowds))
        rescale(SETTINGS, self.cells[1:], factor)
        rescale(np.full_like(SETTINGS, INTERCEPT_PRIOR), self.cells[:1], factor)
        self.aggregator.rescale(factor)
        self._derive()

    def expert_weights(self) -> dict[str, float]:
        names = (
            f"filter(prior={prior:g}" + (f", drift={drift:g})" if drift else ")")
            for prior, drift, _ in SETTINGS
        )
        return named_weights(names, self.aggregator.weights)

    def coefficients(self) -> Array:
        """Return a coefficient for each slot."""
        theta = self.cells[:, :, 0, 0] @ self.aggregator.weights
        theta[0] += self.state["target"]["axis"]["centre"][0] if self.rows else 0.0
        return folded(self.crowds, np.divide(theta, self.sizes, out=theta, where=self.sizes > 0))

    def regret_bound(self, coef: Array, intercept: Any) -> float:
        raise no_proof("the sparse regressor's filters and their mixture are heuristics")
