"""Arithmetic that loops can vectorise."""

import math

import numpy as np

from .compiler import Array, compiled, unsigned, vectorised

#: A loop whose length is a multiple of this has no slow remainder.
LANES = 8
#: On shorter rows, setting up a vector loop costs more than it saves.
LONG = 24
_LOG_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(n) for n in range(12, -1, -1))


@vectorised
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(unsigned(len(a))):
        total += a[i] * b[i]
    return total


dot.fastmath.add("reassoc")  # the sum may be taken in any order


@compiled
def decay(r: float) -> float:
    """Return exp(-r), for r from 0 to 700. A call to the C library would keep a loop scalar."""
    halvings = np.int32(r * (1 / _LOG_2) + 0.5)
    rest, total = halvings * _LOG_2 - r, 0.0
    for coefficient in _TAYLOR:
        total = total * rest + coefficient
    return total * np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)
