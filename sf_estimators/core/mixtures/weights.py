"""The state that every mixture keeps for each of its experts."""

import math

import numpy as np

from ..runtime.compiler import Array, Indices, Records, compiled
from ..runtime.parts import record

#: A mixture is an array of these. `prior_cost` is ln(1 / prior). What `loss` measures varies.
EXPERT_WEIGHT = record(weight=float, loss=float, prior_cost=float)


def new_mixture(prior: Array) -> Records:
    mixture = np.zeros(len(prior), EXPERT_WEIGHT)
    mixture["weight"] = prior / prior.sum()
    mixture["prior_cost"] = -np.log(mixture["weight"])
    return mixture


def grid_prior(steps: Array | Indices) -> Array:
    """Return the paper's prior, up to a factor, for experts this many steps along a grid."""
    return 1 / ((steps + 1.0) * (steps + 2.0))


def grid_log_prior(size: int) -> Array:
    """Return the logarithm of that prior, normalised over the first `size` steps."""
    return -new_mixture(grid_prior(np.arange(size)))["prior_cost"]


def temper(mixture: Records, factor: float) -> None:
    """Multiply the evidence behind each mixture, from a flat prior, by `factor`."""
    weights = (mixture["weight"] / mixture["weight"].max(axis=-1, keepdims=True)) ** factor
    mixture["weight"] = weights / weights.sum(axis=-1, keepdims=True)
    mixture["loss"] *= factor


def favour(mixture: Records, experts: slice, nats: float, rate: float) -> None:
    """Add to the evidence for these experts in each mixture."""
    mixture["loss"][..., experts] -= nats / rate
    mixture["weight"][..., experts] *= math.exp(nats)
    mixture["weight"] /= mixture["weight"].sum(axis=-1, keepdims=True)


@compiled
def reweigh(mixture: Records, rate: float, cutoff: float, out: Records) -> None:
    """Set the weights of `out` in proportion to prior * exp(-rate * loss); 0 past the cutoff."""
    least = math.inf
    for e in range(len(mixture)):
        least = min(least, mixture[e].prior_cost + rate * mixture[e].loss)
    total = 0.0
    for e in range(len(mixture)):
        lag = mixture[e].prior_cost + rate * mixture[e].loss - least
        out[e].weight = math.exp(-lag) if lag < cutoff else 0.0
        total += out[e].weight
    for e in range(len(mixture)):
        out[e].weight /= total
