"""`filter_step.filter_forecasts` for a block of rows at a time, on matrix products."""

import numpy as np
import scipy

from ...runtime.compiler import Array, Indices, compiled, unsigned, vectorised
from ...runtime.vectors import decay
from .filter_step import believed, filter_forecasts, step_scores, temper, tempering_for

#: Matrix products learn faster than the row loop from these many columns and rows on.
FEWEST_COLUMNS, FEWEST_ROWS = 160, 32


@vectorised
def _believe(values: Array, doubt: float, out: Array) -> None:
    for i in range(unsigned(len(out))):
        out[i] = believed(values[i], doubt)


def _believed(Z: Array, doubt: float) -> Array:
    _believe(Z.ravel(), doubt, out := np.empty(Z.size))
    return out.reshape(Z.shape)


@vectorised
def _variances(rows: Array, products: Array, out: Array) -> None:
    """The columns of `rows` are rows, and `products` has each covariance times them."""
    for k in range(len(products)):
        for i in range(len(rows)):
            for t in range(unsigned(rows.shape[1])):
                out[k, t] += products[k, i, t] * rows[i, t]


@vectorised
def _forecast(scores: Array, variances: Array, out: Array) -> None:
    """Fill an expert's probabilities, from each class's scores and variances for the rows."""
    work = np.empty((3, max(out.shape[1], len(out))))
    if len(scores) == 1:  # `temper` for two classes, in loops that vectorise
        for t in range(unsigned(len(out))):
            odds = decay(
                min(2 * tempering_for(max(variances[0, t], 0.0)) * abs(scores[0, t]), 690.0)
            )
            work[0, t] = odds / (1 + odds)
        for t in range(unsigned(len(out))):
            less, first = work[0, t], scores[0, t] > 0
            out[t, 0], out[t, 1] = 1 - less if first else less, less if first else 1 - less
        return
    n = len(scores)
    for t in range(len(out)):
        for k in range(n):
            work[0, k], work[1, k] = scores[k, t], max(variances[k, t], 1e-100)
        temper(work[0, :n], work[1, :n], work[2, :n])
        for k in range(n):
            out[t, k] = work[2, k]


@vectorised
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
    for t in range(len(Z)):
        filter_forecasts(state, Z[t], y[t], w[t], out[t : t + 1])


def forecast_block(settings: Array, means: Array, covariances: Array, Z: Array, out: Array) -> None:
    """Write each expert's forecasts of rows that are not learned."""
    columns = Z.T.copy()
    believed = {doubt: _believed(columns, doubt) for doubt in set(settings[:, 2].tolist())}
    for e, doubt in enumerate(settings[:, 2].tolist()):
        rows = believed[doubt]
        if covariances.shape[2] == 1:
            variances = covariances[e, :, 0] @ (rows * rows)
        else:
            variances = np.zeros((means.shape[1], len(Z)))
            _variances(rows, covariances[e] @ rows, variances)
        _forecast(means[e] @ rows, variances, out[e])


def _learn_at_once(state: tuple, Z: Array, y: Indices, w: Array, out: Array) -> None:
    (setting, means, covariances, tempering), blas = (part[0] for part in state), scipy.linalg.blas
    # BLAS reads these arrays transposed, and so in place.
    rows = _believed(Z, setting[2]).T
    products = [blas.dgemm(1.0, covariance.T, rows) for covariance in covariances]
    grams = np.array([blas.dgemm(1.0, rows, product, trans_a=1).T for product in products])
    scores, steps = blas.dgemm(1.0, rows, means.T, trans_a=1).T, np.empty((len(means), 2, len(y)))
    _step_block(scores, grams, tempering, y, w, out, steps)
    for k, (gains, shrinkages) in enumerate(steps):
        # Column t becomes the covariance as it was at row t's turn, times that row.
        V = blas.dtrsm(1.0, shrinkages[:, None] * grams[k], products[k], side=1, diag=1)
        means[k] += blas.dgemv(1.0, V, gains)
        V *= np.sqrt(shrinkages)
        blas.dgemm(-1.0, V, V, 1.0, covariances[k].T, trans_b=1, overwrite_c=1)


def learn_block(state: tuple, Z: Array, y: Indices, w: Array, out: Array) -> None:
    """Learn rows in order, and write each expert's forecasts of each."""
    settings, _, covariances, _ = state
    pays = covariances.shape[2] >= FEWEST_COLUMNS and len(Z) >= FEWEST_ROWS
    for e, (_, drift, _) in enumerate(settings):
        learn = _learn_at_once if pays and not drift else _step_rows
        learn(tuple(part[e : e + 1] for part in state), Z, y, w, out[e])
