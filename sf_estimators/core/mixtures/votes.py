"""The state that every mixture keeps for each of its experts."""

from __future__ import annotations

import math

import numpy as np

from ..runtime.compiler import Array, Indices, Records, compiled
from ..runtime.saving import record

#: `surprise` is ln(1 / prior). What `loss` measures is up to the mixture.
VOTE = record(weight=float, loss=float, surprise=float)


def new_votes(prior: Array) -> Records:
    votes = np.zeros(len(prior), VOTE)
    votes["weight"] = prior / prior.sum()
    votes["surprise"] = -np.log(votes["weight"])
    return votes


def grid_prior(steps: Array | Indices) -> Array:
    """Return the paper's prior, up to a factor, for experts this many steps along a grid."""
    return 1 / ((steps + 1.0) * (steps + 2.0))


def grid_log_prior(size: int) -> Array:
    """Return the logarithm of that prior, normalised over the first `size` steps."""
    return -new_votes(grid_prior(np.arange(size)))["surprise"]


def temper(votes: Records, factor: float) -> None:
    """Multiply the evidence behind each set of votes, from a flat prior, by `factor`."""
    weights = (votes["weight"] / votes["weight"].max(axis=-1, keepdims=True)) ** factor
    votes["weight"] = weights / weights.sum(axis=-1, keepdims=True)
    votes["loss"] *= factor


@compiled
def reweigh(votes: Records, rate: float, cutoff: float) -> None:
    """Set weights in proportion to prior * exp(-rate * loss), or to 0 below exp(-cutoff)."""
    least = math.inf
    for e in range(len(votes)):
        least = min(least, votes[e].surprise + rate * votes[e].loss)
    total = 0.0
    for e in range(len(votes)):
        lag = votes[e].surprise + rate * votes[e].loss - least
        votes[e].weight = math.exp(-lag) if lag < cutoff else 0.0
        total += votes[e].weight
    for e in range(len(votes)):
        votes[e].weight /= total
