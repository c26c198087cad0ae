"""Where a row is, for the neighbour experts."""

import math

import numpy as np

from ...columns.axis import NUDGE
from ...columns.roles import CATEGORY, CYCLE, level_bits
from ...runtime.compiler import Array, Indices, Records, Singles, compiled
from ...runtime.parts import record

#: A coordinate is the forecast that is built on; the row's number; a scaled column;
#: a level, whose gaps are 0 or 1; or a position in a calendar cycle.
BASE, AGE, SCALED, LEVEL, CALENDAR = range(5)
ROWS_PER_UNIT = 1024
#: The deviations of a timestamp's cycles. The hour of the week adds nothing to the first two.
CYCLE_SCALES = (7.0, 2.0, 0.0, 3.5)
#: Coordinates are snapped to a grid that is off the round numbers. Rounding would otherwise break
#: the ties of discrete columns, and a change of unit would change the neighbours.
GRID = 2**13 * (1 + NUDGE)

#: `source` is the column. A coordinate is `live` once it has differed from its `first` value.
#: `spread` is its typical distance from its `mean`. A category counts from its first `real`
#: level on, however early its role was known. `trend` is a timestamp's slope.
COORDINATE = record(
    kind=np.int64,
    source=np.int64,
    scale=float,
    live=np.int64,
    first=float,
    real=np.int64,
    mean=float,
    spread=float,
    trend=float,
)


def layout(roles: Indices, n_classes: int, drift: bool) -> Records:
    cycles = np.flatnonzero(roles == CYCLE)
    places = [
        *[(BASE, -1, 1.0)] * (n_classes <= 2),
        *[(AGE, -1, 1.0)] * drift,
        *((SCALED, j, 1.0) for j in range(len(roles))),
        *((LEVEL, j, 1.0) for j in np.flatnonzero(roles == CATEGORY)),
        *(
            (CALENDAR, j, s)
            for j, s in zip(cycles, np.resize(CYCLE_SCALES, len(cycles)), strict=True)
            if s
        ),
    ]
    return np.array([(*place, 0, 0.0, 0, 0.0, 0.0, 0.0) for place in places], COORDINATE)


@compiled
def squashed(z: float) -> float:
    """Pull in the tails, and snap to the grid."""
    return np.rint(2 * math.asinh(z / 2) * GRID) / GRID


@compiled
def place_row(
    coordinates: Records, x: Array, z: Array, base: float, age: int, point: Singles
) -> None:
    for j in range(len(point)):
        kind, source = coordinates[j].kind, coordinates[j].source
        if kind == SCALED:
            point[j] = squashed(z[source + 1])
        elif kind == LEVEL:  # 24 bits, which a float32 holds exactly
            code = level_bits(CATEGORY, x[source]) % np.uint64(2**24 - 3)
            point[j] = code if coordinates[j].real or x[source] > 0 else 0.0
        elif kind == CALENDAR:
            point[j] = 0.0 if math.isnan(x[source]) else x[source] / coordinates[j].scale
        else:
            point[j] = squashed(base) if kind == BASE else age / ROWS_PER_UNIT


@compiled
def note_point(coordinates: Records, x: Array, point: Singles, rows: int) -> int:
    """Take in a row, and return how many coordinates are live."""
    rate, n_live = max(1 / (rows + 1), 1e-3), 0
    for j in range(len(point)):
        own = coordinates[j]
        own.first = own.first if rows else point[j]
        own.live |= point[j] != own.first
        own.real |= own.kind == LEVEL and x[own.source] > 0
        n_live += own.live
        gap = 1.0 * (point[j] != own.mean) if own.kind == LEVEL else abs(point[j] - own.mean)
        own.spread += rate * (gap - own.spread) if rows else 0.0
        own.mean = point[j] if own.kind == LEVEL else own.mean + rate * (point[j] - own.mean)
    return n_live
