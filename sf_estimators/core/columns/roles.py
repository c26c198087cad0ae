"""What a learner's column holds. Every row is an array of floats, whatever the table held."""

import math

import numpy as np

from ..runtime.compiler import compiled

#: An amount; a level's code; a timestamp's seconds; and a position in a calendar cycle, whose
#: whole part is its level.
NUMBER, CATEGORY, CLOCK, CYCLE = range(4)


@compiled
def level_bits(role: int, value: float) -> np.uint64:
    """Return what tells a level from the others of its column; 0 if it is missing.

    Text such as "?" is missing among numbers, and a level in a category. It may come before the
    column's kind is known, so its code is a NaN that carries the level in its low bits.
    """
    if math.isnan(value):
        return np.float64(value).view(np.uint64) & np.uint64(0xFFFFFFFF)
    return np.float64(np.floor(value) + 1 if role == CYCLE else value).view(np.uint64)


@compiled
def has_levels(role: int) -> bool:
    return role in (CATEGORY, CYCLE)
