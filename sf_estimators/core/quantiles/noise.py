"""How a row's target differs from a typical row's, given their forecasts.

Three things are linear in *noise features*: the logarithm of the error's size, the error's bias,
and the log odds that the target is 0. The size also has an effect for each of the row's levels.
Diagonal Kalman filters learn them. The features are `OWN` of the forecast; each coordinate and its
absolute value; and for each column, how far its value is unknown.

`table` is that of the level means, whose entries hold the effects, or None. A `row` is its codes,
its columns and their coordinates.
"""

import math
from typing import Any

import numpy as np

from ..columns.level_table import look_up
from ..columns.roles import ENCODED, has_levels
from ..mixtures.target_range import standing
from ..runtime.compiler import Array, Record, compiled, unsigned, vectorised
from ..runtime.vectors import dot
from .sketch import WORST, chance_of_zero, learn_error, look_out

#: The rows of their array: a feature's recent mean, and its weight in each of the three. After each
#: weight comes the share of its prior variance that is left.
MEAN, SIZE, BIAS, ZERO = 0, 1, 3, 5
UNTAUGHT = np.array([0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0])[:, None]
OWN = 4
OWN_PRIOR, COLUMN_PRIOR, LEVEL_PRIOR = 0.02, 0.003, 0.1
#: The priors of the bias's and the log odds' weights, over the size's.
WIDER_PRIOR = 3.0
#: With drift, or steady: how fast variance returns, and the most rows behind a level's effect.
DRIFTS, LEVEL_ROWS = (3e-4, 1e-5), (400, 4000)
#: Limits on a feature, and on a logarithm.
FARTHEST, WIDEST = 3.0, 5.0
#: The rows of the array to work in.
VALUES, PRIORS, PULLS, FOUND = range(4)


def with_features(model: Array, position: int, n: int) -> Array:
    """Return noise features with n more, of which nothing is known."""
    return np.insert(model, [position] * n, UNTAUGHT, axis=1)


@vectorised
def _describe(targets: Record, errors: Record, row: tuple, forecast: float, work: Array) -> None:
    """Fill `work` with a row's noise features and their prior variances."""
    codes, _, z = row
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
def _level_effects(table: Any, row: tuple, work: Array) -> float:
    """Return their sum, and count a level as unknown by how few rows it has had."""
    codes, x, _ = row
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
        elif table.sources[j].role == ENCODED:  # a text without a known word
            work[VALUES, first + j] = x[j] == 0
    return total


@compiled
def _factor(logarithm: float) -> float:
    return math.exp(min(max(logarithm, -WIDEST), WIDEST))


@vectorised
def foresee(
    model: Array,
    errors: Record,
    targets: Record,
    table: Any,
    row: tuple,
    forecast: float,
    work: Array,
    outlook: Record,
) -> None:
    """Fill in a row's `outlook`, and leave its centred features in `work`."""
    values = work[VALUES]
    _describe(targets, errors, row, forecast, work)
    effects = 0.0 if table is None else _level_effects(table, row, work)
    for i in range(unsigned(len(values))):
        values[i] -= model[MEAN, i]
    for j in range(len(row[0])):
        if math.isnan(row[0][j]):  # a gap's size is the mean one, not that at the centre
            values[OWN + 2 * j + 1] = 0.0
    look_out(outlook, errors, targets, forecast)
    outlook.size = _factor(effects + dot(model[SIZE], values))
    outlook.bias = dot(model[BIAS], values)
    if errors.zeros[-1] > 0:
        outlook.zero_odds = _factor(dot(model[ZERO], values))


@vectorised
def _correct(
    model: Array,
    head: int,
    work: Array,
    scale: float,
    noise: float,
    innovation: float,
    drift: float,
) -> float:
    """Take a Kalman step, at `scale` times the priors. Return innovation over variance."""
    weights, left, values, pulls = model[head], model[head + 1], work[VALUES], work[PULLS]
    for i in range(unsigned(len(values))):
        # Few features matter, so one whose weight has grown is allowed to grow further.
        prior = scale * work[PRIORS, i] + 0.3 * min(weights[i] * weights[i], 1.0)
        pulls[i] = left[i] * prior * values[i]
    share = 1 / (noise + dot(pulls, values))
    for i in range(unsigned(OWN + 2 * (len(values) - OWN) // 3)):
        left[i] += drift * (1 - left[i])
    for i in range(unsigned(len(values))):
        left[i] *= 1 - pulls[i] * values[i] * share
        weights[i] += pulls[i] * share * innovation
    return share * innovation


@compiled
def _level_variance(table: Any, entry: int, prior: float, steady: int) -> float:
    """A level's first error says that it was new, and little of its noise.

    The steps are twice a mean's, so that errors from before its mean was known soon fade.
    """
    judged = table.entries[entry].judged if entry >= 0 else 0.0
    return 2 * (judged > 0) / (2 / prior + min(judged, LEVEL_ROWS[steady]))


@compiled
def _learn_size(
    model: Array, errors: Record, table: Any, work: Array, error: float, evidence: float
) -> None:
    innovation = min(error / errors.size, WORST) - 1 if errors.size > 0 else 0.0
    n, noise = (work.shape[1] - OWN) // 3, 1 / evidence
    priors, found = work[PRIORS, work.shape[1] - n :], work[FOUND].view(np.int64)
    if table is not None:
        for j in range(n):
            noise += _level_variance(table, found[j], priors[j], errors.steady)
    step = _correct(model, SIZE, work, 1.0, noise, innovation, DRIFTS[errors.steady])
    if table is not None:
        for j in range(n):
            if found[j] >= 0:
                entry = table.entries[found[j]]
                entry.noise += step * _level_variance(table, found[j], priors[j], errors.steady)
                entry.judged += 1


@vectorised
def learn_noise(
    model: Array,
    errors: Record,
    table: Any,
    work: Array,
    outlook: Record,
    y: float,
    weights: tuple,
) -> None:
    """Follow `foresee` with the row's target.

    `weights` are its mass, its pace, and the share of an observation that it is for the filters.
    """
    mass, pace, evidence = weights
    rate, zero = max(1 / (errors.rows + 1), 1e-3), chance_of_zero(errors, outlook)
    if evidence > 0 and y != 0:
        _learn_size(model, errors, table, work, abs(y - outlook.forecast) / outlook.size, evidence)
    level = learn_error(errors, outlook, y, mass, pace)
    if evidence == 0:
        return
    drift = DRIFTS[0]  # as the forecasts get better, their bias changes
    if y != 0:
        # A bias of one error moves the mean level by about 0.225, and its variance is 1 / 12.
        _correct(model, BIAS, work, WIDER_PRIOR, 1.65 / evidence, (level - 0.5) / 0.225, drift)
    if zero > 0:
        variance = max(zero * (1 - zero), 0.01)
        surprise = ((y == 0) - zero) / variance
        _correct(model, ZERO, work, WIDER_PRIOR, 1 / (evidence * variance), surprise, drift)
    for i in range(unsigned(model.shape[1])):
        model[MEAN, i] += rate * work[VALUES, i]
