"""An axis maps a raw column to unit-free coordinates: (value - centre) / scale.

Left alone, it takes the first observed value as its centre and the first non-zero offset as
its scale. Those never change, as the certified experts need.
"""

import math
import sys
from typing import Any

import numpy as np

from ..runtime.compiler import Array, Record, Records, compiled, unsigned, vectorised
from ..runtime.parts import record

AXIS = record(centre=float, scale=float)
#: An axis that never moves, and the range of the coordinates seen on it.
FIXED_AXIS = record(axis=AXIS, low=float, high=float)

#: Thresholds are moved off round numbers by multiples of this. Discrete columns land exactly on
#: round ones, where rounding would decide, and a change of unit would then change the forecasts.
NUDGE = 0.0137
#: Coordinates stop here, so that their squares stay finite.
HUGE = 1e100
LARGEST = sys.float_info.max


@compiled
def locate(axis: Record, value: float) -> float:
    """Return the coordinate that `value` has once `settle` has seen it; 0 if it is missing."""
    gap = value - axis.centre
    if not abs(gap) > 0:
        return 0.0
    scale = axis.scale if axis.scale > 0 else min(abs(gap), LARGEST)
    return min(max(gap / scale, -HUGE), HUGE)


@compiled
def settle(axis: Record, value: float) -> None:
    if axis.scale == 0 and not math.isnan(value):
        if math.isnan(axis.centre):
            axis.centre = value
        axis.scale = min(abs(value - axis.centre), LARGEST)


@compiled
def scale_fixed(fixed_axes: Records, x: Array, z: Array, weight: float) -> bool:
    """Fill `z` with 1 and the row's coordinates; return False if one of them overflows."""
    z[0] = 1.0
    fits = True
    for j in range(len(x)):
        fixed = fixed_axes[j]
        z[j + 1] = position = locate(fixed.axis, x[j])
        fits &= abs(position) < HUGE
        if weight > 0:
            settle(fixed.axis, x[j])
            fixed.low, fixed.high = min(fixed.low, position), max(fixed.high, position)
    return fits


@vectorised
def locate_rows(ranges: Array, X: Array, Z: Array, ordinary: Any) -> None:
    """`locate` rows on vectors, where `ranges` has each column's centre, scale and limit.

    A row is `ordinary` if no coordinate passes its limit. Otherwise, its coordinates are void.
    """
    centres, scales, limits = ranges[0], ranges[1], ranges[2]
    for t in range(len(X)):
        x, z, n_odd = X[t], Z[t][1:], 0
        for j in range(unsigned(len(x))):
            gap = x[j] - centres[j]
            z[j] = gap / scales[j] if abs(gap) > 0 else 0.0
            n_odd += abs(z[j]) > limits[j]
        Z[t, 0], ordinary[t] = 1.0, n_odd == 0


def fixed_coordinates(fixed_axes: Records, X: Array) -> tuple[Array, Any]:
    """Return `scale_fixed` of rows that are not learned, and whether each fits."""
    axes, Z, fits = fixed_axes["axis"], np.empty((len(X), X.shape[1] + 1)), np.empty(len(X), bool)
    locate_rows.direct(
        np.array([axes["centre"], axes["scale"], np.full(len(axes), HUGE / 2)]), X, Z, fits
    )
    for t in np.flatnonzero(~fits).tolist():
        fits[t] = scale_fixed.direct(fixed_axes, X[t], Z[t], 0.0)
    return Z, fits


def raw_row(x: Array) -> tuple[Array, float]:
    """Return a row with 0 for its missing values, and its norm."""
    x = np.where(np.isnan(x), 0.0, x)
    return x, min(math.hypot(*x.tolist()), LARGEST)


def extended(columns: Records, n: int, started: bool) -> Records:
    """Return records with axes added, for columns that were 0 so far if learning has started."""
    wide = np.zeros(n, columns.dtype)
    wide["axis"]["centre"] = 0.0 if started else math.nan
    wide[: len(columns)] = columns
    return wide


def to_user_units(axes: Records, theta: Array) -> Array:
    """Convert rows of (intercept, coefficients) from coordinates to raw columns."""
    scale = axes["scale"]
    coef = np.divide(theta[..., 1:], scale, out=np.zeros_like(theta[..., 1:]), where=scale > 0)
    intercept = theta[..., 0] - coef @ np.nan_to_num(axes["centre"])
    return np.concatenate([intercept[..., None], coef], axis=-1)


def to_coordinates(axes: Records, coef: Array, intercept: Array | float) -> Array:
    """Convert a raw linear function to rows of (intercept, coefficients) in coordinates."""
    at_centre = np.asarray(intercept + coef @ np.nan_to_num(axes["centre"]))
    return np.concatenate([at_centre[..., None], coef * axes["scale"]], axis=-1)
