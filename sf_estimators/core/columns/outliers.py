"""The outlier filter, which keeps sentinels and glitches away from the practical ridge experts.

A value far beyond all that its column has shown is read as missing. If the target is unusual
too, the value may be real: the row is skipped, and the filter opens further for the next one.
A column that has been trending is expected to go on, and is forecast from for further.
"""

import math

from ..runtime.compiler import Array, Record, Records, compiled
from .axis import NUDGE, locate, settle
from .scaler import RANGE

#: A column trends when the recent mean of its steps' signs passes this.
TRENDING, TREND_RATE = 0.9 + NUDGE, 1 / 16
#: Nonlinear experts are asked at most this share of a column's range beyond it.
MARGIN = (1 + NUDGE) / 16


@compiled
def limit(column: Record) -> float:
    return RANGE * max(column.extent, RANGE)


@compiled
def filter_row(columns: Records, target: Record, x: Array, z: Array) -> float:
    """Fill `z` with 1 and the row's coordinates. Return the largest target that may be learned."""
    z[0] = 1.0
    refused = ahead = False
    for j in range(len(x)):
        z[j + 1] = locate(columns[j].axis, x[j])
        column, size = columns[j], abs(z[j + 1])
        if size > limit(column):
            if column.trend * z[j + 1] > TRENDING * size and size < RANGE * limit(column):
                ahead = True
            else:
                z[j + 1], refused = 0.0, True
    return -1.0 if ahead else RANGE if refused else limit(target)


@compiled
def clip_to_box(columns: Records, z: Array, inside: Array) -> bool:
    """Fill `inside` with the nearest point that is near the rows' range; say if it moved."""
    inside[0], outside = 1.0, False
    for j in range(len(columns)):
        least, most = columns[j].least, columns[j].most
        margin = MARGIN * (most - least) if most > least else math.inf
        inside[j + 1] = min(max(z[j + 1], least - margin), most + margin)
        outside |= inside[j + 1] != z[j + 1]
    return outside


@compiled
def widen_for_target(target: Record, y: float) -> bool:
    """Take in a target, and say whether it is unusual."""
    size = abs(locate(target.axis, y))
    settle(target.axis, y)
    target.extent = max(target.extent, min(size, limit(target)))
    return size > RANGE


@compiled
def widen_filter(columns: Records, target: Record, x: Array, y: float) -> None:
    unusual = widen_for_target(target, y)
    for j in range(len(x)):
        column = columns[j]
        position = locate(column.axis, x[j])
        size = abs(position)
        if size <= limit(column):
            column.least, column.most = min(column.least, position), max(column.most, position)
            if abs(position - column.last) > 1e-9 and not math.isnan(x[j]):
                step = 1.0 if position > column.last else -1.0
                column.last = position
                column.trend = column.trend + TREND_RATE * (step - column.trend)
        if size > column.extent and (unusual or size <= limit(column)):
            column.extent = min(size, limit(column))
