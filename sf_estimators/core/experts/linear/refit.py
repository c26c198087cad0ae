"""Logistic `filters`, refitted to a whole table by Newton's method.

A filter takes each row's curvature at the weights of its time, so on a small table it depends on
the order of the rows. The point at which all rows agree with the final weights does not.
"""

import math
from typing import Any

import numpy as np

from ...runtime.compiler import Array, Indices, compiled
from .filter_step import believed_rows, temper

STEPS = 6
#: Under this mean loss, the classes are all but separated. Only the prior would then hold the
#: weights, and the filter's bolder ones do better.
SEPARATED = 0.05


@compiled
def _derivatives(scores: Array, variances: Array, y: Indices, weights: Array, out: Array) -> float:
    """Fill `out` with the slopes, curvatures and temperings, by block and row. Return the loss."""
    n_blocks, loss = len(scores), 0.0
    own, spreads, p = np.empty((3, max(n_blocks, 2)))
    for t in range(len(y)):
        own[1], spreads[1] = -scores[0, t], variances[0, t]  # if two classes share one block
        for k in range(n_blocks):
            own[k], spreads[k] = scores[k, t], variances[k, t]
        kappa = temper(own, spreads, p)
        out[2, 0, t] = kappa
        loss -= weights[t] * math.log(p[y[t]])
        for k in range(n_blocks):
            out[0, k, t] = weights[t] * kappa * ((k == y[t]) - p[k])
            out[1, k, t] = weights[t] * kappa * kappa * p[k] * (1 - p[k])
    return loss


def _refit(filters: Any, e: int, Z: Array, y: Indices, weights: Array) -> None:
    """Change one expert in place, for as long as its penalised loss falls."""
    means, covariances, prior = filters.means[e], filters.covariances[e], filters.settings[e, 0]
    derivatives = slopes, curvatures, temperings = np.zeros((3, len(means), len(Z)))
    n_copies = 2 if len(means) == 1 else 1

    def penalty(theta: Array) -> float:
        return n_copies * np.sum(theta**2) / prior / 2

    def loss(theta: Array, variances: Array) -> float:
        return _derivatives(theta @ Z.T, variances, y, weights, derivatives)

    for _ in range(STEPS):
        variances = np.array([np.einsum("ti,ti->t", Z @ each, Z) for each in covariances]).clip(0)
        if (before := loss(means, variances)) < SEPARATED * weights.sum():
            return
        inverses = np.linalg.inv([Z.T * c @ Z + np.eye(Z.shape[1]) / prior for c in curvatures])
        # The classes' curvature is at most twice that of their blocks, hence half a step.
        step = np.einsum("kij,kj->ki", inverses, slopes @ Z - means / prior) / 2
        for _ in range(STEPS):
            if loss(means + step, variances) + penalty(means + step) < before + penalty(means):
                break
            step /= 2
        else:
            return
        means += step
        covariances[:] = (inverses + inverses.transpose(0, 2, 1)) / 2
        filters.temperings[e, 0] = temperings[0].mean()


def refit(filters: Any, Z: Array, y: Indices, weights: Array) -> None:
    """Refit those that do not drift. They must have full covariances."""
    for e, (_, drift, doubt) in enumerate(filters.settings):
        if not drift:
            _refit(filters, e, believed_rows(Z, doubt), y, weights)
