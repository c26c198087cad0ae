"""Rare columns with large effects, which the outlier filter would take for wild targets.

If the target is far out at two showings in a row of a column that is rarely off centre, that
column gets a slope of its own. The practical experts then model the target less that effect.
"""

from ..runtime.compiler import Array, Record, Records, compiled
from .axis import NUDGE, locate
from .scaler import RANGE

#: A rare column is off centre in at most this share of the rows.
RARE = 0.1 + NUDGE / 10
#: Two slopes confirm each other if they are within this factor.
ALIKE = 3 + NUDGE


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
