"""One row through both neighbour experts: forecast, train the settings, and remember it.

An *output* is the target in units of its frame, or a class's indicator.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..columns.axis import HUGE
from ..columns.repeats import FRESH, Sighting, scramble
from ..experts.group import Row
from ..runtime.compiler import (
    Array,
    Indices,
    Records,
    Singles,
    borrowed,
    compiled,
    compiled_apart,
    compiled_stage,
)
from ..runtime.saving import record
from . import local
from .calibration import calibrate, evidence
from .coordinates import AGE, ROWS_PER_UNIT, note_point, place_row
from .local import NOISE, RHO, WIDTHS
from .search import scan, select

#: With the row itself, a whole number of vectors.
NEIGHBOURS = 47
#: While young, the experts also practise on up to this many remembered rows for each new one.
PRACTICE, YOUTH = 4, 1024
#: Rows that have merged keep at most this weight, so that they can still change.
HEAVIEST = 64.0

#: `mass` is the weight behind a remembered row's outputs, and `worth` the part that is no copy.
REMEMBERED = record(key=np.int64, mass=float, worth=float)
#: `varying` is how many coordinates are expected to be live.
#: The errors are fading sums of squares: of the mean output, of the base, and of each expert.
PROGRESS = record(
    rows=np.int64,
    varying=np.int64,
    steps=float,
    mass=float,
    mean_error=float,
    base_error=float,
    own_errors=(float, 2),
)


class Memory(NamedTuple):
    progress: Records
    coordinates: Records
    #: For each expert.
    settings: Array
    squares: Array
    #: For fresh rows, and for those seen before.
    calibrators: Array
    means: Array
    #: A ring, with a column for each row.
    points: Singles
    remembered: Records
    #: For each row: its outputs, and their base forecasts from before it was learned.
    outputs: Array


@compiled
def _local_forecast(
    own: Memory,
    e: int,
    nearest: Indices,
    point: Singles,
    weights: Array,
    outputs: Array,
    weight: float,
    mu: Array,
) -> float:
    """Fill `mu` with expert e's forecast, and return its doubt. Train if `weight` is positive."""
    k, d, smooth, settings = len(nearest), len(point), e == 1, own.settings[e]
    near, matrices, vectors = (
        np.empty((d, k + 1)),
        np.empty((2, k + 1, k + 1)),
        np.zeros((2, k + 1)),
    )
    factor, slopes, alpha, beta = matrices[0], matrices[1], vectors[0], vectors[1]
    noise, rho = math.exp(settings[NOISE]), settings[RHO]
    for j in range(d):
        near[j, k] = point[j]
        for a in range(k):
            near[j, a] = own.points[j, nearest[a]]
    local.similarities(own.coordinates, near, weights, smooth, factor, slopes)
    for a in range(k):
        factor[a, a] += noise / own.remembered[nearest[a]].worth
    factor[k, k] = 1 + noise
    local.factorise(factor)
    for a in range(k):
        beta[a] = factor[a, k]
    local.back_substitute(factor, beta)

    gradient = np.zeros(len(settings))
    for c in range(len(mu)):
        mean, fitted, rest = own.means[c], 0.0, outputs[1, c] - own.means[c]
        for a in range(k):
            fitted += beta[a] * (own.outputs[nearest[a], 0, c] - mean)
            rest -= beta[a] * (own.outputs[nearest[a], 1, c] - mean)
        mu[c] = mean + fitted + rho * rest
        error = mu[c] - outputs[0, c]
        gradient[RHO] += error * rest
        for a in range(k if weight > 0 else 0):
            past = own.outputs[nearest[a]]
            alpha[a] += error * (past[0, c] - mean - rho * (past[1, c] - mean))
    if weight > 0:
        local.solve(factor, alpha)
        for a in range(k):
            gradient[NOISE] -= noise / own.remembered[nearest[a]].worth * alpha[a] * beta[a]
        beta[k] = -1.0
        local.width_gradient(
            own.coordinates, near, weights, smooth, slopes, alpha, beta, gradient[WIDTHS:]
        )
        local.descend(settings, own.squares[e], gradient, own.progress[0].steps, weight)
    return factor[k, k] / (1 + noise)


@compiled_stage
def search(own: Memory, queries: Singles) -> tuple[Array, Singles]:
    """Return each expert's weights for the coordinates, and its distances from each query."""
    n, weights = min(own.progress[0].rows, len(own.remembered)), np.empty((2, len(own.points)))
    for e in range(2):
        for j in range(len(own.points)):
            weights[e, j] = math.exp(own.settings[e, WIDTHS + j])
    distances = np.empty((len(queries), 2, n), np.float32)
    scan(own.coordinates, own.points, queries, weights, distances)
    return weights, distances


@compiled_stage
def answer(
    own: Memory,
    point: Singles,
    weights: Array,
    distances: Singles,
    outputs: Array,
    weight: float,
    mu: Array,
    doubts: Array,
) -> None:
    rows, nearest = own.progress[0].rows, np.empty(NEIGHBOURS, np.int64)
    for e in range(2):
        k = select(distances[e], (rows - 1) % len(own.remembered) if rows else -1, nearest)
        doubts[e] = _local_forecast(own, e, nearest[:k], point, weights[e], outputs, weight, mu[e])


@compiled_apart
def _ask(
    memory: Memory,
    point: Singles,
    outputs: Array,
    first: int,
    skip: int,
    weight: float,
    mu: Array,
    doubts: Array,
) -> None:
    """Forecast from all but `skip` rows of the ring, from position `first` on."""
    own, (point, outputs, mu) = borrowed(memory), borrowed((point, outputs, mu))
    weights, distances = search(own, point.reshape(1, -1))
    own.progress[0].steps += weight
    for i in range(first, first + skip):
        distances[0, :, i % distances.shape[2]] = np.inf
    answer(own, point, weights, distances[0], outputs, weight, mu, doubts)


@compiled
def position_of(own: Memory, seen: Sighting) -> int:
    """Return where a row with the same features is remembered; -1 if none is."""
    n = min(own.progress[0].rows, len(own.remembered))
    for i in range(n if seen.kind != FRESH else 0):
        if own.remembered[i].key == seen.key:
            return i
    return -1


@compiled
def _remember(own: Memory, row: Row, point: Singles, outputs: Array, twin: int) -> None:
    progress, size = own.progress[0], len(own.remembered)
    i = twin if twin >= 0 else progress.rows % size
    entry, novelty = own.remembered[i], 1.0
    if twin < 0:
        entry.key, entry.mass, entry.worth = row.seen.key, 0.0, 0.0
        n_live = max(note_point(own.coordinates, row.x, point, progress.rows), progress.varying)
        for j in range(len(point)):
            for e in range(2):
                if own.squares[e, WIDTHS + j] == 0:  # not yet trained
                    own.settings[e, WIDTHS + j] = -math.log(2 * n_live)
        progress.rows += 1
    elif row.y == row.seen.target:
        novelty = row.seen.chance
    entry.mass = min(entry.mass, HEAVIEST) + row.weight
    entry.worth = min(entry.worth, HEAVIEST) + max(row.weight * novelty, 1e-100)
    progress.mass += row.weight
    for c in range(len(own.means)):
        own.means[c] += (outputs[0, c] - own.means[c]) * row.weight / progress.mass
        for side in range(2):
            share = row.weight / entry.mass * (novelty if side else 1.0)
            own.outputs[i, side, c] = (1 - share) * own.outputs[i, side, c] + share * outputs[
                side, c
            ]
    for j in range(len(point)):
        own.points[j, i] = point[j]


@compiled_stage
def _practise(own: Memory, lag: int) -> None:
    """Train on remembered rows, each left out in turn with those that a late target hides."""
    rows, n_outputs = own.progress[0].rows, len(own.means)
    n, point = min(rows, len(own.remembered)), np.empty(len(own.points), np.float32)
    mu, doubts, lag = np.empty((2, n_outputs)), np.empty(2), min(lag, n // 4)
    for turn in range(min(YOUTH // rows, PRACTICE) if rows > 16 else 0):
        i: Any = np.int64(scramble(np.uint64(rows * PRACTICE + turn)) % np.uint64(n))
        for j in range(len(point)):
            point[j] = own.points[j, i]
        _ask(
            own,
            point,
            own.outputs[i],
            i - lag,
            2 * lag + 1,
            min(own.remembered[i].worth, 1.0),
            mu,
            doubts,
        )


@compiled
def _note_errors(own: Memory, outputs: Array, mu: Array, weight: float) -> None:
    progress, keep = own.progress[0], 1 - weight * max(4 / (own.progress[0].rows + 4), 1e-3)
    progress.mean_error *= keep
    progress.base_error *= keep
    for e in range(2):
        progress.own_errors[e] *= keep
    for c in range(len(own.means)):
        progress.mean_error += weight * (own.means[c] - outputs[0, c]) ** 2
        progress.base_error += weight * (outputs[1, c] - outputs[0, c]) ** 2
        for e in range(2):
            progress.own_errors[e] += weight * (mu[e, c] - outputs[0, c]) ** 2


@compiled_stage
def read_row(own: Memory, row: Row, base: Array, outputs: Array, point: Singles) -> None:
    for c in range(len(base)):
        outputs[0, c], outputs[1, c] = row.y == c, base[c]
    position, rows = 4 * base[0] - 2, own.progress[0].rows
    if len(base) == 1:
        outputs[0, 0] = min(max((row.y - row.centre) / row.scale, -HUGE), HUGE)
        outputs[1, 0] = position = min(max((base[0] - row.centre) / row.scale, -HUGE), HUGE)
    # Ages count from the ring's latest turn, which keeps them exact in float32.
    age = (rows - 1) % len(own.remembered) + 1 if rows else 0
    place_row(own.coordinates, row.x, row.z, position, age, point)


@compiled_stage
def write_forecasts(
    own: Memory, row: Row, twin: int, base: Array, mu: Array, doubts: Array, out: Array
) -> None:
    """`base` is as an output."""
    if len(base) == 1:
        both = (mu[0, 0] + mu[1, 0]) / 2
        known = own.outputs[twin, 0, 0] if twin >= 0 and row.seen.ballot != FRESH else both
        for e, value in enumerate((mu[0, 0], mu[1, 0], both, (both + base[0]) / 2, known)):
            out[e] = row.centre + row.scale * value
    else:
        calibrator = own.calibrators[int(row.seen.ballot != FRESH)]
        calibrate(calibrator, evidence(base, mu, doubts), 0 * twin, 0.0 * twin, out)


@compiled
def step(memory: Memory, row: Row, lag: int, base: Array, out: Array) -> None:
    """Write the forecasts, and learn the row. Training does without the latest `lag` rows."""
    own, n_outputs = borrowed(memory), len(base)
    progress, size, outputs = own.progress[0], len(own.remembered), np.empty((2, n_outputs))
    point, mu, doubts = np.empty(len(own.points), np.float32), np.empty((2, n_outputs)), np.empty(2)
    read_row(own, row, base, outputs, point)
    twin, n = position_of(own, row.seen), min(progress.rows, size)
    light, lag, nothing = min(row.weight, 1.0), min(lag, n // 2), 0 * lag
    # A copy would teach that there is no noise.
    training = light * (row.seen.chance if row.y == row.seen.target else 1.0) * (n >= 16)
    _ask(own, point, outputs, nothing, nothing, 0.0 if lag else training, mu, doubts)
    write_forecasts(own, row, twin, outputs[1], mu, doubts, out)
    if row.weight == 0:
        return

    if lag:
        _ask(own, point, outputs, progress.rows - lag, lag, training, mu, doubts)
    if n_outputs > 1:
        calibrator, p = own.calibrators[int(row.seen.kind != FRESH)], np.empty(n_outputs)
        calibrate(calibrator, evidence(base, mu, doubts), int(row.y), light, p)
        if twin >= 0:
            # Left out, a copy stands in for a fresh row. An over-sampled class has few of those.
            _ask(own, point, outputs, twin, nothing + 1, 0 * light, mu, doubts)
            calibrate(own.calibrators[0], evidence(base, mu, doubts), int(row.y), light, p)
    if twin < 0:
        _note_errors(own, outputs, mu, light)
    turned = twin < 0 and progress.rows > 0 and progress.rows % size == 0
    _remember(own, row, point, outputs, twin)
    for j in range(len(point) if turned else 0):
        for i in range(size if own.coordinates[j].kind == AGE else 0):
            own.points[j, i] -= size / ROWS_PER_UNIT
    if twin < 0:
        _practise(own, lag)
