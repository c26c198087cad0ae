"""Finding a season in the values, where the times suggest none."""

import math
from collections.abc import Iterable

import numpy as np

from ..runtime.compiler import Array

LONGEST = 168


def find_season(histories: Iterable[Array]) -> int:
    """Return the period that classical decomposition fits best by BIC; 1 if none pays."""
    gains = np.zeros(LONGEST + 1)
    for values in histories:
        known = np.flatnonzero(~np.isnan(values))
        y = np.interp(np.arange(known[0], len(values)), known, values[known] - values[known[0]])
        if not y.any():
            continue
        y /= np.abs(y).max()
        sums = np.append(0, y.cumsum())
        for m in range(2, min(int(len(y) / 2.6), len(y) - 8, LONGEST) + 1):
            trend = (sums[m:] - sums[:-m]) / m
            rest = y[m // 2 :][: len(trend)] - trend
            n, phases = len(rest), np.arange(len(rest)) % m
            profile = np.bincount(phases, rest) / np.bincount(phases)
            ratio = (rest.var() + 1e-12) / ((rest - profile[phases]).var() + 1e-12)
            gains[m] += (n - m / 2) * math.log(ratio) - (m - 1) * math.log(n)
    return max(int(gains.argmax()), 1)
