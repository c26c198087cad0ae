"""A linear classifier in O(non-zeros) a row: ScInOL2 on the log loss or the hinge loss.

From Kempka, Kotlowski and Warmuth, "Adaptive Scale-Invariant Online Algorithms for Learning
Linear Models" (2019). Each weight bets a share of the wealth that its past bets have won.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Self

import numpy as np

from ..learners.bounds import EPSILON, least
from ..learners.interface import Classifier
from ..learners.tally import TALLY, count_row, relative_weight
from ..mixtures.softmax import softmax
from ..runtime.compiler import Array, Indices, Record, Records, compiled
from ..runtime.parts import array, record
from .magnifiers import MOST, folded, magnify
from .slots import Row, Slotted, sort_row, unpacked

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A cell belongs to a feature and a class. It holds the sum of the negative gradients and of
#: their squares, both in units of the feature's largest size, and the wealth won beyond 1.
SUM, SQUARES, WON = range(3)
#: A heavy row is learned in at most this many parts of weight 1.
MOST_PARTS = 1024
FEW_CLASSES = 10

#: The most that the bets are multiplied by, and the largest step in that factor's logarithm.
BOLDEST, BOLD_STEP = 16, 0.3

#: `pools` is 0 in a model from format 1 or 2. `boldness` is the logarithm of the factor on all
#: bets, and `squares` sums the squares of the loss's slopes in it.
STATE = record(tally=TALLY, charged=float, pools=np.int64, boldness=float, squares=float)


@compiled
def _bet(total: float, squares: float, won: float) -> float:
    """Return a cell's weight, times the feature's largest size."""
    root = math.sqrt(squares + 1)
    return min(max(total / root, -1.0), 1.0) * (1 + won) / (2 * root)


@compiled
def _pooled(state: Record, cells: Array) -> float:
    """Return the least squares by which any of a feature's cells bets.

    Among many classes, a common feature meets each rarely, and would else bet as a rare one does.
    """
    total = 0.0
    for c in range(len(cells) if state.pools and len(cells) > FEW_CLASSES else 0):
        total += cells[c, SQUARES]
    return min(total / 3, len(cells) ** 2 / 300)


@compiled
def _learn_boldness(state: Record, n_classes: int, slope: float) -> None:
    """Take an AdaGrad step.

    Many classes need large scores, and a rare feature would win the wealth for those too slowly.
    """
    state.charged += slope * -math.expm1(-state.boldness)  # what the cells' winnings leave out
    state.squares += slope * slope
    boldness = state.boldness - BOLD_STEP * slope / math.sqrt(1 + state.squares)
    state.boldness = min(max(boldness, 0.0), math.log(min(n_classes - 2, BOLDEST)))


@compiled
def _slopes(scores: Array, y: int, hinge: bool, slopes: Array) -> float:
    """Fill `slopes` with the gradient of the loss in the scores, and return the loss."""
    if not hinge:
        softmax(scores, 1.0, slopes)
        loss = -math.log(slopes[y])
        slopes[y] -= 1
        return loss
    rival = int(y == 0)
    for k in range(len(scores)):
        slopes[k] = 0.0
        if k != y and scores[k] > scores[rival] + 1e-9:  # so that rounding breaks no tie
            rival = k
    loss = max(1 - scores[y] + scores[rival], 0.0)
    if loss > 0:
        slopes[y], slopes[rival] = -1.0, 1.0
    return loss


@compiled
def _place_bets(
    parts: tuple, slots: Indices, values: Array, learn: bool, bets: Array, scores: Array
) -> None:
    """Write what each cell adds to its class, and the scores. To `learn` keeps any new sizes."""
    state, sizes, cells, _ = parts
    fixed = len(scores) - cells.shape[1]
    for k in range(len(scores)):
        scores[k] = 0.0
    for i in range(len(bets)):
        j = slots[i]
        size = max(sizes[j], abs(values[i]))
        shrink, pooled = sizes[j] / size, _pooled(state[0], cells[j])
        for c in range(cells.shape[1]):
            total, squares = cells[j, c, SUM] * shrink, cells[j, c, SQUARES] * shrink * shrink
            bets[i, c] = _bet(total, max(squares, pooled), cells[j, c, WON]) * (values[i] / size)
            scores[fixed + c] += bets[i, c]
            if learn:
                cells[j, c, SUM], cells[j, c, SQUARES] = total, squares
        if learn:
            sizes[j] = size
    factor = math.exp(state[0].boldness) if state[0].boldness else 1.0
    for k in range(len(scores)):
        scores[k] *= factor


@compiled
def step(parts: tuple, hinge: bool, row: Row, y: int, weight: float, scores: Array) -> None:
    """Learn the row if `weight` is positive; otherwise, fill `scores` with the forecast.

    With two classes, `cells` has only the second, and the first scores 0.
    """
    state, sizes, cells, crowds = parts
    sort_row(*row)
    room = len(row[0]) + crowds[0].votes
    slots, values = np.empty(room, np.int64), np.empty(room)
    n = magnify(crowds, sizes, row, weight > 0, slots, values)
    n_classes, fixed = len(scores), len(scores) - cells.shape[1]
    bets, slopes = np.empty((n, cells.shape[1])), np.empty(n_classes)
    w, loss = relative_weight(state[0].tally, weight), 0.0
    for part in range(max(math.ceil(min(w, MOST_PARTS)), 1)):
        _place_bets(parts, slots, values, weight > 0, bets, scores)
        if weight == 0:
            if not hinge:
                softmax(scores, 1.0, scores)
            return

        share = min(w - part, 1.0)
        part_loss = _slopes(scores, y, hinge, slopes)
        loss = loss if part else part_loss
        if n_classes > 3 and not hinge:
            along = 0.0
            for k in range(n_classes):
                along += slopes[k] * scores[k]
            _learn_boldness(state[0], n_classes, share * along)
        for i in range(n):
            j = slots[i]
            for c in range(cells.shape[1]):
                slope = share * slopes[fixed + c]
                gradient = slope * (values[i] / sizes[j])
                cells[j, c, SUM] -= gradient
                cells[j, c, SQUARES] += gradient * gradient
                cells[j, c, WON] -= slope * bets[i, c]
    count_row(state[0].tally, weight, loss)


@compiled
def step_one(parts: tuple, hinge: bool, packed: Array, y: int, w: float, scores: Array) -> None:
    half = len(packed) // 2
    step(parts, hinge, (packed[:half].view(np.int64), packed[half:]), y, w, scores)


@compiled
def run(parts: tuple, hinge: bool, matrix: tuple, y: Indices, w: Array, S: Array) -> None:
    starts, slots, values = matrix
    for t in range(len(y)):
        span = slice(starts[t], starts[t + 1])
        step(parts, hinge, (slots[span], values[span]), y[t], w[t], S[t])


@compiled
def _weights(state: Records, sizes: Array, cells: Array, theta: Array) -> None:
    fixed = len(theta) - cells.shape[1]
    for j in range(len(sizes)):
        pooled = _pooled(state[0], cells[j])
        for c in range(cells.shape[1] if sizes[j] > 0 else 0):
            bet = _bet(cells[j, c, SUM], max(cells[j, c, SQUARES], pooled), cells[j, c, WON])
            theta[fixed + c, j] = math.exp(state[0].boldness) * bet / sizes[j]


class SparseClassifier(Slotted, Classifier):
    """Under the hinge loss, it forecasts scores."""

    state: Records = array(1, dtype=STATE)
    cells: Array = array("n_used", "n_scores", 3, spare=True)
    #: The `_ledger` when the proof last started, of the slots that there were.
    baseline: Array = array(2, "n_earlier_slots", "n_scores")

    def __init__(self, hinge: bool) -> None:
        self.hinge = hinge
        self.state = np.zeros(1, STATE)
        self.state["pools"] = 1
        self._start(1, 3)
        self.baseline = np.zeros((2, 1, 1))

    def _check(self) -> None:
        super()._check()
        self.check_sizes(n_scores=1 if self.n_classes == 2 else self.n_classes)

    def _with_classes(self, n_classes: int) -> Self:
        shape = (len(self.sizes), 1 if n_classes == 2 else n_classes, 3)
        columns = self.cells.shape[1]
        cells = self._empty_cells(shape, f" with {n_classes:,} classes")
        first = int(columns == 1 < shape[1])
        cells[:, first : first + columns] = self.cells
        copies = {"sizes": self.sizes.copy(), "crowds": self.crowds.copy()}
        return self.replaced(cells=cells, baseline=np.zeros((2, 1, shape[1])), **copies)

    def _restart_proof(self) -> None:
        self.state["charged"] = self.cumulative_loss
        self.baseline = self._ledger()

    @property
    def parts(self) -> tuple:
        return self.state, self.sizes, self.cells, self.crowds

    def _step(self, x: Array, y: int, weight: float) -> Array:
        scores = np.empty(self.n_classes)
        step_one.direct(self.parts, self.hinge, x, y, weight, scores)
        return scores

    def _scores(self, X: csr_array, y: Indices, weights: Array) -> Array:
        scores = np.empty((len(y), self.n_classes))
        run(self.parts, self.hinge, unpacked(X), y, weights, scores)
        return scores

    def _run(self, X: csr_array, y: Indices, weights: Array) -> None:
        self._scores(X, y, weights)

    def _rescale(self, factor: float) -> None:
        # New arrays, as a checkpoint shares the old ones. Lost wealth is not magnified, or it
        # could all be lost.
        cells = self.cells * (factor, factor * factor, factor)
        cells[..., WON] = np.maximum(cells[..., WON], np.minimum(self.cells[..., WON], 0))
        self.cells, self.sizes, self.crowds = cells, self.sizes.copy(), self.crowds.copy()

    def _loss(self, forecast: Array, y: int) -> float:
        if self.hinge:
            return max(1 - forecast[y] + np.delete(forecast, y).max(), 0.0)
        return super()._loss(forecast, y)

    def predict(self, X: csr_array) -> Array:
        return self._scores(X, np.zeros(X.shape[0], np.int64), np.zeros(X.shape[0]))

    def expert_weights(self) -> dict[str, float]:
        raise AttributeError("The sparse learner is no mixture, and has no expert weights.")

    def coefficients(self) -> Array:
        """Return a row for each class, and a column for each slot."""
        theta = np.zeros((self.n_classes, len(self.sizes)))
        _weights(self.state, self.sizes, self.cells, theta)
        return folded(self.crowds, theta)

    def _ledger(self) -> Array:
        """Return each cell's sum of negative gradients, in the user's units, and its winnings."""
        ledger = np.stack([self.cells[..., SUM] * self.sizes[:, None], self.cells[..., WON]])
        ledger[1, 0] += ledger[1, -MOST:].sum(axis=0)  # a comparator has no use for magnifiers
        return ledger[:, :-MOST]

    @np.errstate(over="ignore", invalid="ignore")
    def regret_bound(self, coef: Array, intercept: Array) -> float:
        """Return the regret on the losses' tangents, which convexity makes an upper bound."""
        self._require_proof()
        if self.n_labels < 2:
            return 0.0
        theta = self._centred(np.column_stack([intercept, coef]))
        theta = theta[1:] - theta[0] if self.n_classes == 2 else theta
        ledger = self._ledger()
        ledger[:, : self.baseline.shape[1]] -= self.baseline
        tangents = (theta.T * ledger[0, : theta.shape[1]]).sum() - ledger[1].sum()
        # The sums hold every row, so a huge value leaves its rounding in them for good.
        largest = np.abs(theta) @ self.sizes[: theta.shape[1]]
        won = np.abs(self.cells[..., WON]).sum()
        rounding = 2 * EPSILON * self.rows * (self.rows * largest.sum() + won)
        return least(self.cumulative_loss, tangents + self.state["charged"][0] + rounding)
