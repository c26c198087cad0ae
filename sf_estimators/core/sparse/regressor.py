"""Linear regression in O(non-zeros) a row: diagonal Kalman filters, in the fast mixture.

Each value is divided by its feature's largest size so far. Nothing here has a proven bound.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..columns.axis import locate
from ..columns.frame import COLUMN
from ..columns.gate import limit, widen_for_target
from ..columns.repeats import FRESH, Sighting, add_to_key, recognise, scramble
from ..experts import effects
from ..experts.effects import correct, start_effect
from ..learners.bounds import no_proof
from ..learners.interface import Regressor, named_weights
from ..learners.poll import Poll, PollParts, score_numbers
from ..learners.tally import TALLY, count_row, relative_weight
from ..mixtures.fast import fast_mean
from ..mixtures.scope import SCOPE, walled
from ..runtime.compiler import Array, Entry, Indices, borrowed, compiled
from ..runtime.saving import expect, record
from .slots import Row, Slotted, halves, sort_row, unpacked

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SETTINGS = np.array([(0.02, 0, 0), (0.3, 0, 0), (10, 1e-4, 0), (1, 0.01, 0)], dtype=float)
INTERCEPT_PRIOR = 1e6
ROWS_TO_RECOGNISE = 2**13

#: Targets are measured from the first, which is the centre of `target`'s axis.
STATE = record(tally=TALLY, target=COLUMN, scope=SCOPE)


@compiled
def _read_row(
    sizes: Array, cells: Array, poll: PollParts, row: Row, learn: bool, found: Indices, z: Array
) -> tuple[int, Sighting]:
    """Fill `found` and `z` with the row's slots and coordinates; return their number."""
    (slots, values), n = row, 0
    key = known = np.uint64(0)
    for i in range(len(slots)):
        j, value = slots[i], values[i]
        if j < 0 or value == 0 or not (learn or sizes[j] > 0):
            continue
        key = add_to_key(key, j, value)
        if sizes[j] > 0:
            known = add_to_key(known, j, value)
        else:
            start_effect(SETTINGS, cells, j)
        size = max(sizes[j], abs(value))
        found[n], z[n], n = j, value / size, n + 1
        if learn:
            sizes[j] = size
    # A forecast cannot see new features, so the row is recognised without them.
    seen = recognise(poll.history[0], poll.slots, int(np.int64(scramble(known))))
    if key != known:
        seen = Sighting(int(np.int64(scramble(key))), FRESH, seen.ballot, math.nan, 1.0, 1.0)
    return n, seen


@compiled
def step(parts: tuple, row: Row, y: float, weight: float) -> tuple[float, int]:
    """Return the forecast and the row's hash, and learn the row if `weight` is positive."""
    (state, sizes, cells, poll), row = borrowed(parts), borrowed(row)
    tally, target, scope = state[0].tally, state[0].target, state[0].scope
    sort_row(*row)
    found, z = np.empty(len(row[0]), np.int64), np.empty(len(row[0]))
    origin, forecasts = np.empty(1), np.empty((len(SETTINGS), 1))
    origin[0] = target.axis.centre if tally.rows else y
    w = relative_weight(tally, weight) if abs(locate(target.axis, y)) <= limit(target) else 0.0
    n, seen = _read_row(sizes, cells, poll, row, weight > 0, found, z)
    worth, lift = seen.worth if y == seen.target else 1.0, 0.0
    correct(SETTINGS, cells, found[:n], z, origin, lift, y, w * worth, forecasts)
    played = walled(scope, fast_mean(scope, poll.votes[seen.ballot], forecasts.ravel()))
    if weight > 0:
        score_numbers(poll, scope, seen, z, forecasts.ravel(), y, lift, w, 1.0)
        widen_for_target(target, y)
        count_row(tally, weight, (played - y) ** 2 / 2)
    return played, seen.key


@compiled
def step_one(parts: tuple, packed: Array, y: float, weight: float) -> tuple[float, int]:
    return step(parts, halves(packed), y, weight)


@compiled
def run(parts: tuple, matrix: tuple, y: Array, w: Array, forecasts: Array, keys: Indices) -> None:
    starts, slots, values = borrowed(matrix)
    for t in range(len(y)):
        span = slice(starts[t], starts[t + 1])
        forecasts[t], keys[t] = step(parts, (slots[span], values[span]), y[t], w[t])


STEP, RUN = map(Entry, (step_one, run))


class SparseRegressor(Slotted, Regressor):
    _derived = (*Regressor._derived, "parts")

    def __init__(self) -> None:
        self.state, self.poll = np.zeros(1, STATE), Poll(len(SETTINGS))
        self.poll.repeats = self.poll.repeats.enlarged(ROWS_TO_RECOGNISE)
        self.state["target"]["axis"]["centre"] = math.nan
        self.sizes, self.cells = np.ones(1), np.zeros((1, len(SETTINGS), 1, 2))
        self.cells[..., 1] = INTERCEPT_PRIOR
        self._derive()

    def _check(self) -> None:
        expect(self.state, 1, dtype=STATE)
        expect(self.sizes, self.n_features + 1)
        expect(self.cells, len(self.sizes), len(SETTINGS), 1, 2)
        self.poll.check(len(SETTINGS))

    def _derive(self) -> None:
        self.parts = self.state, self.sizes, self.cells, self.poll.parts

    def _step(self, x: Array, y: float, weight: float) -> float:
        return STEP.direct(self.parts, x, y, weight)[0]

    def predict_one(self, x: Array) -> float:
        return STEP.direct(self.parts, x, 0.0, 0.0)[0]

    def _sweep(self, X: csr_array, y: Array, weights: Array) -> tuple[Array, Indices]:
        results = np.empty(len(y)), np.empty(len(y), np.int64)
        RUN.checked(self.parts, unpacked(X), y, weights, *results)
        return results

    def _run(self, X: csr_array, y: Array, weights: Array) -> None:
        self._sweep(X, y, weights)

    def predict(self, X: csr_array) -> Array:
        return self._sweep(X, *np.zeros((2, X.shape[0])))[0]

    def interval(self, X: csr_array, forecasts: Array, coverage: float) -> tuple[Array, Array]:
        keys = self._sweep(X, *np.zeros((2, X.shape[0])))[1]
        return self.poll.interval(self.state[0]["scope"], keys, forecasts, coverage)

    def interval_one(self, x: Array, coverage: float) -> tuple[Array, Array]:
        forecasts, keys = (np.array([part]) for part in STEP.direct(self.parts, x, 0.0, 0.0))
        return self.poll.interval(self.state[0]["scope"], keys, forecasts, coverage)

    def _rescale(self, factor: float) -> None:
        self.cells, self.sizes = self.cells.copy(), self.sizes.copy()  # a checkpoint shares them
        effects.rescale(SETTINGS, self.cells[1:], factor)
        effects.rescale(np.full_like(SETTINGS, INTERCEPT_PRIOR), self.cells[:1], factor)
        self.poll.rescale(factor)
        self._derive()

    def expert_weights(self) -> dict[str, float]:
        names = (
            f"filter(prior={prior:g}" + (f", drift={drift:g})" if drift else ")")
            for prior, drift, _ in SETTINGS
        )
        return named_weights(names, self.poll.weights)

    def coefficients(self) -> Array:
        """Return a coefficient for each slot."""
        theta = self.cells[:, :, 0, 0] @ self.poll.weights
        theta[0] += self.state["target"]["axis"]["centre"][0] if self.rows else 0.0
        return np.divide(theta, self.sizes, out=theta, where=self.sizes > 0)

    def regret_bound(self, coef: Array, intercept: Any) -> float:
        raise no_proof("the sparse regressor's filters and their mixture are heuristics")
