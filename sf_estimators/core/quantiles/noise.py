"""How large a row's error is likely to be, beside a typical row's.

The logarithm of that size is linear in *noise features*, plus an effect for each of the row's
levels. A diagonal Kalman filter learns both. The features are `OWN` of the forecast; each
coordinate and its absolute value; and for each column, how far its value is unknown.

`table` is that of the level means, whose entries hold the effects, or None.
"""

import math
from typing import Any

import numpy as np

from ..columns.level_table import look_up
from ..columns.roles import has_levels
from ..mixtures.target_range import standing
from ..runtime.compiler import Array, Record, compiled, unsigned, vectorised
from ..runtime.vectors import dot
from .sketch import WORST

#: The rows of their array: a feature's recent mean, its weight, and the share of that weight's
#: prior variance that is left.
MEAN, WEIGHT, DOUBT = range(3)
OWN = 4
OWN_PRIOR, COLUMN_PRIOR, LEVEL_PRIOR = 0.02, 0.003, 0.1
#: How fast doubt returns, and the most rows that a level's effect rests on: with drift, or steady.
DRIFTS, LEVEL_ROWS = (1e-3, 1e-5), (400, 4000)
#: Limits on a feature, and on the logarithm of a size.
FARTHEST, WIDEST = 3.0, 5.0
#: The rows of the array to work in.
VALUES, PRIORS, PULLS, FOUND = range(4)


def with_features(model: Array, position: int, n: int) -> Array:
    """Return noise features with n more, of which nothing is known."""
    return np.insert(model, [position] * n, [[0.0], [0.0], [1.0]], axis=1)


@vectorised
def describe_row(
    targets: Record, errors: Record, codes: Array, z: Array, forecast: float, work: Array
) -> None:
    """Fill `work` with a row's noise features and their prior variances."""
    values, priors, first = work[VALUES], work[PRIORS], work.shape[1] - len(codes)
    values[0] = min(max(standing(targets, forecast), -FARTHEST), FARTHEST)
    values[1], values[2], values[3] = abs(values[0]), 0.0, 0.0
    if targets.low < targets.mean < targets.high:  # noise often grows with the distance from an end
        below = max(forecast - targets.low, 0.0) / (targets.mean - targets.low)
        above = max(targets.high - forecast, 0.0) / (targets.high - targets.mean)
        values[2] = math.log((0.05 + min(below, 1e3)) / (0.05 + min(above, 1e3)))
    if errors.typical > 0:  # large errors may come in spells
        values[3] = (errors.recent - errors.typical) / (errors.recent + errors.typical)
    total = 0.0
    for j in range(len(codes)):
        value = min(max(z[j + 1], -FARTHEST), FARTHEST)
        values[OWN + 2 * j], values[OWN + 2 * j + 1] = value, abs(value)
        total += abs(value)
    prior = COLUMN_PRIOR / (1 + total / 8)  # many columns share what few would have
    for i in range(unsigned(first)):
        priors[i] = OWN_PRIOR if i < OWN else prior
    for j in range(len(codes)):
        values[first + j], priors[first + j] = math.isnan(codes[j]), LEVEL_PRIOR


@compiled
def _level_effects(table: Any, codes: Array, work: Array) -> float:
    """Return their sum, and count a level as unknown by how few rows it has had."""
    found, first, total = work[FOUND].view(np.int64), work.shape[1] - len(codes), 0.0
    look_up(table, codes, 0.0, 0.0, found)
    crowd = 1.0
    for j in range(len(codes)):
        crowd += 0.25 * (found[j] >= 0)
    for j in range(len(codes)):
        if found[j] >= 0:
            work[PRIORS, first + j] /= crowd
            work[VALUES, first + j] = 1 / (1 + table.entries[found[j]].judged)
            total += table.entries[found[j]].noise
        elif has_levels(table.sources[j].role) and table.sources[j].rows:
            work[VALUES, first + j] = 1.0
    return total


@vectorised
def error_size(model: Array, table: Any, codes: Array, work: Array) -> float:
    """Return the size for a row that `work` describes, and centre its features."""
    total = 0.0 if table is None else _level_effects(table, codes, work)
    for i in range(unsigned(model.shape[1])):
        work[VALUES, i] -= model[MEAN, i]
    return math.exp(min(max(total + dot(model[WEIGHT], work[VALUES]), -WIDEST), WIDEST))


@compiled
def _level_variance(entry: Record, prior: float, steady: int) -> float:
    """A level's first error says that it was new, and little of its noise.

    The steps are twice a mean's, so that errors from before its mean was known soon fade.
    """
    return 2 * (entry.judged > 0) / (2 / prior + min(entry.judged, LEVEL_ROWS[steady]))


@vectorised
def learn_size(
    model: Array, errors: Record, table: Any, n: int, work: Array, scaled: float, pace: float
) -> None:
    """Follow `error_size` with the row's error over it. The row is `pace` of an observation."""
    values, pulls = work[VALUES], work[PULLS]
    innovation = min(abs(scaled) / errors.size, WORST) - 1 if errors.size > 0 else 0.0
    for i in range(unsigned(len(values))):
        # Few features matter, so one whose weight has grown is allowed to grow further.
        prior = work[PRIORS, i] + 0.3 * min(model[WEIGHT, i] * model[WEIGHT, i], 1.0)
        pulls[i] = model[DOUBT, i] * prior * values[i]
    variance = 1 / pace + dot(pulls, values)
    if table is not None:
        steps, found = work[PRIORS, len(values) - n :], work[FOUND].view(np.int64)
        for j in range(n):
            if found[j] >= 0:
                steps[j] = _level_variance(table.entries[found[j]], steps[j], errors.steady)
                variance += steps[j]
        for j in range(n):
            if found[j] >= 0:
                table.entries[found[j]].noise += steps[j] * innovation / variance
                table.entries[found[j]].judged += 1
    rate, share, drift = max(1 / (errors.rows + 1), 1e-3), 1 / variance, DRIFTS[errors.steady]
    for i in range(unsigned(len(values) - n)):
        model[DOUBT, i] += drift * (1 - model[DOUBT, i])
    for i in range(unsigned(len(values))):
        model[DOUBT, i] *= 1 - pulls[i] * values[i] * share
        model[WEIGHT, i] += pulls[i] * share * innovation
        model[MEAN, i] += rate * values[i]
