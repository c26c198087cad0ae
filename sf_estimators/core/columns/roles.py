"""What a learner's column holds. Every row is an array of floats, whatever the table held."""

import math

import numpy as np

from ..runtime.compiler import Array, Indices, compiled

#: An amount; a level's code; a timestamp's seconds; a position in a calendar cycle, whose whole
#: part is its level; and an amount that we derived, such as a rank, which no comparator has.
NUMBER, CATEGORY, CLOCK, CYCLE, MEASURE = range(5)
#: In a raw row, a bag of words or of tags takes one slot with its role, and then TOKENS. A slot
#: holds two hashes of 32 bits, and a hash of 0 ends the bag. Those of parts and pairs are odd.
WORDS, TAGS, TOKENS, MOST_TOKENS = 5, 6, 7, 256
#: A column that has no value of its own: the encoder or the words fill it in.
ENCODED = 8
#: A number with which the forecast may only rise, or only fall. Its column is 0 in every row, so
#: only experts that keep the order see it, in the slot. Such a slot and its column have one index.
RISING, FALLING = 9, 10


def directions(roles: Indices) -> Indices:
    return 1 * (roles == RISING) - (roles == FALLING)


def absent_is_gap(roles: Indices) -> np.ndarray:
    """Say where an absent value is NaN. Elsewhere it is 0."""
    return (roles >= CLOCK) & (roles <= MEASURE)


def suited_rows(rows: Array, before: Indices, roles: Indices) -> Array:
    """Return kept rows, which end in slots with the roles `before`, for slots with these `roles`.

    A new slot is 0 in them, but a new timestamp's is a gap.
    """
    extra, first = len(roles) - len(before), rows.shape[1] - len(before)
    rows = np.pad(rows, [(0, 0), (0, extra)])
    rows[:, first:][:, (roles != np.pad(before, (0, extra))) & absent_is_gap(roles)] = np.nan
    return rows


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
