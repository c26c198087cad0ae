"""Probabilities from scores."""

import math

from ..runtime.compiler import Array, compiled

#: No probability is smaller, so every log loss is finite. Raising one can only lower a loss.
FLOOR = 1e-300


@compiled
def softmax(scores: Array, scale: float, p: Array) -> None:
    """Fill `p` with the softmax of `scale` * `scores`."""
    top = -math.inf
    for k in range(len(p)):
        top = max(top, scores[k])
    total = 0.0
    for k in range(len(p)):
        p[k] = 1.0 if scores[k] == top else math.exp(scale * (scores[k] - top))
        total += p[k]
    for k in range(len(p)):
        p[k] = max(p[k] / total, FLOOR)
