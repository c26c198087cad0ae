"""The gate, which keeps sentinels and glitches away from the practical ridge experts.

A value far beyond all that its column has shown is read as missing. If the target is unusual
too, the value may be real: the row is skipped, and the gate opens further for the next one.
"""

from __future__ import annotations

from ..runtime.compiler import Array, Record, Records, compiled
from .axis import locate, settle
from .frame import RANGE


@compiled
def limit(column: Record) -> float:
    return RANGE * max(column.extent, RANGE)


@compiled
def screen_row(columns: Records, target: Record, x: Array, y: float, z: Array) -> bool:
    """Fill `z` with 1 and the row's coordinates; return whether the row may be learned."""
    z[0] = 1.0
    refused = False
    for j in range(len(x)):
        z[j + 1] = locate(columns[j].axis, x[j])
        if abs(z[j + 1]) > limit(columns[j]):
            z[j + 1], refused = 0.0, True
    return abs(locate(target.axis, y)) <= (RANGE if refused else limit(target))


@compiled
def widen_gate(columns: Records, target: Record, x: Array, y: float) -> None:
    size = abs(locate(target.axis, y))
    unusual = size > RANGE
    settle(target.axis, y)
    target.extent = max(target.extent, min(size, limit(target)))
    for j in range(len(x)):
        column = columns[j]
        size = abs(locate(column.axis, x[j]))
        if size > column.extent and (unusual or size <= limit(column)):
            column.extent = min(size, limit(column))
