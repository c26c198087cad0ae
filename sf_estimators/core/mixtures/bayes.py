"""The paper's mixture for the log loss: Bayesian weights, with or without a fixed share."""

import math

import numpy as np

from ..columns.axis import HUGE
from ..runtime.compiler import Array, Record, Records, compiled
from .softmax import FLOOR
from .weights import EXPERT_WEIGHT, reweigh

#: With `steady_step`, a row moves at most half of this share of the weights.
BOLDNESS = 0.6
#: A calm row takes this share of a step of Bayes. More would favour overconfident experts.
FASTEST = 0.8
#: Disagreement is remembered for this share of the rows, and for at most this many.
RECENT, LONGEST = 1 / 6, 200
#: A row adds at most this much to that, or one surprise would hold up the next drift.
MOST_KEPT = 4.0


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
def score_shared(mixture: Records, forecasts: Array, y: int, weight: float, rows: float) -> None:
    """Update after rows of total weight `rows`; hand a share 1 / (rows + 2) to a flat prior.

    A light row takes a step of Soft-Bayes (Orseau, Lattimore and Legg, 2017), which seeks the best
    blend of the experts. Tempering would seek the best single one.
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
        total += mixture[e].weight
    share = min(weight, 1.0) / (rows + 2)
    for e in range(len(mixture)):
        mixture[e].weight = (1 - share) * mixture[e].weight / total + share / len(mixture)


@compiled
def steady_step(
    stratum: Record, mixture: Records, forecasts: Array, y: int, weight: float
) -> float:
    """Return a `weight` for `score_shared`, with which no few rows can overturn the mixture.

    As in AdaGrad, it falls with the root of the recent squared gradients, this row's included. So a
    surprising or heavy row takes a short step, and a calm one a long step. A heuristic.
    """
    mean = disagreement = 0.0
    for e in range(len(mixture)):
        mean += mixture[e].weight * forecasts[e, y]
    for e in range(len(mixture)):
        gradient = min(forecasts[e, y] / mean - 1, HUGE)
        disagreement += mixture[e].weight * gradient * gradient
    fading = min(weight, 1.0) / min(1 + RECENT * stratum.mass, LONGEST)
    past, present = (1 - fading) * stratum.spread, weight * weight * disagreement
    stratum.spread = past + min(present, MOST_KEPT)
    rate = BOLDNESS / max(math.sqrt(past + present), BOLDNESS / FASTEST)
    return min(weight * rate, 1.0)


@compiled
def score_standing(
    mixture: Records, forecasts: Array, y: int, weight: float, rows: float, n_first: int
) -> None:
    """Keep each expert's `loss` for `bayes_base`.

    It trails the best of those before it, or of the first `n_first`, by no more than a fixed share
    would allow.
    """
    least, lag = math.inf, math.log(n_first * (rows + 2) / weight)
    for e in range(len(mixture)):
        mixture[e].loss -= weight * math.log(max(forecasts[e, y], FLOOR))
        if e < n_first:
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
