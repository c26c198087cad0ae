"""The paper's mixture for the log loss: Bayesian weights, with or without a fixed share."""

import math

import numpy as np

from ..runtime.compiler import Array, Records, compiled
from .softmax import FLOOR
from .weights import EXPERT_WEIGHT, reweigh


@compiled
def bayes_mean(mixture: Records, forecasts: Array, negligible: float, p: Array) -> None:
    """Fill `p` with the weighted mean of the forecasts, which are rows of probabilities.

    Experts of less than `negligible` weight are not read: each counts as giving probability 1 to
    every class, so that `p` falls short of the true mean by a small factor at most.
    """
    unread = total = 0.0
    for e in range(len(mixture)):
        if mixture[e].weight < negligible:
            unread += mixture[e].weight
    for k in range(len(p)):
        p[k] = unread
        for e in range(len(mixture)):
            if mixture[e].weight >= negligible:
                p[k] += mixture[e].weight * forecasts[e, k]
        total += p[k]
    for k in range(len(p)):
        p[k] = max(p[k] / total, FLOOR)


@compiled
def score_bayes(mixture: Records, forecasts: Array, y: int, weight: float) -> None:
    for e in range(len(mixture)):
        mixture[e].loss -= weight * math.log(forecasts[e, y])
    reweigh(mixture, 1.0, math.inf, mixture)


@compiled
def score_shared(
    mixture: Records, forecasts: Array, y: int, weight: float, rows: float, n_first: int
) -> None:
    """Update after rows of total weight `rows`; hand a share 1 / (rows + 2) to a flat prior.

    A light row takes a step of Soft-Bayes (Orseau, Lattimore and Legg, 2017), which seeks the best
    blend of the experts. Tempering would seek the best single one. Each expert's `loss` keeps its
    standing among the experts before it, or among the first `n_first`, for `bayes_base`.
    """
    best = mean = total = 0.0
    for e in range(len(mixture)):
        best, mean = max(best, forecasts[e, y]), mean + mixture[e].weight * forecasts[e, y]
    for e in range(len(mixture)):
        if weight < 1:
            factor = 1 - weight + weight * forecasts[e, y] / mean
        else:
            factor = forecasts[e, y] / best if weight == 1 else (forecasts[e, y] / best) ** weight
        mixture[e].weight *= factor
        if n_first < len(mixture):
            mixture[e].loss -= math.log(max(factor, FLOOR))
        total += mixture[e].weight
    share = min(weight, 1.0) / (rows + 2)
    for e in range(len(mixture)):
        mixture[e].weight = (1 - share) * mixture[e].weight / total + share / len(mixture)
    if n_first < len(mixture):
        least, lag = math.inf, -math.log(share / n_first)
        for e in range(n_first):
            least = min(least, mixture[e].loss)
        for e in range(len(mixture)):
            least = min(least, mixture[e].loss)
            mixture[e].loss = min(mixture[e].loss, least + lag)


@compiled
def bayes_base(mixture: Records, forecasts: Array, p: Array) -> None:
    """Fill `p` with the forecast that a fixed-share mixture of these first experts would make."""
    own = np.empty(len(mixture), EXPERT_WEIGHT)
    reweigh(mixture, 1.0, math.inf, own)
    bayes_mean(own, forecasts, 0.0, p)


def shared_cost(n_experts: int, rows: int) -> float:
    """Return the most that the fixed-share mixture has lost beyond any expert."""
    return math.log(n_experts) + math.log(rows + 1)
