"""The published regressors' grid of penalties, which grows with the range of the rows."""

import math

import numpy as np

from ..mixtures.weights import grid_prior
from ..runtime.compiler import Array

FIRST_GRID = 2.0 ** np.arange(-30.0, 11.0, 2.0)
#: The grid is extended once the penalties are off by this factor, and by at most this many.
SLACK, MOST_NEW = 16.0, 8
#: Leverages would overflow below this penalty.
SMALLEST = 1e-130


def prior(penalties: Array) -> Array:
    return grid_prior(np.abs(np.arange(len(penalties)) - np.searchsorted(penalties, 1.0)))


def _towards(end: float, goal: float) -> Array:
    steps = min(math.ceil(abs(math.log(goal / end, SLACK))), MOST_NEW)
    return np.geomspace(end, goal, steps + 1)[1:]


def extension(penalties: Array, faintest: float, largest: float) -> tuple[Array, Array] | None:
    """Return penalties to put before and after the grid, given two squared sizes of a row."""
    low, high = float(penalties[0]), float(penalties[-1])
    down, up = SMALLEST < low > faintest, largest > SLACK * high
    if not (down or up):
        return None
    before = _towards(low, max(faintest * 2**-20, SMALLEST))[::-1] if down else np.zeros(0)
    return before, _towards(high, largest * 2**10) if up else np.zeros(0)
