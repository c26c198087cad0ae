"""`filter_step.filter_forecasts` for a block of rows at a time, on matrix products."""

from __future__ import annotations

import numpy as np
import scipy

from ..runtime.compiler import Array, Entry, Indices, borrowed, compiled, unsigned
from .filter_step import believed, filter_forecasts, step_scores

#: Matrix products learn faster than the row loop from these many columns and rows on.
FEWEST_COLUMNS, FEWEST_ROWS = 160, 32


@compiled
def _believe(Z: Array, doubt: float) -> Array:
    rows = np.empty_like(Z)
    for t in range(len(Z)):
        for i in range(unsigned(Z.shape[1])):
            rows[t, i] = believed(Z[t, i], doubt)
    return rows


@compiled
def _forecast(rows: Array, products: Array, experts: Indices, out: Array) -> None:
    """For each row, expert and class, `products` has the score and then the covariance times it."""
    (rows, products, out), n_blocks = borrowed((rows, products, out)), products.shape[2]
    work, tempering, label, nothing = np.empty((6, out.shape[2])), np.empty(2), 0 * len(rows), 0.0
    one = unsigned(1)
    for t in range(len(rows)):
        for e in range(len(experts)):
            for k in range(n_blocks):
                variance = 0.0
                for i in range(unsigned(rows.shape[1])):
                    variance += products[t, e, k, i + one] * rows[t, i]
                work[0, k], work[1, k] = products[t, e, k, 0], variance
            step_scores(work, n_blocks, tempering, label, nothing, out[t, experts[e]])


@compiled
def _step_block(
    scores: Array, grams: Array, tempering: Array, y: Indices, w: Array, out: Array, steps: Array
) -> None:
    """Run a filter on the rows' scores and their covariances, with a matrix for each class.

    Row t of each matrix ends as it was at row t's turn. `steps` gets the gains and shrinkages.
    """
    work = np.empty((6, out.shape[1]))
    for t in range(len(y)):
        for k in range(len(grams)):
            work[0, k], work[1, k] = scores[k, t], grams[k, t, t]
        step_scores(work, len(grams), tempering, y[t], w[t], out[t])
        for k in range(len(grams)):
            steps[k, 0, t], steps[k, 1, t], gram = work[4, k], work[5, k], grams[k]
            for u in range(t + 1, len(y)):
                scores[k, u] += work[4, k] * gram[t, u]
                ratio = work[5, k] * gram[t, u]
                for v in range(unsigned(u), unsigned(len(y))):
                    gram[u, v] -= ratio * gram[t, v]


@compiled
def _step_rows(state: tuple, Z: Array, y: Indices, w: Array, out: Array) -> None:
    settings, means, covariances, temperings = state
    for t in range(len(Z)):
        filter_forecasts(settings, means, covariances, temperings, Z[t], y[t], w[t], out[t : t + 1])


_BELIEVE, _FORECAST, _STEP_BLOCK, _STEP_ROWS = map(
    Entry, (_believe, _forecast, _step_block, _step_rows)
)


class FrozenFilters:
    """Forecasts rows that are not learned. Experts of one doubt share a product."""

    def __init__(self, settings: Array, means: Array, covariances: Array) -> None:
        self.shape, self.full = (len(means), max(means.shape[1], 2)), covariances.shape[2] > 1
        self.banks = []
        for doubt in np.unique(settings[:, 2]).tolist():
            experts = np.flatnonzero(settings[:, 2] == doubt)
            stacked = np.concatenate([means[experts, :, None], covariances[experts]], axis=2)
            self.banks.append((doubt, experts, stacked))

    def forecast(self, Z: Array) -> Array:
        out = np.empty((len(Z), *self.shape))
        for doubt, experts, stacked in self.banks:
            rows, shape = _BELIEVE.checked(Z, doubt), (len(Z), *stacked.shape[:3])
            if self.full:
                products = (rows @ stacked.reshape(-1, Z.shape[1]).T).reshape(shape)
            else:  # the variances are whole already, so they are to be multiplied by 1
                products = np.empty(shape)
                for side, values in enumerate((rows, rows * rows)):
                    products[..., side] = np.tensordot(values, stacked[:, :, side], (1, 2))
                rows = np.ones((len(Z), 1))
            _FORECAST.checked(rows, products, experts, out)
        return out


def _learn_at_once(state: tuple, Z: Array, y: Indices, w: Array, out: Array) -> None:
    (setting, means, covariances, tempering), blas = (part[0] for part in state), scipy.linalg.blas
    # BLAS reads these arrays transposed, and so in place.
    rows = _BELIEVE.checked(Z, setting[2]).T
    products = [blas.dgemm(1.0, covariance.T, rows) for covariance in covariances]
    grams = np.array([blas.dgemm(1.0, rows, product, trans_a=1).T for product in products])
    scores, steps = blas.dgemm(1.0, rows, means.T, trans_a=1).T, np.empty((len(means), 2, len(y)))
    _STEP_BLOCK.checked(scores, grams, tempering, y, w, out, steps)
    for k, (gains, shrinkages) in enumerate(steps):
        # Column t becomes the covariance as it was at row t's turn, times that row.
        V = blas.dtrsm(1.0, shrinkages[:, None] * grams[k], products[k], side=1, diag=1)
        means[k] += blas.dgemv(1.0, V, gains)
        V *= np.sqrt(shrinkages)
        blas.dgemm(-1.0, V, V, 1.0, covariances[k].T, trans_b=1, overwrite_c=1)


def learn_block(state: tuple, Z: Array, y: Indices, w: Array) -> Array:
    """Learn rows in order, and return each expert's forecasts of each.

    `state` holds the first four arguments of `filter_forecasts`.
    """
    settings, means, covariances, _ = state
    out = np.empty((len(means), len(Z), max(means.shape[1], 2)))
    pays = covariances.shape[2] >= FEWEST_COLUMNS and len(Z) >= FEWEST_ROWS
    for e, (_, drift, _) in enumerate(settings):
        learn = _learn_at_once if pays and not drift else _STEP_ROWS.checked
        learn(tuple(part[e : e + 1] for part in state), Z, y, w, out[e])
    return out.transpose(1, 0, 2)
