"""What every reported bound goes through. docs/guarantees.md has the arguments."""

import math

import numpy as np

from ..runtime.compiler import Array, Records, vectorised

EPSILON = float(np.finfo(float).eps)

FAST_HAS_NO_PROOF = 'method="fast" runs no certified experts; use method="auto"'
UNEVEN = "the rows had unequal weights, which the proof does not cover"
MERGED = "the model was merged from parts, so no one learner forecast all of its rows in turn"
OVERFLOWED = (
    "the certified experts were retired, since a feature grew past 1e100 times its first change "
    "and would overflow"
)
ROUNDED = (
    "the features span so many orders of magnitude that float64's rounding outweighs it for this "
    "comparator"
)


class UnknownRegretError(ValueError, AttributeError):
    """As an `AttributeError`, it lets `hasattr` and displays pass over the property."""

    def __str__(self) -> str:
        return f"The regret cannot be known: {self.args[0]}."


def no_proof(reason: str) -> ValueError:
    return ValueError(f"There is no regret bound: {reason}.")


def least(loss: float, *bounds: Array | float) -> float:
    """Return the least bound that did not overflow. Our loss is one, as no loss is negative."""
    values = np.hstack(bounds)
    return max(float(values.min(where=np.isfinite(values), initial=loss)), 0.0)


def despite_rounding(loss: float, bounds: Array, shift: float) -> float:
    """As `least`, for the square loss, if rounding moved the comparator's errors by this norm."""
    bound, allowance = least(loss, bounds), shift * (math.sqrt(2 * loss) + shift / 2)
    if bound == loss:
        return loss
    if not allowance <= max(bound, 1e-6 * loss):
        raise no_proof(ROUNDED)
    return min(bound + allowance, loss)


def scaling_rounding(fixed_axes: Records, coef: Array, intercept: Array | float) -> float:
    """Return how far the change to the fixed axes may move a comparator's score."""
    axes, extent = fixed_axes["axis"], np.maximum(fixed_axes["high"], -fixed_axes["low"])
    sizes = np.abs(np.nan_to_num(axes["centre"])) + axes["scale"] * extent
    return EPSILON * (len(sizes) + 2) * float(np.max(np.abs(intercept) + np.abs(coef) @ sizes))


@vectorised
def add_tangent(tangents: Array, z: Array, p: Array, y: int) -> None:
    """Add the plane under a row's log loss that touches it where the probabilities are `p`.

    A row of `tangents` holds a class's slopes, and ends with its part of the entropy.
    """
    for k in range(len(p)):
        slope = p[k] - (k == y)
        for j in range(len(z)):
            tangents[k, j] += slope * z[j]
        tangents[k, len(z)] -= p[k] * math.log(p[k])
