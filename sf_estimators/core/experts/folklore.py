"""Certified logistic experts, after FOLKLORE (Agarwal, Kale and Zimmert, 2022).

Each follows the regularised leader on quadratics that lie below the log loss, for comparators
whose scores stay within its `reach`. docs/guarantees.md has the proof.

Scores matter only up to a constant, so class 0 scores 0. A factor has one block of columns for
each of the other classes.
"""

from __future__ import annotations

import math

import numpy as np

from ..mixtures.softmax import softmax
from ..runtime.compiler import Array, Records, compiled, vectorised
from ..runtime.parts import Part, array, record
from .linear.givens import minimiser, root, sweep

#: `gap` is the expert's loss so far, minus the minimum of its quadratics and penalty.
EXPERT = record(reach=float, penalty=float, gap=float)


@compiled
def _solve(system: Array) -> None:
    """Solve a small augmented system in place; LAPACK's call would cost more than the work."""
    m = len(system)
    for i in range(m):
        pivot = i
        for r in range(i + 1, m):
            if abs(system[r, i]) > abs(system[pivot, i]):
                pivot = r
        inverse = 1 / system[pivot, i]
        for c in range(i, m + 1):
            value = system[pivot, c] * inverse
            system[pivot, c] = system[i, c]
            system[i, c] = value
        for r in range(m):
            if r != i:
                multiple = system[r, i]
                for c in range(i, m + 1):
                    system[r, c] -= multiple * system[i, c]


@compiled
def _play(mean: Array, S: Array, system: Array, a: Array, p: Array) -> None:
    """Solve a = mean + diag(S) / 2 - S softmax(a) by damped Newton steps; p is softmax(a)."""
    m = len(S)
    a[0] = largest = 0.0
    for k in range(m):
        a[k + 1], largest = mean[k], max(largest, S[k, k])
    softmax(a, 1.0, p)
    for _ in range(200):
        for k in range(m):
            pull = 0.0
            for c in range(m):
                pull += S[k, c] * p[c + 1]
            for c in range(m):
                system[k, c] = (k == c) + (S[k, c] - pull) * p[c + 1]
            system[k, m] = a[k + 1] - mean[k] - S[k, k] / 2 + pull
        _solve(system)
        low = high = 0.0
        for k in range(m):
            low, high = min(low, system[k, m]), max(high, system[k, m])
        span = high - low
        damping = math.log1p(span) / span if span > 0.1 else 1.0
        for k in range(m):
            a[k + 1] -= damping * system[k, m]
        softmax(a, 1.0, p)
        if span * span * min(largest, 1.0) < 1e-8:  # about the size of the next step
            break


@vectorised
def _add_variance(factor: Array, z: Array, p: Array, a: Array, weight: float, row: Array) -> float:
    """Add weight * Var_p(W z - a) / 2 to the quadratic; return how much its minimum rises.

    The variance is a sum of squares: of each class's score against the mean of the classes
    after it and class 0.
    """
    n, rise = len(z), 0.0
    for k in range(1, len(p)):
        rest = p[0]
        for c in range(k + 1, len(p)):
            rest += p[c]
        target = 0.0
        for c in range(1, len(p)):
            loading = 0.0 if c < k else 1.0 if c == k else -p[c] / rest
            target += loading * a[c]
            for i in range(n):
                row[(c - 1) * n + i] = loading * z[i]
        w = weight * p[k] * rest / (p[k] + rest)
        fitted, leverage = sweep(factor, row, target, w)
        rise += w * (target - fitted) ** 2 / (1 + w * leverage) / 2
    return rise


@compiled
def raise_penalty(factor: Array, n_classes: int, extra: Array, penalty: float) -> float:
    """Add penalty * extra[j] * |column j of the centred W|^2 / 2; return the minimum's rise."""
    unit, row = np.zeros(len(extra)), np.empty(len(factor))
    flat, zero = np.full(n_classes, 1 / n_classes), np.zeros(n_classes)
    rise = 0.0
    for j in range(len(extra)):
        if extra[j] != 0:
            unit[j] = 1.0
            rise += _add_variance(factor, unit, flat, zero, n_classes * penalty * extra[j], row)
            unit[j] = 0.0
    return rise


@vectorised
def folklore_step(
    factor: Array, reach: float, z: Array, y: int, weight: float, p: Array, work: Array
) -> float:
    """Fill `p` with the forecast. Given a positive `weight`, also learn the row.

    Returns how much more than the row's loss the quadratics' minimum rises.
    """
    n, m, size = len(z), len(p) - 1, len(factor)
    V, S, system, mean, a = work[:m], work[m : 2 * m], work[2 * m : 3 * m], work[-2], work[-1]

    for k in range(m):
        for i in range(size):
            V[k, i] = 0.0
        for i in range(n):
            V[k, k * n + i] = z[i]
        mean[k], S[k, k] = sweep(factor, V[k, :size], 0.0, 0.0)
        for c in range(k):
            product = 0.0
            for i in range(k * n, size):
                product += V[k, i] / factor[i, i] * V[c, i]
            S[k, c] = S[c, k] = product
    _play(mean, S, system, a, p)
    if weight == 0:
        return 0.0

    # The linear part first: as a square, it would divide by probabilities and then cancel.
    rise = 0.0
    for k in range(m):
        slope = weight * (p[k + 1] - (k + 1 == y))
        rise += slope * (mean[k] - a[k + 1])
        for c in range(m):
            rise -= slope * S[k, c] * weight * (p[c + 1] - (c + 1 == y)) / 2
        for i in range(k * n, size):
            factor[i, size] -= slope * V[k, i] / factor[i, i]
    curvature = 1 / (1 + reach + math.log(m + 1) / 2)
    return rise + _add_variance(factor, z, p, a, weight * curvature, V[0, :size])


@compiled
def workspace(n_classes: int, size: int) -> tuple[int, int]:
    """Return the shape of the array that `folklore_step` works in."""
    return 3 * n_classes - 1, max(size, n_classes)


class FolkloreExperts(Part):
    """One expert for each reach, with a penalty on the squares of the centred weights."""

    experts: Records = array("n_certified", dtype=EXPERT)
    factors: Array = array("n_certified", "n_weights", "n_weights + 1", triangular=True)

    def __init__(self, reaches: Array, penalties: Array, n_classes: int, n: int) -> None:
        self.experts = np.zeros(len(reaches), EXPERT)
        self.experts["reach"], self.experts["penalty"] = reaches, penalties
        self.n_classes = n_classes
        size = (n_classes - 1) * n if len(reaches) else 0
        self.factors = np.zeros((len(reaches), size, size + 1))
        if size:
            # The factor of I - 1 / K, which turns differences from class 0 into centred weights.
            rest = np.arange(n_classes - 1.0, 0.0, -1.0)
            block = np.diag(rest / (rest + 1)) - np.triu(np.outer(1 / rest, rest > 0), 1)
            self.factors[:, :, :-1] = np.kron(block, np.eye(n))
            self.factors[:, range(size), range(size)] *= penalties[:, None]

    def widened(self, n: int) -> FolkloreExperts:
        wide = FolkloreExperts(self.experts["reach"], self.experts["penalty"], self.n_classes, n)
        wide.experts = self.experts
        blocks = self.n_classes - 1
        old = (n * np.arange(blocks)[:, None] + np.arange(self.factors.shape[1] // blocks)).ravel()
        wide.factors[:, old[:, None], np.append(old, -1)] = self.factors
        return wide

    def rescale(self, factor: float) -> None:
        """Multiply the weight of every row so far, but not the penalties."""
        size = self.factors.shape[1]
        self.factors[:, range(size), range(size)] *= factor
        extra = np.full(size // (self.n_classes - 1), 1 - factor)
        for own, penalty in zip(self.factors, self.experts["penalty"].tolist(), strict=True):
            raise_penalty(own, self.n_classes, extra, penalty)

    def floors(self, theta: Array, spread: float, sizes: Array, losses: Array) -> list[float]:
        """Return the sum of the quadratics at centred weights, for each expert that covers them."""
        point, squares = np.append(theta[1:] - theta[0], -1.0), (theta * theta * sizes).sum()
        return [
            loss
            - own["gap"]
            + (np.square(root(factor) @ point).sum() - own["penalty"] * squares) / 2
            for own, factor, loss in zip(self.experts, self.factors, losses, strict=True)
            if spread <= 2 * own["reach"]
        ]

    def mean_coefficients(self, weights: Array) -> Array:
        """Return the weighted sum of the experts' centred weights, with a row for each class."""
        total = np.zeros((self.n_classes, self.factors.shape[1] // (self.n_classes - 1)))
        for e in np.flatnonzero(weights):
            total[1:] += weights[e] * minimiser(self.factors[e]).reshape(total[1:].shape)
        return total - total.mean(axis=0)
