"""The outlier filter, which keeps sentinels and glitches away from the practical ridge experts.

A value far beyond all that its column has shown is read as missing. If the target is unusual
too, the value may be real: the row is skipped, and the filter opens further for the next one.
A column that has been trending is expected to go on, and is forecast from for further.

A rare column with a large effect would pass for a wild target. So if the target is far out at two
showings in a row of a column that is rarely off centre, that column gets a slope of its own. The
practical experts then model the target less that effect.
"""

import math

import numpy as np

from ..runtime.compiler import Array, Record, Records, compiled
from .axis import NUDGE, locate, settle
from .scaler import RANGE, fit_columns

#: A column trends when the recent mean of its steps' signs passes this.
TRENDING, TREND_RATE = 0.9 + NUDGE, 1 / 16
#: Nonlinear experts are asked at most this share of a column's range beyond it.
MARGIN = (1 + NUDGE) / 16
#: A rare column is off centre in at most this share of the rows.
RARE = 0.1 + NUDGE / 10
#: Two slopes confirm each other if they are within this factor.
ALIKE = 3 + NUDGE


@compiled
def limit(column: Record) -> float:
    return RANGE * max(column.extent, RANGE)


def believable(y: Array) -> np.ndarray:
    """Say which targets the filter would admit, if they came in order of their size.

    A sentinel stands far beyond all else, whereas a heavy tail has values at every size in between.
    """
    centre, scale = fit_columns(y[:, None])["axis"][0].item()
    sizes = np.abs(y - centre)
    ordered = np.maximum(np.sort(sizes), RANGE * scale)
    return sizes <= ordered[:-1].min(where=ordered[1:] > RANGE * ordered[:-1], initial=math.inf)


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


@compiled
def rare_offset(columns: Records, z: Array) -> float:
    offset = 0.0
    for j in range(len(columns)):
        if columns[j].confirmed and abs(z[j + 1]) < RANGE:
            offset += columns[j].effect * z[j + 1]
    return offset


@compiled
def _explains(column: Record, position: float, deviation: float) -> bool:
    if not 1 / RANGE < abs(position) < RANGE:
        return False
    expected = column.suspect * position
    return column.confirmed > 0 or (expected != 0 and 1 / ALIKE < deviation / expected < ALIKE)


@compiled
def n_explaining(columns: Records, target: Record, z: Array, y: float) -> int:
    """Return how many rare columns would explain a target that is far out; else 0."""
    deviation, count = locate(target.axis, y), 0
    for j in range(len(columns) if abs(deviation) > RANGE else 0):
        count += _explains(columns[j], z[j + 1], deviation)
    return count


@compiled
def note_rare(
    columns: Records, target: Record, z: Array, y: float, error: float, rows: int
) -> None:
    """Take in a row before the outlier filter does. `error` is its target less its forecast."""
    deviation, count = locate(target.axis, y), n_explaining(columns, target, z, y)
    record = abs(deviation) > max(2 * target.extent, RANGE)
    for j in range(len(columns)):
        column, position = columns[j], z[j + 1]
        if abs(position) > 1e-9:
            column.shown += 1
            if count and _explains(column, position, deviation):
                column.confirmed += 1
                column.effect += error / position / count / min(column.confirmed, 4)
            suspect = record and not count and column.shown <= 1 + RARE * rows
            column.suspect = deviation / position if suspect else 0.0
